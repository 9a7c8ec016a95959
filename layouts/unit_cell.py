"""Where each subcell sits on the grid, and its metal there. Shapes are in whole grid steps unless said."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from layouts import atoms
from layouts.atoms import room
from layouts.cell import Atom, Process, Subcell, UnitCell
from layouts.grid import Points, nearest_steps, snap_points, steps_below


@dataclass(frozen=True)
class Site:
    """One subcell's place in the unit cell."""

    origin: tuple[int, int]
    bounds: tuple[int, int, int, int]  # its borders about the origin: left, bottom, right, top

    @property
    def box(self) -> BaseGeometry:
        return shapely.box(*self.bounds)


def pitch(cell: UnitCell, process: Process) -> tuple[int, int]:
    """The period and the height, in steps."""
    return nearest_steps(cell.period, process.grid), nearest_steps(cell.subcell.height, process.grid)


def sites(cell: UnitCell, process: Process, bias: float = 0.0, sheet: int = 0) -> list[Site]:
    """A site for each of a sheet's atoms. Together they are one period wide."""
    return _free_sites(cell, process, bias, sheet) if cell.free else _equal_sites(cell, process, bias)


def _free_sites(cell: UnitCell, process: Process, bias: float, sheet: int) -> list[Site]:
    """Borders lie midway between the atoms, so the first site or the last may reach beyond the period."""
    assert cell.centres is not None
    period, height = pitch(cell, process)
    bounds = shapely.bounds([atoms.metal(atom, cell.subcell, process, bias) for atom in cell.atoms[sheet]])
    edges = snap_points(bounds[:, ::2] + np.array(cell.centres[sheet])[:, None], process.grid).astype(int)
    origins = (edges.sum(axis=1) // 2).tolist()
    first = (edges[-1, 1] - period + edges[0, 0]) // 2
    borders = np.r_[first, (edges[:-1, 1] + edges[1:, 0]) // 2, first + period].tolist()
    y = height // 2
    return [
        Site((x, y), (borders[index] - x, -y, borders[index + 1] - x, height - y))
        for index, x in enumerate(origins)
    ]


def _equal_sites(cell: UnitCell, process: Process, bias: float) -> list[Site]:
    """They tile the period exactly, with origins at least a whole subcell's steps apart."""
    (period, height), count = pitch(cell, process), len(cell.atoms[0])
    borders = [(2 * index * period + count) // (2 * count) for index in range(count + 1)]
    # Metal of an odd extent sits half a step right of its origin, so the origin gives that half step back.
    if cell.subcell.field_axis == "y":
        extent = nearest_steps(room.breadth(snapped_subcell(cell.subcell, process), bias), process.grid)
    else:
        extent = period // count
    y = height // 2
    found = []
    for index in range(count):
        x = ((2 * index + 1) * period + (1 - extent % 2) * count) // (2 * count)
        found.append(Site((x, y), (borders[index] - x, -y, borders[index + 1] - x, height - y)))
    return found


def snapped_subcell(subcell: Subcell, process: Process) -> Subcell:
    """The subcell with its isolation widened, by less than a step, to put the metal's breadth on the grid."""
    if subcell.isolation == 0:
        return subcell
    breadth = steps_below(room.breadth(subcell), process.grid) * process.grid
    return replace(subcell, isolation=subcell.across_field - breadth)


def snapped_metal(
    atom: Atom, subcell: Subcell, site: Site, process: Process, bias: float = 0.0
) -> BaseGeometry:
    """The atom about its site's origin. Metal that reaches a border along E ends exactly on the site's."""
    along = 1 if subcell.field_axis == "y" else 0
    border = subcell.along_field / 2 - 1e-3 * process.grid

    def snap(points: Points) -> Points:
        snapped = snap_points(points, process.grid)
        snapped[points[:, along] <= -border, along] = site.bounds[along]
        snapped[points[:, along] >= border, along] = site.bounds[along + 2]
        return snapped

    shape = shapely.transform(atoms.metal(atom, snapped_subcell(subcell, process), process, bias), snap)
    # Sizes outside an atom's range can leave a bank with no area; the checks then find the atom wrong.
    valid = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    return shapely.remove_repeated_points(valid) if valid.area else shapely.MultiPolygon()


def placed_atoms(cell: UnitCell, sheet: int, process: Process, bias: float = 0.0) -> list[BaseGeometry]:
    """Each of a sheet's atoms at its site."""
    return [
        moved(snapped_metal(atom, cell.subcell, site, process, bias), site.origin)
        for atom, site in zip(cell.atoms[sheet], sites(cell, process, bias, sheet), strict=True)
    ]


def sheet_metal(cell: UnitCell, sheet: int, process: Process, bias: float = 0.0) -> BaseGeometry:
    """One sheet's metal, merged, from (0, 0) to the pitch. What lies beyond one side enters at the other."""
    metal = shapely.union_all(placed_atoms(cell, sheet, process, bias))
    if not cell.free:
        return metal
    period, height = pitch(cell, process)
    inside = with_neighbours(metal, period).intersection(shapely.box(0, 0, period, height))
    return shapely.MultiPolygon(polygon_parts(inside))


def with_neighbours(metal: BaseGeometry, period: int) -> BaseGeometry:
    """The metal merged with its copies one period to either side."""
    return shapely.union_all([moved(metal, (shift, 0)) for shift in (-period, 0, period)])


def polygons(cell: UnitCell, process: Process) -> tuple[BaseGeometry, ...]:
    """Each sheet's finished metal as it is drawn, in metres, from (0, 0) to (period, height)."""
    return tuple(
        shapely.transform(sheet_metal(cell, sheet, process), lambda points: points * process.grid)
        for sheet in range(len(cell.atoms))
    )


def moved(shape: BaseGeometry, offset: tuple[float, float]) -> BaseGeometry:
    return shapely.transform(shape, lambda points: points + np.array(offset))


def polygon_parts(shape: BaseGeometry) -> list[BaseGeometry]:
    """The polygons of a shape, without the lines and points that a boolean operation can leave."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]
