"""Thick metal as thin metal with its edges moved out; docs/conductors.md has the checks.

A thin gap gains ε0 (ε_above + ε_below)/π per length each time it shrinks by the factor e, so the capacitance
of a slot's walls sets how far its thin equivalent is narrowed. The metal stands on the lower medium, and the
upper one fills the slot. A magnetic field sees no dielectric, so it takes equal permittivities.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import ellipe, ellipkm1, expit

from scattering.channels import Channel, Illumination, Scattering
from scattering.constants import VACUUM_PERMEABILITY, ComplexArray, RealArray
from scattering.stack import Stack, vacuum_wavenumber

WALL_INDUCTANCE_DOUBT = 0.5
_NARROW_SLOT_DOUBT = 0.01  # of the narrowing
_STEP = 1e-5  # relative, for the slope


class ThinGap(NamedTuple):
    gap: RealArray  # m
    slope: RealArray  # per metre of the thick gap, at a fixed pitch
    error: RealArray  # m of thin gap that the model leaves in doubt


def surroundings(stack: Stack, sheet: int) -> tuple[float, float, float]:
    """The permittivities that touch a sheet from above and from below, and its distance to the ground."""
    plane = stack.sheet_planes[sheet]
    media = [1.0, *(slab.permittivity for slab in stack.slabs), 1.0]
    depth = sum(slab.thickness for slab in stack.slabs[plane:]) if stack.grounded else math.inf
    return media[plane], media[plane + 1], depth


def thin_gap(
    gap: ArrayLike,
    thickness: float,
    above: float,
    below: float,
    depth: float = math.inf,
    pitch: ArrayLike = math.inf,
) -> ThinGap:
    """The gap in thin metal with the capacitance of one in thick. `pitch` is the gap plus the metal."""
    gap = np.asarray(gap, dtype=float)
    if not thickness:
        return ThinGap(gap, np.ones_like(gap), np.zeros_like(gap))
    gaps = np.multiply.outer([1, 1 - _STEP, 1 + _STEP], gap)
    reach, share = _fringe_reach(gaps, depth, np.asarray(pitch)), above / (above + below)
    folds = math.pi * share * _wall_capacitance(thickness / reach, below / above) * reach / gaps
    thin = gaps * np.exp(-folds)
    # The reach of a wide gap depends on the whole pattern, and is in doubt by a factor of e^1.5.
    wideness = gap / (gap + np.minimum(depth, np.divide(pitch, 4)))
    doubt = _NARROW_SLOT_DOUBT * folds[0] + wideness**2 * 3 * share * thickness / (math.pi * gap)
    return ThinGap(thin[0], (thin[2] - thin[1]) / (2 * _STEP * gap), doubt * thin[0])


def inductive_gap(
    thin: RealArray, thickness: float, above: float, below: float, depth: float, pitch: RealArray
) -> RealArray:
    """The thin gap with the inductance of the thick one whose capacitance a gap of `thin` has."""
    gap = thin + thickness  # Newton's method in 1/gap, in which a deep slot's ln(thin) is nearly linear
    for _ in range(5):
        found = thin_gap(gap, thickness, above, below, depth, pitch)
        gap = gap / (1 + np.log(found.gap / thin) * found.gap / (gap * found.slope))
    return thin_gap(gap, thickness, 1.0, 1.0, depth, pitch).gap


def wall_inductance(thickness: float, above: float, below: float) -> float:
    """The sheet inductance, in henries, that stands for `inductive_gap` in metal of any shape.

    It is Wheeler's incremental rule for the part of the edge's shift that the capacitance doesn't share. The
    factor is fitted to rectangles, and good to `WALL_INDUCTANCE_DOUBT` of its effect.
    """
    return -0.2 * VACUUM_PERMEABILITY * thickness * (below - above) / (below + above)


class Rise(NamedTuple):
    """How far thick metal lifts the plane at which waves turn above the stack's top face, in metres."""

    height: float = 0.0
    error: float = 0.0

    @classmethod
    def of(cls, stack: Stack, sheets: Sequence[tuple[float, float]]) -> "Rise":
        """From each sheet's thickness, and the share of the plane that its metal covers.

        Nearly solid metal reflects from its top face, and sparse metal from nearer the slab; the root of the
        share lies between what finite elements give for the two polarisations. Buried metal only adds doubt.
        """
        height, error = 0.0, 0.0
        for plane, (thickness, share) in zip(stack.sheet_planes, sheets, strict=True):
            height += thickness * math.sqrt(share) * (plane == 0)
            error += thickness * (0.02 + 0.6 * (1 - share) if plane == 0 else 0.5 * share)
        return cls(height, error)

    def turns(
        self, channels: Sequence[Channel], illumination: Illumination, period: float, height: float
    ) -> ComplexArray:
        """exp(j k_x rise) for each channel on the top face: S gains it on the way in, and on the way out."""
        on_top, orders, orders_y = np.reshape([(one.face == "top", *one[1:3]) for one in channels], (-1, 3)).T
        along = np.hypot(
            illumination.wavenumbers(period, orders), illumination.wavenumbers_y(height, orders_y)
        )
        normal = np.sqrt(np.maximum(vacuum_wavenumber(illumination.frequency) ** 2 - along**2, 0))
        return np.exp(1j * self.height * normal * on_top)

    def added_to(self, solution: Scattering, frequency: float) -> Scattering:
        """With its doubt, which is all phase."""
        if not self.error:
            return solution
        return solution.with_doubt(2j * vacuum_wavenumber(frequency) * self.error * solution.matrix[None])


NO_RISE = Rise()


def _fringe_reach(gap: RealArray, depth: float, pitch: RealArray) -> RealArray:
    """How far an edge's singular field reaches: across a slot, or to whatever is nearer.

    In a grating that is (p/π) sin(πg/p), the gap or the strip, whichever is much the narrower. The ground's
    part is fitted to finite elements, and tends to 0.3 of the depth.
    """
    in_grating = gap * np.sinc(np.minimum(gap / pitch, 0.999))
    relative = (gap / depth) ** 2
    return (in_grating**-2 + relative / (relative + 6) / (0.3 * depth) ** 2) ** -0.5


def _wall_capacitance(aspect: RealArray, contrast: float) -> RealArray:
    """What walls of height t add to a slot g wide, per length and over ε0 ε_above, for t/g = `aspect`.

    It is t/g, as between plates, and a little for the corners. That is exact for equal permittivities, and
    for none below, where the slot is half of one twice as deep. The blend in `contrast`, ε_below/ε_above, is
    fitted to finite elements.
    """
    spline = _corner_capacitance()
    equal, empty = (np.exp(spline(np.clip(np.log(n * aspect), *spline.x[[0, -1]]))) / n for n in (1, 2))
    return aspect + empty + (equal - empty) * 2.55 * contrast / (contrast + 1.55)


@cache
def _corner_capacitance() -> CubicSpline:
    """The logarithm of the corners' part against that of t/g, in one medium.

    The Schwarz-Christoffel map of a thick slot onto a thin one, with modulus k, gives t/g = (K' − E')/E and
    g_thin/g = k/E.
    """
    parameter = expit(np.linspace(18, -24, 150))  # k²
    aspect = (ellipkm1(parameter) - ellipe(1 - parameter)) / ellipe(parameter)
    corners = 2 / math.pi * np.log(ellipe(parameter) / np.sqrt(parameter)) - aspect
    return CubicSpline(np.log(aspect), np.log(corners))
