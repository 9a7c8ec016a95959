"""The global search on the quick model: generations of starts, of which only the best are followed far."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pipeline.context import Context
from pipeline.free_patches.geometry import Mirror, PatchGeometry, most_patches, resonant_length
from pipeline.free_patches.misfit import PatchCandidate, corner_reach, misfit_of, process_errors
from pipeline.free_patches.response import QuickResponse
from pipeline.free_patches.settings import PatchSettings, solve_cost
from pipeline.free_patches.standing import Assessment, Standing
from pipeline.free_patches.starts import fresh_starts, shaken_starts
from pipeline.spec import Span, Spec, Target
from pipeline.targets.objective import Objective

_SAME_ERROR = 2e-3  # relative; two descents this close have found one design

Found = tuple[list[PatchCandidate], int]  # and the solves that it took


@dataclass(frozen=True)
class _Brood:
    """The starts of one geometry in one generation."""

    geometry: PatchGeometry
    fresh: int
    parents: tuple[PatchCandidate, ...]  # one for each shaken start
    seed: tuple[int, ...]


class Generations:
    """`pool` holds the best distinct designs so far, the best first, so an interrupt loses little."""

    def __init__(self, spec: Spec, period: float, settings: PatchSettings, context: Context) -> None:
        self._spec, self._settings, self._context = spec, settings, context
        self._geometries = geometries(spec, period, settings)
        density = settings.search_density
        self._rough = Objective(spec.targets, spec.accept, period, spec.grounded, density, rough=True)
        self._assessment = Assessment(spec, period, density)
        self._exact = self._assessment.objective
        self.pool: list[PatchCandidate] = []
        self._spent = 0.0

    def run(self) -> None:
        settings, idle = self._settings, 0
        for number in range(settings.most_generations):
            before, spent = self.pool[0].error if self.pool else math.inf, self._spent
            self._generation(number)
            best = self.pool[0]
            standing = self._standing(best)
            self._context.progress(
                f"round {number + 1}: {best.geometry.count} patches, {standing.error:.2g} × accept"
            )
            gained = before - best.error > max(settings.least_gain * best.error, settings.negligible_error)
            idle = 0 if gained else idle + 1
            if idle >= self._patience(standing) or 2 * self._spent - spent > settings.search_budget:
                break
        self._context.progress("varying the cell's height")
        each = self._step_cost(self.pool[0].geometry) * settings.finalist_steps * self._cell_factor()
        count = int(np.clip(settings.finalist_budget / each, 1, settings.most_finalists))
        self._promote([[one] for one in self.pool[:count]], settings.finalist_steps, vary_cell=True)

    def leaders(self) -> list[PatchCandidate]:
        """The best design of each count and symmetry, the best first."""
        firsts: dict[PatchGeometry, PatchCandidate] = {}
        for one in self.pool:
            firsts.setdefault(one.geometry, one)
        return list(firsts.values())

    def _standing(self, candidate: PatchCandidate) -> Standing:
        """As drawn, on the quick model."""
        response = QuickResponse(
            candidate.geometry,
            self._exact.illuminations,
            self._assessment.entries,
            self._settings.search_truncation,
        )
        return self._assessment.standing(response.values(candidate.point[None])[0, 0])

    def _patience(self, standing: Standing) -> int:
        """How many generations without gain end the search."""
        (best, *others), settings = self.leaders(), self._settings
        if standing.error > settings.comfortable and not standing.loss_explains:
            return settings.patience_if_missed
        # Where unlike cells end on one error, it is near the least there is. A lone best may be luck.
        close = (1 + settings.confirming) * best.error + settings.negligible_error
        return 1 if any(one.error <= close for one in others) else settings.patience

    def _generation(self, number: int) -> None:
        settings = self._settings
        broods = list(self._broods(number))
        screened = self._gather(self._context.parallel_map(partial(_screen, self._rough, settings), broods))
        promoted = self._ranked(screened)[: max(2, round(settings.promoted_share * len(screened)))]
        groups = [[one for one in promoted if one.geometry == brood.geometry] for brood in broods]
        self._promote([group for group in groups if group], settings.second_steps, vary_cell=False)

    def _promote(self, groups: list[list[PatchCandidate]], steps: int, vary_cell: bool) -> None:
        task = partial(_harden, self._exact, self._settings, steps, vary_cell)
        found = self._gather(self._context.parallel_map(task, groups))
        ranked = self._ranked(self.pool + found)
        self.pool = [
            one
            for place, one in enumerate(ranked)
            if sum(other.geometry == one.geometry for other in ranked[:place])
            < self._settings.kept_per_geometry
        ]

    def _broods(self, number: int) -> Iterator[_Brood]:
        """The geometries share the budget, and those of the best designs get more of it."""
        settings = self._settings
        shares = Counter(one.geometry for one in self.pool[: settings.favoured])
        shares.update(self._geometries)
        costs = {one: self._step_cost(one) * settings.first_steps for one in self._geometries}
        # A dearer geometry gets fewer starts, though not in proportion.
        weights = {one: shares[one] / math.sqrt(costs[one]) for one in costs}
        affordable = settings.generation_budget / sum(weights[one] * costs[one] for one in costs)
        total = sum(weights.values())
        scale = np.clip(affordable * total, settings.fewest_starts, settings.most_starts) / total
        for index, geometry in enumerate(self._geometries):
            starts = max(1, round(scale * weights[geometry]))
            own = [one for one in self.pool if one.geometry == geometry]
            parents = tuple(own * starts)[: starts // 2]
            yield _Brood(geometry, starts - len(parents), parents, (self._spec.seed % 2**63, number, index))

    def _gather(self, results: Iterable[Found]) -> list[PatchCandidate]:
        everything = []
        for found, solves in results:
            everything += found
            self._spent += solves * solve_cost(found[0].geometry.patches)
        return everything

    def _ranked(self, candidates: list[PatchCandidate]) -> list[PatchCandidate]:
        """The best first, each design once."""
        kept: list[PatchCandidate] = []
        for one in sorted(
            candidates, key=lambda one: one.error * one.geometry.count**self._settings.count_exponent
        ):
            if not any(
                one.geometry == other.geometry and one.error < (1 + _SAME_ERROR) * other.error
                for other in kept
            ):
                kept.append(one)
        return kept

    def _step_cost(self, geometry: PatchGeometry) -> float:
        return solve_cost(geometry.patches) * len(self._exact.illuminations)

    def _cell_factor(self) -> int:
        """Two corners, each solved again for every continuous size of the cell."""
        return 2 * (1 + len(self._geometries[0].continuous))


def geometries(spec: Spec, period: float, settings: PatchSettings) -> list[PatchGeometry]:
    """The counts and symmetries to try, the fewest patches first."""
    lengths = period / resonant_length(spec)
    counts = {max(round(lengths / pitch), rank // 2 + 1) for rank, pitch in enumerate(settings.pitches)}
    counts = {min(count, most_patches(spec, period)) for count in counts}
    affordable = max(settings.most_patches_compared // len(spec.sheets), sorted(counts)[:2][-1])
    mirrors: tuple[Mirror, ...] = ("space", "metal") if _is_symmetric(spec) else ("none",)
    return [
        PatchGeometry(spec, period, count, mirror)
        for count in ([spec.cells.count] if spec.cells.count else sorted(counts))
        if spec.cells.count or count <= affordable
        for mirror in mirrors
    ]


def _is_symmetric(spec: Spec) -> bool:
    """Does the config ask for even sheets, or do the targets stay the same when z turns into −z?"""

    def mirrored(target: Target) -> Target:
        plus = target.plus and replace(
            target.plus, incidence=-target.plus.incidence, order=-target.plus.order
        )
        incidence = Span(-target.incidence.high, -target.incidence.low)
        return replace(target, incidence=incidence, order=target.order and -target.order, plus=plus)

    targets = {replace(target, key="") for target in spec.targets}
    return any("even" in sheet.constraints for sheet in spec.sheets) or targets == set(map(mirrored, targets))


def _screen(objective: Objective, settings: PatchSettings, brood: _Brood) -> Found:
    random = np.random.default_rng(brood.seed)
    starts = [fresh_starts(brood.geometry, brood.fresh, settings, random)]
    if brood.parents:
        points = np.array([parent.point for parent in brood.parents])
        starts.append(shaken_starts(brood.geometry, points, settings, random))
    misfit = misfit_of(brood.geometry, objective, settings)
    return misfit.descend(np.vstack(starts), settings.first_steps, settings), misfit.solves


def _harden(
    objective: Objective, settings: PatchSettings, steps: int, vary_cell: bool, group: list[PatchCandidate]
) -> Found:
    """Descend on the worst error at the two corners that move the resonance down and up."""
    geometry = group[0].geometry
    corners = process_errors(geometry).corners(reach=corner_reach(geometry.spec))
    misfit = misfit_of(geometry, objective, settings, corners, settings.search_exponent)
    misfit.vary_cell = vary_cell
    return misfit.descend(np.array([one.point for one in group]), steps, settings), misfit.solves
