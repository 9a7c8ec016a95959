"""Overlaps of two patches' basis functions under Gaussians, along one axis.

M_t[i, j] = (1/2π) ∫ conj(F_i) F_j exp(jk offset) exp(−t²k²) dk. Up to a turning point this is Gauss-Legendre
quadrature. Beyond it each pair of edges is integrated on its own along a ray into the complex plane, where
exp(jk distance) decays, so the nodes grow only with the logarithm of the smallest gap.
"""

import math

import numpy as np

from scattering.constants import ComplexArray, IntArray, RealArray
from scattering.metal.rectangles.basis import AxisBasis

_RAY = np.exp(1j * math.pi / 8)  # halfway between where exp(jkx) and where the Gaussians stop decaying
_RAY_STEP = 0.2  # in ln k; the error is about exp(−π²/(4 step))
_GAUSSIAN_END = 4.6  # k·t where exp(−t²k²) has died on the ray
_PANEL_NODES, _PANEL_WEIGHTS = np.polynomial.legendre.leggauss(32)
_PANEL_PHASE = 80.0  # radians of oscillation that one panel integrates to 1e-9
_NODES_AT_ONCE = 256


def gaussian_moments(
    basis: AxisBasis,
    tests: IntArray,
    sources: IntArray,
    offsets: RealArray,
    widths: RealArray,
    needed: IntArray,
) -> RealArray:
    """Shape (g or f, variation, pair, t, i, j); derivatives are with respect to the test patch.

    `offsets` (pair, image) runs from the test patch's centre to each summed image of the source. Each pair
    gets its `needed` widest Gaussians; the rest, which don't bridge it, are left at zero.
    """
    # Below this the edges' parts of a polynomial are large and cancel.
    turning_point = 3.0 * (basis.shape.degree + basis.shape.edge_functions + 1) / basis.length.min()
    moments = _along_real_axis(basis, tests, sources, offsets, widths, turning_point)
    k, weights = _ray(turning_point, _GAUSSIAN_END / widths[-1])
    both = basis.about_edges(np.concatenate([k, -k]))
    parts = both.reshape(*both.shape[:-1], 2, len(k))  # (kind, variation, patch, edge, function, ±, k)
    ends = np.array([-0.5, 0.5]) * basis.length[:, None]
    distances = offsets[:, None, None] + (ends[sources, None] - ends[tests, :, None])[..., None]
    for count in np.unique(needed):
        group = np.flatnonzero(needed == count)
        used = slice(np.searchsorted(np.abs(k), _GAUSSIAN_END / widths[count - 1]) + 1)
        products = _edge_products(parts[..., used], tests[group], sources[group], distances[group], k[used])
        moments[:, :, group, ..., :count] += _real_integral(products, k[used], weights[used], widths[:count])
        moments[:, :, group, ..., count:] = 0
    return np.moveaxis(moments, -1, 3) / math.pi


def _along_real_axis(
    basis: AxisBasis, tests: IntArray, sources: IntArray, offsets: RealArray, widths: RealArray, end: float
) -> RealArray:
    """The integral up to `end`; shape (g or f, variation, pair, i, j, t)."""
    reach = np.abs(offsets).max() + basis.length.max() + 4 * widths[0]
    panels = math.ceil(end * reach / _PANEL_PHASE)
    half_panel = 0.5 * end / panels
    nodes = (half_panel * (2 * np.arange(panels)[:, None] + 1 + _PANEL_NODES)).ravel()
    weights = np.tile(half_panel * _PANEL_WEIGHTS, panels)
    distinct, place = np.unique(offsets, axis=0, return_inverse=True)

    def part(start: int) -> RealArray:
        k = nodes[start : start + _NODES_AT_ONCE]
        transforms = basis.about_centre(k)
        turns = np.exp(1j * distinct[..., None] * k).sum(axis=1)[place.ravel(), None]
        products = (
            transforms.conj()[:, :, tests, :, None] * (transforms[:, :1, sources] * turns)[:, :, :, None]
        )
        return _real_integral(products, k, weights[start : start + _NODES_AT_ONCE], widths)

    return sum((part(start) for start in range(_NODES_AT_ONCE, len(nodes), _NODES_AT_ONCE)), part(0))


def _edge_products(
    parts: ComplexArray, tests: IntArray, sources: IntArray, distances: RealArray, k: ComplexArray
) -> ComplexArray:
    """The integrand on the ray, for distances (pair, test edge, source edge, image) between the edges."""
    decay = np.exp(1j * np.abs(distances)[..., None] * k)
    # A source edge behind the test edge takes the mirrored ray, which is the conjugate with k → −k.
    ahead = (decay * (distances >= 0)[..., None]).sum(axis=3)
    phases = ahead, decay.sum(axis=3) - ahead
    test, source = parts[:, :, tests], parts[:, :1, sources]
    products = np.zeros((*test.shape[:3], test.shape[4], test.shape[4], len(k)), dtype=complex)
    for sign, phase in enumerate(phases):
        for edge in range(2):
            field = sum(source[..., other, :, sign, :] * phase[:, edge, other, None] for other in range(2))
            products += test[..., edge, :, None, 1 - sign, :] * np.expand_dims(field, 3)
    return products


def _real_integral(
    products: ComplexArray, k: np.ndarray, weights: np.ndarray, widths: RealArray
) -> RealArray:
    """Re Σ_k weight · exp(−t²k²) · product, for each t, as one real matrix product."""
    gaussians = np.conj(weights * np.exp(-((widths[:, None] * k) ** 2)) + 0j)
    flat = np.ascontiguousarray(products).reshape(-1, len(k)).view(np.float64)
    return (flat @ gaussians.view(np.float64).T).reshape(*products.shape[:-1], len(widths))


def _ray(start: float, end: float) -> tuple[ComplexArray, ComplexArray]:
    """Trapezoid nodes and weights for k = start (1 + ray · exp(v − exp(−v))/20)."""
    v = np.arange(-2.4, math.log(20 * max(end / start, 1)), _RAY_STEP)
    along = start * _RAY * np.exp(v - np.exp(-v)) / 20
    return start + along, _RAY_STEP * along * (1 + np.exp(-v))
