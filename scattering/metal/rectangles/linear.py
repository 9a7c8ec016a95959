"""A dense solve in double precision, from factors in single precision, which take half the time."""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from scattering.constants import ComplexArray

_SMALLEST_WORTH_IT = 300  # unknowns
_SETTLED = 1e-8  # the error that is left, over the solution; it lies in currents that hardly radiate
_LEAST_GAIN = 3.0  # of each refinement; less means that the matrix is too ill-conditioned


class DenseSystem:
    """Takes over the matrix."""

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
