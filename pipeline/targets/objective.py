"""The targets as a least-squares problem in the elements of S, for any model (docs/search.md)."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pipeline.spec import Accept, Target
from pipeline.targets.demands import Demand, spell_out
from pipeline.targets.families import Entry, Families
from pipeline.targets.residuals import Amplitudes, Evaluated, Losses, Phases, Powers, Terms
from scattering.channels import Scattering
from scattering.constants import ComplexArray, RealArray

# Powers that sum this close to 1, in units of accept.power, leave nothing for the other orders.
_ALL_THE_POWER = 0.11
_PLAIN = Accept(power=1.0, phase=math.degrees(1.0))


class Objective:
    """Residuals in units of `accept`, times each target's weight.

    A wave that should vanish contributes its complex amplitude over sqrt(accept.power), and a wave that
    should take all the power contributes those of the others: both are linear in S where |S|² is flat.
    `density` multiplies the number of samples in each range. `rough` gives residuals in plain units of S,
    whose landscape is gentler far from a solution.
    """

    def __init__(
        self,
        targets: Sequence[Target],
        accept: Accept,
        period: float,
        grounded: bool,
        density: float = 1.0,
        rough: bool = False,
    ) -> None:
        families = Families(period)
        demands = spell_out(targets, families, grounded, density)
        self.illuminations = tuple(families.illuminations)
        self._accept, self._rough = accept, rough
        self._units = _PLAIN if rough else accept
        self._elements: dict[Entry, int] = {}
        self._amplitudes, self._phases, self._powers, self._losses = Terms(), Terms(), Terms(), Terms()
        self._squared: list[bool] = []  # for each group: is its error the square of its residuals' norm?
        checked_powers, checked_phases = Terms(), Terms()
        columns = defaultdict(list)
        for demand in demands:
            columns[demand.column].append(demand)
            self._add_checks(demand, checked_powers, checked_phases)
        for sharing in columns.values():
            self._add_column(sharing)
        self.entries = tuple(self._elements)
        count = len(self.entries)
        self._checked_powers, self._checked_phases = Powers(checked_powers, count), Phases(checked_phases)
        kinds: list[Amplitudes | Powers] = [
            Amplitudes(self._amplitudes),
            Phases(self._phases),
            Powers(self._powers, count),
            Losses(self._losses, count),
        ]
        self._kinds = [kind for kind in kinds if kind.groups] or kinds[:1]
        self._groups = np.array([group for kind in self._kinds for group in kind.groups], dtype=int)
        self._membership = (self._groups == np.arange(len(self._squared))[:, None]).astype(float)
        named = checked_powers.elements + checked_phases.elements
        self.targeted = np.unique([element for elements in named for element in elements]).astype(int)

    def residuals(self, solutions: Sequence[Scattering]) -> tuple[RealArray, RealArray | None]:
        """Residuals, and their Jacobian (residual, parameter) if every solution carries derivatives."""
        s = self._gather(solutions, [solution.matrix for solution in solutions])
        derivatives = [solution.derivatives for solution in solutions if solution.derivatives is not None]
        if len(derivatives) < len(solutions) or not solutions:
            return self.evaluate(s, np.zeros((len(s), 0), dtype=complex))[0], None
        return self.evaluate(s, self._gather(solutions, derivatives))

    def met(self, solutions: Sequence[Scattering], margin: float = 1.0) -> bool:
        """Is every target within margin × accept, at the sample points of its ranges?"""
        return self.worst_error(solutions) <= margin

    def worst_error(self, solutions: Sequence[Scattering]) -> float:
        """The largest error in units of accept, without weights."""
        s = self._gather(solutions, [solution.matrix for solution in solutions])
        return float(self.errors(s, weighted=False).max(initial=0.0))

    def amplitudes(self, solutions: Sequence[Scattering]) -> ComplexArray:
        """The elements of S that the targets name; for absorption, every wave that leaves."""
        return self._gather(solutions, [solution.matrix for solution in solutions])[self.targeted]

    def evaluate(self, s: ComplexArray, slopes: ComplexArray) -> Evaluated:
        """Residuals and Jacobian from the `entries` (..., entry) and their slopes (..., entry, parameter)."""
        values, jacobians = zip(*(kind(s, slopes) for kind in self._kinds), strict=True)
        return np.concatenate(values, axis=-1), np.concatenate(jacobians, axis=-2)

    def errors(self, s: ComplexArray, weighted: bool = True) -> RealArray:
        """Each demand's error in units of accept, as `judge` measures it."""
        powers, phases = self._checked_powers, self._checked_phases
        power = np.abs(powers.excess(s)) / self._accept.power
        phase = np.abs(np.angle(phases.products(s) / phases.goals, deg=True)) / self._accept.phase
        if weighted:
            power, phase = power * powers.scales, phase * phases.scales
        return np.concatenate([power, phase], axis=-1)

    def sharpen(self, residuals: RealArray, jacobian: RealArray, exponent: float) -> Evaluated:
        """Residuals whose sum of squares is the squared p-norm of the errors: minimax, as p grows.

        Their Jacobian holds the norm fixed, so Jᵀr is the exact gradient and JᵀJ is Gauss-Newton's Hessian.
        """
        degree = np.where(self._squared, 2.0, 1.0)
        sizes = np.sqrt(residuals**2 @ self._membership.T) + 1e-30
        errors = sizes**degree
        worst = errors.max(axis=-1, keepdims=True)
        norm = worst * ((errors / worst) ** exponent).sum(axis=-1, keepdims=True) ** (1 / exponent)
        shares = (errors / norm) ** exponent
        # Along a group's residual, E^p curves (degree · p − 1) times as much as across it.
        across = np.sqrt(degree * shares) * norm / sizes
        stretch = np.sqrt(degree * exponent - 1)[self._groups]
        directions = residuals / sizes[..., self._groups]
        along = (self._membership @ (directions[..., None] * jacobian))[..., self._groups, :]
        slopes = across[..., self._groups, None] * (
            jacobian + ((stretch - 1) * directions)[..., None] * along
        )
        values = across[..., self._groups] * residuals / stretch
        # A last residual with no slope brings the sum of squares up to norm².
        rest = np.sqrt(np.maximum(norm**2 - (values**2).sum(axis=-1, keepdims=True), 0))
        return np.concatenate([values, rest], -1), np.concatenate([slopes, 0 * slopes[..., :1, :]], -2)

    def _gather(self, solutions: Sequence[Scattering], arrays: Sequence[ComplexArray]) -> ComplexArray:
        places = [{channel: i for i, channel in enumerate(solution.channels)} for solution in solutions]
        return np.array(
            [
                arrays[family][..., places[family][outgoing], places[family][incoming]]
                for family, outgoing, incoming in self.entries
            ],
            dtype=complex,
        )

    def _index(self, *entries: Entry | None) -> tuple[int, ...]:
        known = self._elements
        return tuple(known.setdefault(entry, len(known)) for entry in entries if entry is not None)

    def _group(self, squared: bool) -> int:
        self._squared.append(squared)
        return len(self._squared) - 1

    def _add_checks(self, demand: Demand, powers: Terms, phases: Terms) -> None:
        target = demand.target
        if target.absorption is not None:
            powers.add(self._index(*demand.column), 1 - target.absorption, target.weight, 0)
        if target.power is not None:
            powers.add(self._index(demand.wave), target.power, target.weight, 0)
        if target.phase is not None and demand.wave is not None:
            phases.add(self._index(demand.wave, demand.second), _turn(target.phase), target.weight, 0)

    def _add_column(self, demands: list[Demand]) -> None:
        """The demands on one incident wave."""
        unit = self._units.power
        powers = {one.wave: one.target.power for one in demands if one.wave and one.target.power}
        absorbed = max(demand.target.absorption or 0.0 for demand in demands)
        parts = len(powers) + (absorbed > 0)
        if parts > 1 and sum(powers.values()) + absorbed > 1 - _ALL_THE_POWER * self._accept.power:
            # What leaks from a split is shared among its parts, so it never outweighs their own errors.
            weight = min(demand.target.weight for demand in demands) / parts
            self._add_silence([entry for entry in demands[0].column if entry not in powers], weight)
        for demand in demands:
            target = demand.target
            if target.absorption == 1:
                self._add_silence(demand.column, target.weight)
            elif target.absorption is not None:
                column = self._index(*demand.column)
                self._powers.add(column, 1 - target.absorption, target.weight / unit, self._group(False))
            if demand.wave is not None:
                self._add_wave(demand, demand.wave)

    def _add_wave(self, demand: Demand, wave: Entry) -> None:
        power, phase, weight = demand.target.power, demand.target.phase, demand.target.weight
        if power == 0:
            self._add_silence([wave], weight)
        elif power == 1:
            group = self._add_silence([entry for entry in demand.column if entry != wave], weight)
            self._losses.add(self._index(*demand.column), 1.0, math.sqrt(weight / self._units.power), group)
        elif power is not None:
            self._powers.add(self._index(wave), power, weight / self._units.power, self._group(False))
        if phase is None:
            return
        if self._rough and power is not None and demand.second is None:
            self._amplitudes.add(
                self._index(wave), math.sqrt(power) * _turn(phase), weight, self._group(False)
            )
        else:
            scale = weight / math.radians(self._units.phase)
            self._phases.add(self._index(wave, demand.second), _turn(phase), scale, self._group(False))

    def _add_silence(self, entries: Sequence[Entry], weight: float) -> int:
        group = self._group(True)
        for entry in entries:
            self._amplitudes.add(self._index(entry), 0, math.sqrt(weight / self._units.power), group)
        return group


def _turn(degrees: float) -> complex:
    return cmath.exp(1j * math.radians(degrees))
