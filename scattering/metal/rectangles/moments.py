"""Overlaps of two patches' basis functions under Gaussians, along one axis.

M_t[i, j] = (1/2π) ∫ conj(F_i) F_j exp(jk offset) exp(−t²k²) dk. Up to a turning point this is Gauss-Legendre
quadrature. Beyond it each pair of edges is integrated on its own along a ray into the complex plane, where
exp(jk distance) decays, so the nodes grow only with the logarithm of the smallest gap. The currents f have
the integrand of the densities g, over k².
"""

import math
from collections.abc import Iterator

import numpy as np

from scattering.constants import ComplexArray, IntArray, RealArray
from scattering.metal.rectangles.basis import AxisBasis

_RAY = np.exp(1j * math.pi / 8)  # halfway between where exp(jkx) and where the Gaussians stop decaying
_RAY_STEP = 0.2  # in ln k; the error is about exp(−π²/(4 step))
_GAUSSIAN_END = 4.6  # k·t where exp(−t²k²) has died on the ray
_DECAYED = 30.0  # nepers after which a pair of edges counts no more
_PANEL_NODES, _PANEL_WEIGHTS = np.polynomial.legendre.leggauss(32)
_PANEL_PHASE = 80.0  # radians of oscillation that one panel integrates to 1e-9
_NODES_AT_ONCE = 128


def gaussian_moments(
    basis: AxisBasis, tests: IntArray, sources: IntArray, offsets: RealArray, widths: RealArray
) -> RealArray:
    """Shape (variation, pair, i, j, g or f, t); derivatives are with respect to the test patch.

    `offsets` (pair, image) runs from the test patch's centre to each summed image of the source.
    """
    # Below this the edges' parts of a polynomial are large and cancel.
    turning_point = 3.0 * (basis.shape.degree + basis.shape.edge_functions + 1) / basis.length.min()
    moments = _along_real_axis(basis, tests, sources, offsets, widths, turning_point)
    k, weights = _ray(turning_point, _GAUSSIAN_END / widths[-1])
    both = basis.about_edges(np.concatenate([k, -k]))
    parts = both.reshape(*both.shape[:-1], 2, len(k))  # (variation, patch, edge, function, ±, k)
    ends = np.array([-0.5, 0.5]) * basis.length[:, None]
    distances = offsets[:, None, None] + (ends[sources, None] - ends[tests, :, None])[..., None]
    integrals = _integral_weights(k, weights, widths)
    # Functions of one parity on centred patches get the same from both of the test patch's edges.
    mirrored = basis.shape.parity is not None and not basis.centre.any()
    # The patches behind, the patch itself and those ahead each face it with other edges.
    side = np.sign(offsets[:, offsets.shape[1] // 2])
    for group in (np.flatnonzero(side == one) for one in np.unique(side)):
        pairs = tests[group], sources[group], distances[group]
        for edge in [1] if mirrored else [0, 1]:
            for products in _edge_products(parts, edge, *pairs, k):
                moments[:, group] += (1 + mirrored) * _integrate(products, integrals[:, : products.shape[-1]])
    return moments.reshape(*moments.shape[:-1], 2, len(widths))


def _along_real_axis(
    basis: AxisBasis, tests: IntArray, sources: IntArray, offsets: RealArray, widths: RealArray, end: float
) -> RealArray:
    """The integral up to `end`."""
    reach = np.abs(offsets).max() + basis.length.max() + 4 * widths[0]
    panels = math.ceil(end * reach / _PANEL_PHASE)
    half_panel = 0.5 * end / panels
    nodes = (half_panel * (2 * np.arange(panels)[:, None] + 1 + _PANEL_NODES)).ravel()
    weights = np.tile(half_panel * _PANEL_WEIGHTS, panels)

    def part(start: int) -> RealArray:
        k = nodes[start : start + _NODES_AT_ONCE]
        transforms = basis.about_centre(k)
        shifted = transforms[0, sources] * np.exp(1j * offsets[..., None] * k).sum(axis=1)[:, None]
        products = transforms.conj()[:, tests, :, None] * shifted[:, None]
        return _integrate(products, _integral_weights(k, weights[start : start + _NODES_AT_ONCE], widths))

    return sum((part(start) for start in range(_NODES_AT_ONCE, len(nodes), _NODES_AT_ONCE)), part(0))


def _edge_products(
    parts: ComplexArray, edge: int, tests: IntArray, sources: IntArray, distances: RealArray, k: ComplexArray
) -> Iterator[ComplexArray]:
    """The integrands of one test edge, each on as many nodes as it takes to decay.

    `distances` is (pair, test edge, source edge, image). A source edge behind the test edge takes the
    mirrored ray, which is the conjugate with k → −k.
    """
    for sign, side in enumerate((distances[:, edge] >= 0, distances[:, edge] < 0)):
        spans = np.abs(distances[:, edge])
        nodes = np.searchsorted(k.imag, _DECAYED / (np.where(side, spans, np.inf).min(axis=0) + 1e-300))
        if not nodes.any():
            continue
        field = np.zeros((len(tests), parts.shape[3], nodes.max()), dtype=complex)
        for other, image in zip(*np.nonzero(nodes), strict=True):
            used, span = slice(nodes[other, image]), spans[:, other, image, None, None]
            decay = np.exp(1j * span * k[used]) if span.any() else 1.0
            field[..., used] += parts[0, sources, other, :, sign, used] * (
                decay * side[:, other, image, None, None]
            )
        yield parts[:, :, edge, :, None, 1 - sign, : nodes.max()][:, tests] * field[:, None]


def _integral_weights(k: np.ndarray, weights: np.ndarray, widths: RealArray) -> ComplexArray:
    """The conjugate of weight · exp(−t²k²)/π for each t, and then the same over k²."""
    exponents = -((widths[:, None] * k) ** 2)
    gaussians = np.zeros(exponents.shape, dtype=complex)
    alive = exponents.real > -40  # spares the exponential, and the slow arithmetic of subnormal numbers
    gaussians[alive] = np.exp(exponents[alive])
    gaussians *= weights / math.pi
    return np.vstack([gaussians, gaussians / k**2]).conj()


def _integrate(products: ComplexArray, weights: ComplexArray) -> RealArray:
    """Re Σ_k conj(weight) · product, as one real matrix product."""
    flat = np.ascontiguousarray(products).reshape(-1, weights.shape[1]).view(np.float64)
    return (flat @ weights.view(np.float64).T).reshape(*products.shape[:-1], len(weights))


def _ray(start: float, end: float) -> tuple[ComplexArray, ComplexArray]:
    """Trapezoid nodes and weights for k = start (1 + ray · exp(v − exp(−v))/20)."""
    v = np.arange(-2.4, math.log(20 * max(end / start, 1)), _RAY_STEP)
    along = start * _RAY * np.exp(v - np.exp(-v)) / 20
    return start + along, _RAY_STEP * along * (1 + np.exp(-v))
