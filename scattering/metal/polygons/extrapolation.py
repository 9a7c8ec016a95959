"""Richardson's extrapolation of S over the mesh levels, and what remains in doubt."""

import numpy as np

from scattering.constants import ComplexArray
from scattering.metal.polygons.plan import DIVISIONS

# The error falls as divisions^−p: p is 3 for the charge at an edge, and 2 for a current's variation.
_ORDERS = np.linspace(2.0, 3.0, 11)
_LONGEST_STRAIGHT_STEP = 0.2  # in S; a longer one bends round a resonance, and tells nothing of the order


def extrapolated(matrices: list[ComplexArray]) -> ComplexArray:
    """S from those of levels 0, 1, …"""
    if len(matrices) == 1:
        return matrices[0]
    left, gains, right = np.linalg.svd(matrices[-1] + _correction(matrices))
    # A straight step leaves the passive matrices by its square; this is the nearest of them.
    return left * np.minimum(gains, 1) @ right


def uncertain_part(matrices: list[ComplexArray]) -> ComplexArray:
    """Changes of S, of which the largest entry estimates the error; (change, outgoing, incoming)."""
    if len(matrices) == 2:
        return np.array([matrices[1] - matrices[0]])
    if not _shows_order(matrices):
        return np.array([0.5 * _correction(matrices)])
    return np.array(
        [0.4 * _correction(matrices), 0.5 * (extrapolated(matrices) - extrapolated(matrices[:-1]))]
    )


def _shows_order(matrices: list[ComplexArray]) -> bool:
    return len(matrices) > 2 and np.abs(matrices[-2] - matrices[-3]).max() < _LONGEST_STRAIGHT_STEP


def _correction(matrices: list[ComplexArray]) -> ComplexArray:
    errors = np.array(DIVISIONS[: len(matrices)], dtype=float)[:, None] ** -_ORDERS
    steps, last = -np.diff(errors, axis=0), matrices[-1] - matrices[-2]
    factors = errors[-1] / steps[-1]
    if not _shows_order(matrices):
        return last * factors[len(factors) // 2]
    ratio = np.linalg.norm(matrices[-2] - matrices[-3]) / (np.linalg.norm(last) + 1e-300)
    return last * np.interp(ratio, steps[-2] / steps[-1], factors)
