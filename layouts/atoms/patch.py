"""A centred rectangle of resistive film. Its size is the gap along E; its width lies across E."""

import shapely
from shapely.geometry.base import BaseGeometry

from layouts.atoms import room
from layouts.cell import Atom, Process, Subcell
from layouts.grid import grid_range, steps_above, steps_below


def metal(atom: Atom, subcell: Subcell, process: Process, bias: float) -> BaseGeometry:
    width = room.breadth(subcell) if atom.width is None else atom.width
    side, end = (width - bias) / 2, (subcell.along_field - atom.size - bias) / 2
    return shapely.box(-side, -end, side, end)


def size_range(subcell: Subcell, process: Process) -> tuple[float, float] | None:
    if width_range(subcell, process) is None:
        return None
    grid = process.grid
    # In a subcell that is not a whole number of steps long, the patch's length is rounded.
    rounding = steps_above(subcell.along_field, grid) - steps_below(subcell.along_field, grid)
    narrowest_gap = (steps_above(process.min_gap, grid) + rounding) * grid
    shortest = (steps_above(process.min_width, grid) + rounding) * grid
    return grid_range(narrowest_gap, subcell.along_field - shortest, grid)


def width_range(subcell: Subcell, process: Process) -> tuple[float, float] | None:
    return grid_range(process.min_width, room.widest_separate_metal(subcell, process), process.grid)


def candidates(shape: BaseGeometry, subcell: Subcell, process: Process, bias: float) -> list[Atom]:
    if shape.geom_type != "Polygon":
        return []
    left, bottom, right, top = shape.bounds
    size = subcell.along_field - process.snap(top - bottom + bias)
    return [Atom("patch", size, process.snap(right - left + bias))]
