"""The whole Galerkin matrix and its LU factors: the quickest way for up to some hundred currents."""

from functools import lru_cache

import numpy as np

from scattering.constants import ComplexArray
from scattering.metal.rectangles.kernels import SplitKernels
from scattering.metal.rectangles.linear import DenseSystem
from scattering.metal.rectangles.system import TERMS, System, Term
from scattering.metal.rectangles.transforms import DirectTransform


class DirectSolver:
    converged = True

    def __init__(self, system: System[DirectTransform]) -> None:
        self._active = system.expansion.active
        self._equations = DenseSystem(_matrix(system))

    def solve(self, fields: ComplexArray, adjoint: bool = False) -> ComplexArray:
        """The currents that make these tested fields under Z, or under Zᴴ."""
        currents, right = np.zeros(fields.shape, dtype=complex), fields[self._active]
        currents[self._active] = (
            self._equations.solve(right.conj(), transposed=True).conj()
            if adjoint
            else self._equations.solve(right)
        )
        return currents


def _matrix(system: System[DirectTransform]) -> ComplexArray:
    """Z between the active unknowns."""
    active = system.expansion.active
    terms = [_floquet_term(system, term) for term in TERMS]
    # Images of one source share a block, and an indexed sum takes each block once.
    images = system.expansion.pair_indices[2]
    groups = [np.flatnonzero(images == image) for image in np.unique(images)]
    for total, near in zip(terms, system.near_terms(), strict=True):
        for group in groups:
            total[system.tests[group], system.sources[group]] += system.bloch[group] * near[group]
    matrix = system.blocks(terms).swapaxes(1, 2).reshape(active.size, active.size)
    return matrix if active.all() else matrix[np.ix_(active.ravel(), active.ravel())]


def _floquet_term(system: System[DirectTransform], term: Term) -> ComplexArray:
    """Shape (test, source, (a, a'), (b, b'))."""
    sums = _sums_over_orders(system.transform, system.kernels, system.expansion.patches.counts, term)
    modes = system.modes[term.kind_y, 0].swapaxes(1, 2)
    patches, count, _ = modes.shape
    along_y = (modes[:, None, :, :, None] * modes[:, :, None]).reshape(patches, patches, count, -1)
    by_mode = sums if count == sums.shape[2] else sums[:, :, system.mode_orders]
    return (along_y.swapaxes(2, 3) @ by_mode.view(np.float64)).view(complex).swapaxes(2, 3)


@lru_cache(maxsize=18)
def _sums_over_orders(
    transform: DirectTransform, kernels: SplitKernels, counts: tuple[int, ...], term: Term
) -> ComplexArray:
    """Σ_n conj(F_a) remainder F_a'; (test, source, m, (a, a')). Lengths along y don't change it."""
    values = transform.values[term.kind_z][0]
    patches, functions, orders = values.shape
    remainder = kernels.remainder[term.kernel].swapaxes(2, 3)
    by_test = remainder[np.repeat(np.arange(len(counts)), counts)]  # (test, sheet, m, n)
    parts = []
    for sheet, sources in enumerate(np.split(values, np.cumsum(counts)[:-1])):
        weighted = by_test[:, sheet, :, None] * values.conj()[:, None]
        parts.append(weighted.reshape(-1, orders) @ sources.reshape(-1, orders).T)
    sums = np.hstack(parts).reshape(patches, -1, functions, patches, functions).transpose(0, 3, 1, 2, 4)
    return np.ascontiguousarray(sums).reshape(patches, patches, -1, functions**2)
