"""Linear algebra for the Galerkin equations: a dense solve, a periodic chain of blocks, and GMRES."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from scattering.constants import ComplexArray

_SMALLEST_WORTH_IT = 300  # unknowns
_SETTLED = 1e-8  # the error that is left, over the solution; it lies in currents that hardly radiate
_LEAST_GAIN = 3.0  # of each refinement; less means that the matrix is too ill-conditioned
_MOST_STEPS = 150  # of GMRES, where about ten are usual


class DenseSystem:
    """Solves in double precision from factors in single, which take half the time. Takes over the matrix."""

    def __init__(self, matrix: ComplexArray) -> None:
        self._matrix = matrix
        # Loop currents and charges differ by orders of magnitude, so the diagonal is brought to 1.
        self._scale = np.abs(np.diagonal(matrix))[:, None] ** -0.5
        matrix *= self._scale
        matrix *= self._scale.T
        self._factor(np.complex64 if len(matrix) >= _SMALLEST_WORTH_IT else np.complex128)

    def solve(self, right: ComplexArray, transposed: bool = False) -> ComplexArray:
        scaled = self._scale * right
        if self._factors[0].dtype == np.complex64:
            if (refined := self._refined(scaled, transposed)) is not None:
                return self._scale * refined
            self._factor(np.complex128)
        return self._scale * self._substitute(scaled, transposed)

    def _factor(self, precision: type) -> None:
        # The transpose is in Fortran order, so LAPACK factors it in place.
        self._factors = lu_factor(
            self._matrix.astype(precision, copy=False).T, overwrite_a=True, check_finite=False
        )

    def _substitute(self, right: ComplexArray, transposed: bool) -> ComplexArray:
        size = np.abs(right).max() or 1.0  # keeps small residuals within single precision's range
        unit = (right / size).astype(self._factors[0].dtype)
        return size * lu_solve(self._factors, unit, trans=int(not transposed), check_finite=False).astype(
            complex
        )

    def _refined(self, right: ComplexArray, transposed: bool) -> ComplexArray | None:
        matrix = self._matrix.T if transposed else self._matrix
        solution, before = self._substitute(right, transposed), 1.0
        while True:
            correction = self._substitute(right - matrix @ solution, transposed)
            solution += correction
            change = float(np.linalg.norm(correction) / np.linalg.norm(solution))
            if change * (change / before) < _SETTLED:  # what the next correction would be
                return solution
            if not change < before / _LEAST_GAIN:
                return None
            before = change


class CyclicChain:
    """A periodic block-tridiagonal system, factored by cyclic reduction.

    Row p is below[p] x[p − 1] + diagonal[p] x[p] + above[p] x[p + 1]. Every other block is eliminated at
    once, which leaves a chain half as long.
    """

    def __init__(self, diagonal: ComplexArray, below: ComplexArray, above: ComplexArray) -> None:
        count = len(diagonal)
        if count == 1:
            self._inverse = np.linalg.inv(diagonal + below + above)
            return
        self._inverse = np.linalg.inv(diagonal[1::2])
        # The kept neighbours of each eliminated block, as places in the shorter chain.
        self._left = left = slice(count // 2)
        self._right = right = np.arange(1, count // 2 + 1) % ((count + 1) // 2)
        self._from_kept = below[1::2], above[1::2]
        self._to_kept = into_left, into_right = above[::2][left], below[::2][right]
        from_left, from_right = (self._inverse @ blocks for blocks in self._from_kept)
        diagonal, below, above = (blocks[::2].copy() for blocks in (diagonal, below, above))
        diagonal[left] -= into_left @ from_left
        diagonal[right] -= into_right @ from_right
        above[left], below[right] = -(into_left @ from_right), -(into_right @ from_left)
        self._shorter = CyclicChain(diagonal, below, above)

    def solve(self, right: ComplexArray, transposed: bool = False) -> ComplexArray:
        """Shape (block, row, column)."""
        inverse = self._inverse.swapaxes(1, 2) if transposed else self._inverse
        if len(right) == 1:
            return inverse @ right
        to_kept, from_kept = list(self._to_kept), list(self._from_kept)
        if transposed:
            to_kept, from_kept = ([one.swapaxes(1, 2) for one in pair] for pair in (from_kept, to_kept))
        alone, kept = inverse @ right[1::2], right[::2].copy()
        kept[self._left] -= to_kept[0] @ alone
        kept[self._right] -= to_kept[1] @ alone
        solution = np.empty(right.shape, dtype=complex)
        solution[::2] = kept = self._shorter.solve(kept, transposed)
        solution[1::2] = alone - inverse @ (
            from_kept[0] @ kept[self._left] + from_kept[1] @ kept[self._right]
        )
        return solution


def block_gmres(
    step: Callable[[ComplexArray], tuple[ComplexArray, ComplexArray]], right: ComplexArray, tolerance: float
) -> tuple[ComplexArray, bool]:
    """Solves A X = right for all columns together, and says whether every residual fell to the tolerance.

    `step` takes columns to a preconditioner's answer Z and to A Z. The images A Z are kept orthonormal, so
    the least residual is a projection: Walker and Zhou's simpler GMRES.
    """
    goal = tolerance * np.linalg.norm(right, axis=0)
    solution, residual = np.zeros(right.shape, dtype=complex), right.copy()
    images = np.linalg.qr(right)[0]
    kept: list[tuple[ComplexArray, ComplexArray]] = []
    for _ in range(_MOST_STEPS):
        directions, images = step(images)
        for earlier_directions, earlier_images in kept:
            overlap = (images.conj().T @ earlier_images).conj().T
            images -= earlier_images @ overlap
            directions -= earlier_directions @ overlap
        images, triangle = np.linalg.qr(images)
        directions = directions @ np.linalg.inv(triangle)
        kept.append((directions, images))
        amounts = images.conj().T @ residual
        solution += directions @ amounts
        residual -= images @ amounts
        if (np.linalg.norm(residual, axis=0) <= goal).all():
            return solution, True
    return solution, False
