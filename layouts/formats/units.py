"""Between grid steps and the units of files."""

import numpy as np

from layouts.grid import Points

MICROMETRE = 1e-6
NANOMETRE = 1e-9


def is_whole_nanometres(grid: float) -> bool:
    nanometres = grid / NANOMETRE
    return abs(nanometres - round(nanometres)) < 1e-9 * nanometres


def database_unit(grid: float) -> float:
    """The usual 1 nm, unless the grid is no multiple of it."""
    return NANOMETRE if is_whole_nanometres(grid) else grid


def to_steps(coordinates: object, unit: float, grid: float) -> Points:
    """Coordinates read from a file. Floating-point noise goes; a point that is off the grid stays off it."""
    return np.round(np.asarray(coordinates, dtype=float) * (unit / grid), 4) + 0.0


def to_pair(coordinates: object, unit: float, grid: float) -> tuple[float, float]:
    x, y = to_steps(coordinates, unit, grid)
    return float(x), float(y)


def largest_coordinate(grid: float) -> float:
    """In metres: GDSII counts database units in 32 bits."""
    return (2**31 - 1) * database_unit(grid)
