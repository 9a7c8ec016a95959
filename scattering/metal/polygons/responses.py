"""The quasi-static responses of one island, which replace its many fluxes by a few currents."""

import numpy as np
from scipy.fft import idct
from scipy.linalg import cho_solve, cholesky, solve_triangular

from scattering.constants import RealArray
from scattering.metal.polygons.currents import Currents
from scattering.metal.polygons.geometry import UnsolvableCell
from scattering.metal.polygons.integrals import Interaction

# Elements couple through their mean currents. The rest of an element's current acts on itself with about
# this share of the mean's self-inductance; without that, currents that zigzag would cost no energy.
_VARIATION_SHARE = 0.4
_FIELDS_AT_ONCE = 24


class Responses:
    """A growing set of real currents, orthonormal in the static energy qᵀPq + κ² lᵀLl of charges and loops.

    κ is the largest wavenumber that they are to serve. `resistance` is |Z_s| over ωμ0/2.
    """

    def __init__(self, currents: Currents, own: Interaction, wavenumber: float, resistance: float) -> None:
        self.currents, self._own, self.wavenumber, self._resistance = currents, own, wavenumber, resistance
        self._variation = currents.variation(_VARIATION_SHARE * own.current.diagonal())
        self._elements, loops = len(own.current), currents.loops
        loop_moments = currents.moments @ loops
        inductance = (loops.T @ (self._variation + resistance * currents.gram) @ loops).toarray()
        for part in (loop_moments[: self._elements].T.tocsr(), loop_moments[self._elements :].T.tocsr()):
            for start in range(0, len(inductance), 256):
                inductance[:, start : start + 256] += part @ (part[start : start + 256] @ own.current).T
        try:
            self._loop_factor = cholesky(inductance.T, lower=True, overwrite_a=True, check_finite=False)
            self._charge_factor = cholesky(own.charge.real.T, lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            raise UnsolvableCell(
                "a piece of metal has details too fine, beside its size, to be solved"
            ) from None
        net = solve_triangular(
            self._charge_factor, np.ones((self._elements, 1)), lower=True, check_finite=False
        )
        # Coordinates in which the energy is the sum of squares. No current may change the net charge.
        self._taken = np.pad(net / np.linalg.norm(net), ((0, len(inductance)), (0, 0)))
        self._random = np.random.default_rng(0)

    def seam_currents(self) -> tuple[RealArray, RealArray]:
        """Currents out through the seams, in cosines along each, and how much each may matter.

        The second half leaves by the seams with a positive shift, and the first half by their partners.
        """
        seams, currents = self.currents.mesh.seams, self.currents
        ends = np.cumsum([currents.inner_count, *map(len, seams.values())])
        rows = {
            shift: np.arange(start, end) for shift, start, end in zip(seams, ends, ends[1:], strict=False)
        }
        fluxes = np.zeros((currents.count, currents.count - currents.inner_count))
        half, column = fluxes.shape[1] // 2, 0
        importance = np.zeros(fluxes.shape[1])
        for shift, partners in currents.mesh.seam_partners().items():
            cosines, columns = (
                idct(np.eye(len(partners)), axis=0, norm="ortho"),
                column + np.arange(len(partners)),
            )
            fluxes[np.ix_(rows[shift], half + columns)] = cosines
            fluxes[np.ix_(rows[-shift[0], -shift[1]][partners], columns)] = cosines
            importance[columns] = importance[half + columns] = 1 / (1 + np.arange(len(partners))) ** 2
            column += len(partners)
        equilibrium = self._charges(self._taken[: self._elements, :1])
        divergences = currents.divergence @ fluxes
        fluxes += currents.carrying(equilibrium / equilibrium.sum() * divergences.sum(axis=0) - divergences)
        fluxes += currents.loops @ self._shielding_loops(fluxes)
        charges = currents.divergence @ fluxes
        energies = (charges * (self._own.charge.real @ charges)).sum(axis=0) + self.wavenumber**2 * (
            fluxes * self.inductive(fluxes)
        ).sum(axis=0)
        return fluxes / np.sqrt(np.tile(energies[:half] + energies[half:], 2)), importance

    def inductive(self, fluxes: RealArray) -> RealArray:
        """L times the fluxes."""
        moments = self.currents.moments @ fluxes
        potentials = self._own.current @ np.hstack([moments[: self._elements], moments[self._elements :]])
        return self.currents.moments.T @ np.vstack(np.hsplit(potentials, 2)) + self._variation @ fluxes

    def projected(self, fluxes: RealArray) -> np.ndarray:
        """P and L between these currents."""
        charges = self.currents.divergence @ fluxes
        return np.array([charges.T @ (self._own.charge @ charges), fluxes.T @ self.inductive(fluxes)])

    def own_fields(self, fluxes: RealArray) -> RealArray:
        """What the static energy leaves out of the island's action on itself."""
        fields = [self.inductive(fluxes)]
        if self._resistance:
            fields.append(self._resistance * (self.currents.gram @ fluxes))
        return self.wavenumber**2 * np.hstack(fields)

    def size_of_response(self, field: RealArray) -> float:
        return float(np.linalg.norm(self._coordinates(field), axis=0).max())

    def extend(self, fields: RealArray, threshold: float) -> tuple[RealArray, RealArray]:
        """The fluxes and the sizes of whatever is new in the responses to these tested fields."""
        known, sizes = self._taken.shape[1], []
        while True:
            sampled = fields.shape[1] > _FIELDS_AT_ONCE
            # Many fields have few responses between them, which random mixtures of them find.
            mixing = self._random.standard_normal((fields.shape[1], _FIELDS_AT_ONCE)) / _FIELDS_AT_ONCE**0.5
            directions, strengths, _ = np.linalg.svd(
                self._coordinates(fields @ mixing if sampled else fields), full_matrices=False
            )
            kept = strengths > threshold
            self._taken = np.hstack([self._taken, directions[:, kept]])
            sizes.append(strengths[kept])
            if not sampled or kept.sum() < 0.7 * _FIELDS_AT_ONCE:
                break
        new = self._taken[:, known:]
        fluxes = self.currents.carrying(self._charges(new[: self._elements]))
        loops = solve_triangular(
            self._loop_factor, new[self._elements :], lower=True, trans=1, check_finite=False
        )
        return fluxes + self.currents.loops @ (
            loops / self.wavenumber + self._shielding_loops(fluxes)
        ), np.concatenate(sizes)

    def _coordinates(self, fields: RealArray) -> RealArray:
        """Of the responses to these fields, less what the set already holds."""
        loops = self.currents.loops
        driven = solve_triangular(self._loop_factor, loops.T @ fields, lower=True, check_finite=False)
        circulating = loops @ solve_triangular(
            self._loop_factor, driven, lower=True, trans=1, check_finite=False
        )
        potentials = self.currents.potential_of(fields - self._impedance(circulating))
        charging = solve_triangular(self._charge_factor, potentials, lower=True, check_finite=False)
        coordinates = np.vstack([charging, driven / self.wavenumber])
        for _ in range(2):  # the second pass removes the first one's rounding
            coordinates -= self._taken @ (self._taken.T @ coordinates)
        return coordinates

    def _impedance(self, fluxes: RealArray) -> RealArray:
        return self.inductive(fluxes) + self._resistance * (self.currents.gram @ fluxes)

    def _charges(self, coordinates: RealArray) -> RealArray:
        return solve_triangular(self._charge_factor, coordinates, lower=True, trans=1, check_finite=False)

    def _shielding_loops(self, fluxes: RealArray) -> RealArray:
        """The loops that, added to these fluxes, give them the least magnetic energy."""
        driving = self.currents.loops.T @ self._impedance(fluxes)
        return -cho_solve((self._loop_factor, True), driving, check_finite=False)
