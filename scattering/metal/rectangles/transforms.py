"""From the patches' functions along z to the Floquet orders and back: directly, or through a grid and an FFT.

Amplitudes are (patch, function, column) and spectra (sheet, order, column).
"""

import math
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import numpy as np
from scipy import fft, sparse

from scattering.constants import ComplexArray, RealArray
from scattering.metal.rectangles.expansion import Axis
from scattering.metal.rectangles.kernels import Harmonics

_OVERSAMPLING = 1.5  # grid points per order
_MARGIN = 7  # grid points beyond each end of a patch; S is then right to about 1e-6
_COLUMNS_AT_ONCE = 48


class DirectTransform:
    """Exact, at a cost that grows as the square of the number of patches."""

    def __init__(self, axis: Axis, counts: tuple[int, ...], harmonics: Harmonics) -> None:
        self.values = axis.transforms(harmonics.along_z)  # of each kind, (variation, patch, function, order)
        ends = [0, *accumulate(count * axis.basis.count for count in counts)]
        self._sheets = [slice(*pair) for pair in pairwise(ends)]

    def to_orders(self, kind: int, amplitudes: ComplexArray) -> ComplexArray:
        values, flat = self._flat(kind, 0), amplitudes.reshape(-1, amplitudes.shape[-1])
        return np.array([values[sheet].T @ flat[sheet] for sheet in self._sheets])

    def from_orders(self, kind: int, spectrum: ComplexArray, variation: int = 0) -> ComplexArray:
        """The adjoint, which tests a field with each function or with its derivative."""
        values = self._flat(kind, variation).conj()
        tested = [values[sheet] @ part for sheet, part in zip(self._sheets, spectrum, strict=True)]
        return np.concatenate(tested).reshape(*self.values[kind].shape[1:3], -1)

    def _flat(self, kind: int, variation: int) -> ComplexArray:
        return self.values[kind][variation].reshape(self._sheets[-1].stop, -1)


class GriddedTransform:
    """Each function stands as weights on the grid points around its patch, fitted to have its transform.

    This is the adaptive integral method's projection. The fit is weighted as the kernels' remainder falls.
    """

    def __init__(self, axis: Axis, counts: tuple[int, ...], harmonics: Harmonics) -> None:
        along_z, sheets = harmonics.along_z, np.repeat(np.arange(len(counts)), counts)
        self._orders, self._points = len(along_z), fft.next_fast_len(math.ceil(_OVERSAMPLING * len(along_z)))
        self._step = harmonics.period / self._points
        self._along_z = along_z
        starts, self.stencils = _stencils(axis, self._step, harmonics.widths[0])
        points = starts[:, None] + np.arange(self.stencils.shape[-1])
        # With the phase of the lowest order taken out, the orders are the first bins of the FFT.
        self._fold = sparse.csc_array(
            (
                np.exp(1j * along_z[0] * self._step * points).ravel(),
                (sheets[:, None] * self._points + points % self._points).ravel(),
                np.arange(points.size + 1),
            ),
            shape=(len(counts) * self._points, points.size),
        )
        self._unfold = self._fold.conj().T

    def to_orders(self, kind: int, amplitudes: ComplexArray) -> ComplexArray:
        spread = (self.stencils[kind, 0].swapaxes(1, 2) @ amplitudes.view(np.float64)).view(complex)
        return self._spectrum(self._fold @ spread.reshape(-1, spread.shape[-1]))

    def from_orders(self, kind: int, spectrum: ComplexArray, variation: int = 0) -> ComplexArray:
        """The adjoint, which tests a field with each function or with its derivative."""
        stencils = self.stencils[kind, variation]
        around = (self._unfold @ self._on_grid(spectrum)).reshape(len(stencils), -1, spectrum.shape[-1])
        return (stencils @ around.view(np.float64)).view(complex)

    def coupling(self, kind: int, amplitudes: ComplexArray, kernel: ComplexArray) -> ComplexArray:
        """Between the columns of all patches, each on its own, under a kernel (sheet, sheet, order)."""
        spread = self.stencils[kind, 0].swapaxes(1, 2) @ amplitudes
        diagonal = sparse.bsr_array((spread, np.arange(len(spread)), np.arange(len(spread) + 1)))
        functions = (self._fold @ diagonal).tocsc()
        testing, parts = functions.conj().T, []
        for start in range(0, functions.shape[1], _COLUMNS_AT_ONCE):
            spectrum = self._spectrum(functions[:, start : start + _COLUMNS_AT_ONCE].toarray(order="C"))
            parts.append(testing @ self._on_grid(np.einsum("stn,tnc->snc", kernel, spectrum)))
        return np.hstack(parts)

    def self_coupling(self, kind: int, patches: slice, kernel: ComplexArray) -> ComplexArray:
        """Σ_n conj(F_a) kernel[n, m] F_a' within each of some patches; (patch, a, a', m)."""
        stencils = self.stencils[kind, 0, patches]
        count, functions, points = stencils.shape
        at_lags = self._lag_phases @ kernel
        toeplitz = at_lags[np.arange(points) - np.arange(points)[:, None] + points - 1]
        half = stencils.reshape(-1, points) @ toeplitz.reshape(points, -1).view(np.float64)
        return (stencils[:, None] @ half.reshape(count, functions, points, -1)).view(complex)

    @cached_property
    def _lag_phases(self) -> ComplexArray:
        points = self.stencils.shape[-1]
        return np.exp(1j * self._step * np.outer(np.arange(1 - points, points), self._along_z))

    def _spectrum(self, on_grid: ComplexArray) -> ComplexArray:
        by_sheet = on_grid.reshape(-1, self._points, on_grid.shape[-1])
        return fft.ifft(by_sheet, axis=1, norm="forward", overwrite_x=True)[:, : self._orders]

    def _on_grid(self, spectrum: ComplexArray) -> ComplexArray:
        return fft.fft(spectrum, self._points, axis=1).reshape(-1, spectrum.shape[-1])


@lru_cache(maxsize=4)
def _stencils(axis: Axis, step: float, width: float) -> tuple[np.ndarray, RealArray]:
    """Each patch's first grid point, and its weights; (kind, variation, patch, function, point)."""
    points = math.ceil(axis.basis.length.max() / step) + 2 * _MARGIN
    middle = (points - 1) / 2
    starts = np.rint(axis.basis.centre / step - middle).astype(int)
    k = (np.arange(points) + 0.5) * (math.pi / (_OVERSAMPLING * step * points))
    weights = np.exp(-((k * width) ** 2))
    waves = weights * np.exp(1j * np.outer(np.arange(points) - middle, k * step))
    wanted = weights * np.array(axis.transforms(k, (starts + middle) * step))
    return starts, wanted.view(np.float64) @ np.linalg.pinv(waves.view(np.float64), rcond=1e-9)


@lru_cache(maxsize=8)
def direct_transform(axis: Axis, counts: tuple[int, ...], harmonics: Harmonics) -> DirectTransform:
    return DirectTransform(axis, counts, harmonics)


@lru_cache(maxsize=8)
def gridded_transform(axis: Axis, counts: tuple[int, ...], harmonics: Harmonics) -> GriddedTransform:
    return GriddedTransform(axis, counts, harmonics)
