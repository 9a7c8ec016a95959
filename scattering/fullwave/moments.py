"""Overlaps of two patches' basis functions under Gaussians, along one axis.

M_t[i, j] = (1/2π) ∫ conj(F_i) F_j exp(jk offset) exp(−t²k²) dk. Up to a turning point this is Gauss-Legendre
quadrature. Beyond it each pair of edges is integrated on its own along a ray into the complex plane, where
exp(jk distance) decays, so the nodes grow only with the logarithm of the smallest gap.
"""

import math

import numpy as np

from scattering.constants import ComplexArray, IntArray, RealArray
from scattering.fullwave.basis import AxisBasis

_RAY = np.exp(1j * math.pi / 8)  # halfway between where exp(jkx) and where the Gaussians stop decaying
_RAY_STEP = 0.2  # in ln k; the error is about exp(−π²/(4 step))
_PANEL_NODES, _PANEL_WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANEL_PHASE = 30.0  # radians of oscillation that one panel integrates to 1e-9


def gaussian_moments(
    basis: AxisBasis, tests: IntArray, sources: IntArray, offsets: RealArray, widths: RealArray
) -> RealArray:
    """Shape (g or f, variation, pair, t, i, j); derivatives are with respect to the test patch.

    `offsets` (pair, image) runs from the test patch's centre to each summed image of the source.
    """
    turning_point = 3.0 * (basis.shape.degree + basis.shape.edge_functions + 1) / basis.length.min()
    reach = np.abs(offsets).max() + basis.length.max() + 4 * widths.max()
    panels = math.ceil(turning_point * reach / _PANEL_PHASE)
    half_panel = 0.5 * turning_point / panels
    nodes = (half_panel * (2 * np.arange(panels)[:, None] + 1 + _PANEL_NODES)).ravel()
    weights = np.tile(half_panel * _PANEL_WEIGHTS, panels)

    moments = _along_ray(basis, tests, sources, offsets, widths, turning_point)
    for start in range(0, len(nodes), 256):
        k = nodes[start : start + 256]
        transforms = basis.about_centre(k)
        source = transforms[:, :1, sources] * np.exp(1j * offsets[..., None] * k).sum(axis=1)[:, None]
        products = (transforms[:, :, tests, :, None].conj() * source[:, :, :, None]).real
        gaussians = weights[start : start + 256] * np.exp(-((widths[:, None] * k) ** 2))
        moments += (products.reshape(-1, len(k)) @ gaussians.T).reshape(moments.shape)
    return np.moveaxis(moments, -1, 3) / math.pi


def _along_ray(
    basis: AxisBasis, tests: IntArray, sources: IntArray, offsets: RealArray, widths: RealArray, start: float
) -> RealArray:
    """The integral beyond `start`; shape (g or f, variation, pair, i, j, t)."""
    k, weights = _ray(start, 5 / widths.min())
    both = basis.about_edges(np.concatenate([k, -k]))
    parts = both.reshape(*both.shape[:-1], 2, len(k))  # (kind, variation, patch, edge, function, ±, k)

    ends = np.array([-0.5, 0.5]) * basis.length[:, None]
    distance = offsets[:, None, None] + (ends[sources, None] - ends[tests, :, None])[..., None]
    decay = np.exp(1j * np.abs(distance)[..., None] * k)  # (pair, test edge, source edge, image, k)
    # A source edge behind the test edge takes the mirrored ray, which is the conjugate with k → −k.
    ahead = (decay * (distance >= 0)[..., None]).sum(axis=3)
    phases = np.stack([ahead, decay.sum(axis=3) - ahead], axis=-2)[:, :, :, None]
    source = parts[:, 0, sources][:, :, None]
    source = source[:, :, :, 0] * phases[:, :, 0] + source[:, :, :, 1] * phases[:, :, 1]

    kinds, variations, _, _, count = parts.shape[:5]
    test = parts[..., ::-1, :].transpose(0, 2, 6, 1, 4, 3, 5)[:, tests]
    products = test.reshape(kinds, len(tests), len(k), -1, 4) @ source.transpose(0, 1, 5, 2, 4, 3).reshape(
        kinds, len(tests), len(k), 4, count
    )
    gaussians = weights * np.exp(-((widths[:, None] * k) ** 2))
    integrals = (gaussians @ products.reshape(kinds, len(tests), len(k), -1)).real
    shaped = integrals.reshape(kinds, len(tests), len(widths), variations, count, count)
    return np.ascontiguousarray(shaped.transpose(0, 3, 1, 4, 5, 2))


def _ray(start: float, end: float) -> tuple[ComplexArray, ComplexArray]:
    """Trapezoid nodes and weights for k = start (1 + ray · exp(v − exp(−v))/20)."""
    v = np.arange(-2.6, math.log(20 * end / start), _RAY_STEP)
    along = start * _RAY * np.exp(v - np.exp(-v)) / 20
    return start + along, _RAY_STEP * along * (1 + np.exp(-v))
