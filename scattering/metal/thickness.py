"""Thick metal as thin metal with its edges moved out: the thin gap with a thick gap's capacitance."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scattering.constants import RealArray
from scattering.stack import Stack


class ThinGap(NamedTuple):
    gap: RealArray  # m
    slope: RealArray  # per metre of the thick gap
    error: RealArray  # m of thin gap that the model leaves in doubt


def surroundings(stack: Stack, sheet: int) -> tuple[float, float, float]:
    """The permittivities that touch a sheet from above and from below, and its distance to the ground."""
    plane = stack.sheet_planes[sheet]
    media = [1.0, *(slab.permittivity for slab in stack.slabs), 1.0]
    depth = sum(slab.thickness for slab in stack.slabs[plane:]) if stack.grounded else math.inf
    return media[plane], media[plane + 1], depth


def thin_gap(
    gap: ArrayLike, thickness: float, above: float, below: float, depth: float = math.inf
) -> ThinGap:
    """The walls add ε0 ε_above t/g per length; a thin gap gains ε0 (ε_above + ε_below)/π per e-fold."""
    gap = np.asarray(gap, dtype=float)
    folds = math.pi * above / (above + below) * thickness / gap
    thin = gap * np.exp(-folds)
    return ThinGap(thin, (1 + folds) * np.exp(-folds), 0.3 * (gap - thin))
