"""Lengths as whole grid steps, with one rounding rule for everything that is drawn."""

import math

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]

# Division by the grid is inexact: a length this close (in steps) to a whole or half step is on it.
_SLACK = 1e-5


def steps_below(length: float, grid: float) -> int:
    return math.floor(length / grid + _SLACK)


def steps_above(length: float, grid: float) -> int:
    return math.ceil(length / grid - _SLACK)


def nearest_steps(length: float, grid: float) -> int:
    return math.floor(length / grid + 0.5 + _SLACK)


def snap_points(points: Points, grid: float) -> Points:
    """Coordinates in whole steps. Halves round up, so a centred odd size keeps its size."""
    return np.floor(points / grid + (0.5 + _SLACK))


def grid_range(smallest: float, largest: float, grid: float) -> tuple[float, float] | None:
    """The first and last multiples of the grid in a range, or None when it holds none."""
    first, last = steps_above(smallest, grid), steps_below(largest, grid)
    return (first * grid, last * grid) if first <= last else None
