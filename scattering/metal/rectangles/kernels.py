"""The stack's Green's function, split into a short-range and a long-range part.

A current harmonic J makes the field −[Z_TE J + (Z_TM − Z_TE) k (k·J)/k²]: a current kernel and a charge
kernel. Keeping them apart lets loop currents carry exactly no charge. Beyond a cutoff each kernel is fitted
by Gaussians exp(−t²k²), which factor into y and z and reach only a patch's neighbours. What is left is summed
over the few harmonics below the cutoff.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from scattering.channels import Illumination, open_orders
from scattering.constants import ComplexArray, IntArray, RealArray
from scattering.stack import Stack, plane_impedances

_WIDTH_RATIO = 1.55  # between successive Gaussians; fits 1/k to 1e-5
_CUTOFF = 3.0  # k times the largest width
REACH = 7.0  # a Gaussian of width t falls to 5e-6 at this many t


@dataclass(frozen=True, eq=False)
class SplitKernels:
    """The leading axes are (current or charge kernel, sheet, sheet)."""

    gaussians: ComplexArray  # (..., t)
    remainder: ComplexArray  # (..., n, m), divided by the cell's area
    orders: IntArray  # n
    wavenumbers_z: RealArray
    wavenumbers_y: RealArray  # of m = 0, 1, …


def gaussian_widths(largest: float, smallest: float) -> RealArray:
    return largest * _WIDTH_RATIO ** -np.arange(math.ceil(math.log(largest / smallest, _WIDTH_RATIO)) + 1)


def sheets_in_reach(stack: Stack, largest_width: float) -> np.ndarray:
    """Which pairs of sheets are so close that exp(−kd) still counts beyond the cutoff."""
    depths = np.cumsum([0.0] + [slab.thickness for slab in stack.slabs])[list(stack.sheet_planes)]
    return np.abs(depths[:, None] - depths) * _CUTOFF / largest_width < 13


@lru_cache(maxsize=32)
def split_kernels(
    stack: Stack, period: float, height: float, illumination: Illumination, widths: tuple[float, ...]
) -> SplitKernels:
    largest = widths[0]
    samples, fit = _gaussian_fit(len(widths))
    sampled = _kernels(stack, illumination.frequency, samples / largest)
    gaussians = (sampled @ fit.T) * sheets_in_reach(stack, largest)[..., None]

    cutoff = _CUTOFF / largest
    middle = round(-illumination.tangential_wavenumber * period / (2 * math.pi))
    extent = max(math.ceil(cutoff * period / (2 * math.pi)), len(open_orders(period, illumination)))
    orders = np.arange(middle - extent, middle + extent + 1)
    along_z = illumination.wavenumbers(period, orders)
    along_y = 2 * math.pi / height * np.arange(math.floor(cutoff * height / (2 * math.pi)) + 1.0)
    radial = np.hypot(along_z[:, None], along_y).ravel()
    remainder = _kernels(stack, illumination.frequency, radial) - gaussians @ np.exp(
        -(np.outer(widths, radial) ** 2)
    )
    remainder = remainder.reshape(*gaussians.shape[:3], len(orders), -1) / (period * height)
    return SplitKernels(gaussians, remainder, orders, along_z, along_y)


def _kernels(stack: Stack, frequency: float, wavenumbers: RealArray) -> ComplexArray:
    electric, magnetic = (
        plane_impedances(stack, frequency, polarization, wavenumbers, stack.sheet_planes)
        for polarization in ("TE", "TM")
    )
    # Near k = 0 the difference is rounding noise, and the charge that it would multiply is zero.
    floor = 1e-14 * frequency
    charge = np.where(wavenumbers > floor, (magnetic - electric) / np.maximum(wavenumbers, floor) ** 2, 0)
    return np.array([electric, charge])


@cache
def _gaussian_fit(count: int) -> tuple[RealArray, RealArray]:
    """Sample points k·t_largest, and the matrix from a kernel's values there to its Gaussians' weights.

    Both kernels fall as 1/k, whose weights are proportional to t; the scaling makes that fit well posed.
    """
    widths = _WIDTH_RATIO ** -np.arange(count)
    samples = np.geomspace(_CUTOFF, 0.5 / widths[-1], 4 * count)
    scaled = np.outer(samples, widths)
    return samples, widths[:, None] * np.linalg.pinv(scaled * np.exp(-(scaled**2)), rcond=1e-5) * samples
