"""An inductive strip, unbroken along E. Its size is its width."""

import shapely
from shapely.geometry.base import BaseGeometry

from layouts.atoms import room
from layouts.cell import Atom, Process, Subcell
from layouts.grid import grid_range


def metal(atom: Atom, subcell: Subcell, process: Process, bias: float) -> BaseGeometry:
    side, border = (atom.size - bias) / 2, subcell.along_field / 2
    return shapely.box(-side, -border, side, border)


def size_range(subcell: Subcell, process: Process) -> tuple[float, float] | None:
    return grid_range(process.min_width, room.widest_separate_metal(subcell, process), process.grid)


def candidates(shape: BaseGeometry, subcell: Subcell, process: Process, bias: float) -> list[Atom]:
    if shape.geom_type != "Polygon":
        return []
    left, _, right, _ = shape.bounds
    return [Atom("strip", process.snap(right - left + bias))]
