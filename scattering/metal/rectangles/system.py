"""The Galerkin matrix of an expansion at one illumination, and its derivatives."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from scattering.channels import Illumination
from scattering.constants import ComplexArray, RealArray
from scattering.metal.rectangles.expansion import Axis, Expansion
from scattering.metal.rectangles.kernels import SplitKernels, split_kernels

# The matrix's three terms, each as (kernel, function along z, function along y), with g = 0 and f = 1.
ALONG_Y, ALONG_Z, CHARGE = (0, 0, 1), (0, 1, 0), (1, 0, 0)
Term = tuple[int, int, int]
_TERMS = (ALONG_Y, ALONG_Z, CHARGE)
_ROWS_AT_ONCE = 24  # patches; bounds the memory beside the matrix itself
_MOST_FUNCTIONS_CACHED = 300  # along z, in all patches


class System:
    def __init__(self, expansion: Expansion, illumination: Illumination) -> None:
        self.expansion, patches = expansion, expansion.patches
        self.kernels = split_kernels(
            patches.stack, patches.period, patches.height, illumination, tuple(expansion.widths)
        )
        self.z = _transforms_at_orders(expansion.z, self.kernels)
        self.y = expansion.y.transforms(self.kernels.wavenumbers_y)
        self.y[..., 0] = self.y[..., 0].real
        self.sheets = np.array(patches.sheets)
        bounds = np.searchsorted(self.sheets, np.arange(len(patches.stack.sheet_planes) + 1)).tolist()
        self.bounds = tuple(bounds)
        self.members = [slice(*ends) for ends in pairwise(bounds)]
        self.tests, self.sources = np.array(expansion.pairs.tests), np.array(expansion.pairs.sources)
        self.bloch = np.exp(
            -1j * illumination.tangential_wavenumber * patches.period * np.array(expansion.pairs.images)
        )
        self.gaussians = self.kernels.gaussians[:, self.sheets[self.tests], self.sheets[self.sources]]
        # Ohm's law is a current kernel with no range at all.
        own = (self.tests == self.sources) & (np.array(expansion.pairs.images) == 0)
        self.gaussians[0, own, -1] += patches.conductor.impedance(illumination.frequency)
        self.count_z, self.count_y = expansion.z.basis.count, expansion.y.basis.count

    def matrix(self) -> ComplexArray:
        """Tested field per unknown, for the active unknowns."""
        active, split = self.expansion.active, self.count_z * self.count_y
        patches, unknowns = active.shape
        matrix = np.empty((patches, unknowns, patches, unknowns), dtype=complex)
        near = [self._near_blocks(term, 0, 0) * self.bloch[:, None, None] for term in _TERMS]
        charged, skip = self.expansion.charged, self.count_y
        for sheet, members in enumerate(self.members):
            for start in range(members.start, members.stop, _ROWS_AT_ONCE):
                rows = slice(start, min(start + _ROWS_AT_ONCE, members.stop))
                along_y, along_z, charge = (
                    self._rows(term, sheet, rows, blocks) for term, blocks in zip(_TERMS, near, strict=True)
                )
                np.add(
                    along_z[:, skip:, :, skip:],
                    charge[:, skip:, :, skip:],
                    out=matrix[rows, split:, :, split:],
                )
                block = matrix[rows]
                block[:, :split, :, split:] = charge[..., skip:]
                block[:, split:, :, :split] = charge[:, skip:]
                if not charged.all():
                    for part in (charge, block[:, :split, :, split:]):
                        part[:, ~charged] = 0
                    for part in (charge, block[:, split:, :, :split]):
                        part[..., ~charged] = 0
                np.add(along_y, charge, out=block[:, :split, :, :split])
        flat = matrix.reshape(active.size, active.size)
        return flat if active.all() else flat[np.ix_(active.ravel(), active.ravel())]

    def _rows(self, term: Term, sheet: int, rows: slice, near: ComplexArray) -> ComplexArray:
        """One term for some test patches of a sheet; (test, function, source, function)."""
        kernel, kind_z, kind_y = term
        y = self.y[kind_y, 0]
        tests, patches, harmonics = rows.stop - rows.start, len(y), y.shape[-1]
        small = patches * self.count_z <= _MOST_FUNCTIONS_CACHED
        along_z = (_cached_sums if small else _sums_over_orders)(
            self.expansion.z, self.kernels, self.bounds, kernel, kind_z, sheet, rows.start, rows.stop
        )
        by_harmonic = y.transpose(0, 2, 1)
        along_y = (by_harmonic[rows, None, :, :, None].conj() * by_harmonic[:, :, None]).real + 0j
        along_y[:, :, 1:] *= 2  # harmonics m and −m together
        blocks = along_z.reshape(tests, patches, -1, harmonics) @ along_y.reshape(
            tests, patches, harmonics, -1
        )
        mine = (self.tests >= rows.start) & (self.tests < rows.stop)
        np.add.at(blocks, (self.tests[mine] - rows.start, self.sources[mine]), near[mine])
        shaped = blocks.reshape(tests, patches, self.count_z, self.count_z, self.count_y, self.count_y)
        return shaped.transpose(0, 2, 4, 1, 3, 5).reshape(tests, -1, patches, self.count_z * self.count_y)

    def _near_blocks(self, term: Term, varied_z: int, varied_y: int) -> ComplexArray:
        """The Gaussian part of each near pair, without its Bloch phase; (pair, (a, a'), (b, b'))."""
        kernel, kind_z, kind_y = term
        along_z: RealArray = self.expansion.z.moments[kind_z, varied_z]
        along_y: RealArray = self.expansion.y.moments[kind_y, varied_y]
        pairs, widths = along_z.shape[:2]
        weighted = self.gaussians[kernel, ..., None] * along_y.reshape(pairs, widths, -1)
        return (along_z.reshape(pairs, widths, -1).swapaxes(1, 2) @ weighted.view(np.float64)).view(complex)

    def amplitudes(self, unknowns: ComplexArray) -> dict[Term, ComplexArray]:
        """Each term's coefficients (patch, a, b, wave), from active unknowns (unknown, wave)."""
        active, split = self.expansion.active, self.count_z * self.count_y
        full = np.zeros((*active.shape, unknowns.shape[1]), dtype=complex)
        full[active] = unknowns
        along_y, along_z = full[:, :split], np.zeros_like(full[:, :split])
        along_z[:, self.count_y :] = full[:, split:]
        charge = along_y * self.expansion.charged[:, None] + along_z
        shape = (len(full), self.count_z, self.count_y, -1)
        return {
            term: part.reshape(shape) for term, part in zip(_TERMS, (along_y, along_z, charge), strict=True)
        }

    def uniform_transforms(
        self, term: Term, orders: np.ndarray, varied_z: int = 0, varied_y: int = 0
    ) -> ComplexArray:
        """Transforms at k_y = 0 and the given orders; (patch, a, b, order)."""
        along_z = self.z[term[1], varied_z][..., orders - self.kernels.orders[0]]
        return along_z[:, :, None] * self.y[term[2], varied_y, :, None, :, :1]

    def as_unknowns(self, term: Term, values: ComplexArray) -> ComplexArray:
        """One current component's values (patch, a, b, wave), as (active unknown, wave)."""
        active, split = self.expansion.active, self.count_z * self.count_y
        flat = values.reshape(len(active), split, -1)
        full = np.zeros((*active.shape, flat.shape[-1]), dtype=complex)
        if term == ALONG_Y:
            full[:, :split] = flat
        else:
            full[:, split:] = flat[:, self.count_y :]
        return full[active]

    def spectrum(self, term: Term, amplitudes: ComplexArray, adjoint: bool = False) -> ComplexArray:
        """Σ transform × amplitude on each sheet, for m = 0 … M and then −1 … −M; (sheet, n, m, wave)."""
        z, y = self._two_sided(term, 0, 0, adjoint)
        partial = y.swapaxes(1, 2)[:, None] @ amplitudes
        return np.array(
            [np.tensordot(z[part], partial[part], axes=((0, 1), (0, 1))) for part in self.members]
        )

    def _two_sided(
        self, term: Term, varied_z: int, varied_y: int, conjugate: bool
    ) -> tuple[ComplexArray, ComplexArray]:
        z, y = self.z[term[1], varied_z], self.y[term[2], varied_y]
        y = np.concatenate([y, y[..., 1:].conj()], axis=-1)
        return (z.conj(), y.conj()) if conjugate else (z, y)

    def varied_fields(
        self, currents: dict[Term, ComplexArray], testing: dict[Term, ComplexArray], adjoint: bool
    ) -> ComplexArray:
        """testingᵀ · dZ · currents with only the test patch varied; (variation, patch, testing wave, wave).

        With `adjoint` the matrix is transposed, which gives the part where the source patch varies.
        """
        patches, waves = len(self.sheets), currents[CHARGE].shape[-1]
        result = np.zeros((len(self.expansion.varied), patches, waves, waves), dtype=complex)
        bloch = self.bloch.conj() if adjoint else self.bloch
        for term in _TERMS:
            remainder = self.kernels.remainder[term[0]]
            remainder = np.concatenate([remainder, remainder[..., 1:]], axis=-1)
            field = np.einsum("stnm,tnmw->snmw", remainder, self.spectrum(term, currents[term], adjoint))
            for variation, sides in enumerate(self.varied_axes()):
                for varied_z, varied_y in sides:
                    z, y = self._two_sided(term, varied_z, varied_y, not adjoint)
                    tested = y[:, None] @ np.concatenate(
                        [
                            np.tensordot(z[part], field[sheet], axes=1)
                            for sheet, part in enumerate(self.members)
                        ]
                    )
                    blocks = self._near_blocks(term, varied_z, varied_y) * bloch[:, None, None]
                    blocks = blocks.reshape(-1, self.count_z, self.count_z, self.count_y, self.count_y)
                    square = blocks.swapaxes(2, 3).reshape(len(blocks), self.count_z * self.count_y, -1)
                    tested = tested.reshape(patches, -1, waves)
                    near = square @ currents[term].reshape(patches, -1, waves)[self.sources]
                    tested += np.add.reduceat(near, np.searchsorted(self.tests, np.arange(patches)))
                    result[variation] += testing[term].reshape(patches, -1, waves).swapaxes(1, 2) @ tested
        return result

    def varied_axes(self) -> list[list[tuple[int, int]]]:
        """For each variation, the terms of the product rule as indices on the z and the y axis."""
        return [([(z, 0)] if z else []) + ([(0, y)] if y else []) for z, y in self.expansion.varied]


@lru_cache(maxsize=6)
def _transforms_at_orders(axis: Axis, kernels: SplitKernels) -> ComplexArray:
    return axis.transforms(kernels.wavenumbers_z)


def _sums_over_orders(
    axis: Axis,
    kernels: SplitKernels,
    bounds: tuple[int, ...],
    kernel: int,
    kind: int,
    sheet: int,
    start: int,
    stop: int,
) -> ComplexArray:
    """Σ_n conj(F_a) remainder F_a' for the test patches start … stop; (test, source, a, a', m)."""
    z = _transforms_at_orders(axis, kernels)[kind, 0]
    patches, count, orders = z.shape
    harmonics = len(kernels.wavenumbers_y)
    sums = np.empty((stop - start, patches, count, count, harmonics), dtype=complex)
    for other, (first, last) in enumerate(pairwise(bounds)):
        weighted = z[start:stop, :, None].conj() * np.ascontiguousarray(
            kernels.remainder[kernel, sheet, other].T
        )
        summed = weighted.reshape(-1, orders) @ z[first:last].reshape(-1, orders).T
        sums[:, first:last] = summed.reshape(stop - start, count, harmonics, -1, count).transpose(
            0, 3, 1, 4, 2
        )
    return sums


_cached_sums = lru_cache(maxsize=18)(_sums_over_orders)
