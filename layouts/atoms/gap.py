"""A straight slot across E. Its size is the slot's width."""

import shapely
from shapely.geometry.base import BaseGeometry

from layouts.atoms import room
from layouts.cell import Atom, Process, Subcell
from layouts.grid import grid_range


def metal(atom: Atom, subcell: Subcell, process: Process, bias: float) -> BaseGeometry:
    side, border, bank = room.breadth(subcell, bias) / 2, subcell.along_field / 2, (atom.size + bias) / 2
    return shapely.MultiPolygon(
        [shapely.box(-side, bank, side, border), shapely.box(-side, -border, side, -bank)]
    )


def size_range(subcell: Subcell, process: Process) -> tuple[float, float] | None:
    if not room.fills_breadth(subcell, process):
        return None
    return grid_range(process.min_gap, room.widest_opening(subcell, process), process.grid)


def candidates(shape: BaseGeometry, subcell: Subcell, process: Process, bias: float) -> list[Atom]:
    banks = sorted(shapely.get_parts(shape), key=lambda bank: bank.bounds[1])
    if len(banks) != 2 or any(len(bank.exterior.coords) != 5 for bank in banks):
        return []
    return [Atom("gap", process.snap(banks[1].bounds[1] - banks[0].bounds[3] - bias))]
