"""Finds the atoms in a mask read back from its file, from the polygons alone."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from layouts import atoms
from layouts.cell import Atom, Process, Subcell, UnitCell
from layouts.drawing import UNIT_CELL, Drawing
from layouts.options import MaskOptions
from layouts.unit_cell import (
    Site,
    moved,
    pitch,
    polygon_parts,
    sites,
    snapped_metal,
    snapped_subcell,
    with_neighbours,
)


@dataclass(frozen=True, eq=False)
class MeasuredCell:
    cell: UnitCell  # the finished metal; where nothing was recognised, the atom that was expected
    faults: list[str]  # subcells that hold no known atom, or not the expected one


def mask_metal(
    drawing: Drawing, expected: UnitCell, process: Process, options: MaskOptions
) -> list[BaseGeometry]:
    """Each sheet's metal in UNIT_CELL, in steps, with mirroring and tone undone. The bias remains."""
    period, height = pitch(expected, process)
    if options.mirrored:
        drawing = drawing.mirrored({UNIT_CELL: period})
    sheets = []
    for layer in range(1, len(expected.atoms) + 1):
        outlines = [shapely.Polygon(ring) for ring in drawing.flatten(UNIT_CELL, layer) if len(ring) >= 3]
        drawn = shapely.union_all(shapely.make_valid(outlines, method="structure", keep_collapsed=False))
        sheets.append(shapely.box(0, 0, period, height).difference(drawn) if options.inverted else drawn)
    return sheets


def measure(sheets: list[BaseGeometry], expected: UnitCell, process: Process, bias: float) -> MeasuredCell:
    """Recognise every atom in metal that was drawn with `bias`. `expected` gives the subcells' borders."""
    subcell, grid = expected.subcell, process.grid
    found, centres, breadths, faults = [], [], [], []
    for number, (metal, wanted_atoms) in enumerate(zip(sheets, expected.atoms, strict=True), start=1):
        if not metal.is_empty and not shapely.box(0, 0, *pitch(expected, process)).covers(metal):
            faults.append(f"sheet {number} has metal outside the unit cell")
        whole = with_neighbours(metal, pitch(expected, process)[0]) if expected.free else metal
        parts, places = shapely.STRtree(polygon_parts(whole)), sites(expected, process, bias, number - 1)
        row = []
        for index, (site, wanted) in enumerate(zip(places, wanted_atoms, strict=True), start=1):
            shape = _inside(parts, site)
            atom = _recognise(shape, subcell, site, process, bias)
            if atom is None:
                faults.append(f"sheet {number}, subcell {index} holds no known atom")
                row.append((wanted, site.origin[0] * grid, atoms.room.breadth(subcell)))
                continue
            if not _same(shape, snapped_metal(wanted, subcell, site, process, bias)):
                faults.append(f"sheet {number}, subcell {index} holds another atom than was designed")
            row.append((atom, _centre(shape, site) * grid, _breadth(shape, subcell, grid, bias)))
        sheet_atoms, sheet_centres, sheet_breadths = zip(*row, strict=True)
        found.append(sheet_atoms)
        centres.append(sheet_centres)
        breadths.append(sheet_breadths)
    return MeasuredCell(
        replace(expected, atoms=tuple(found), centres=tuple(centres), breadths=tuple(breadths)), faults
    )


def _inside(parts: shapely.STRtree, site: Site) -> BaseGeometry:
    """The metal within a site's borders, about its origin."""
    box = moved(site.box, site.origin)
    shape = (
        shapely.multipolygons(parts.geometries[parts.query(box)]).intersection(box)
        if len(parts)
        else box.exterior
    )
    inside = polygon_parts(shape)
    return moved(
        inside[0] if len(inside) == 1 else shapely.MultiPolygon(inside), (-site.origin[0], -site.origin[1])
    )


def _recognise(
    shape: BaseGeometry, subcell: Subcell, site: Site, process: Process, bias: float
) -> Atom | None:
    """The first candidate of any kind that, drawn again, is this very shape."""
    local = atoms.swap_axes(
        shapely.transform(shape.simplify(0), lambda points: points * process.grid), subcell
    )
    for kind in atoms.KINDS.values():
        for atom in kind.candidates(local, snapped_subcell(subcell, process), process, bias):
            if _same(shape, snapped_metal(atom, subcell, site, process, bias)):
                return atom
    return None


def _same(shape: BaseGeometry, other: BaseGeometry) -> bool:
    return bool(shape.area == other.area and shape.equals(other))


def _centre(shape: BaseGeometry, site: Site) -> float:
    """Along z: midway between the outermost edges, leaving out those where metal joins the next subcell."""
    x = shapely.get_coordinates(shape.simplify(0))[:, 0]
    free = x[(x > site.bounds[0]) & (x < site.bounds[2])]
    return site.origin[0] + (float(free.min() + free.max()) / 2 if len(np.unique(free)) > 1 else 0.0)


def _breadth(shape: BaseGeometry, subcell: Subcell, grid: float, bias: float) -> float:
    left, _, right, _ = atoms.swap_axes(shape, subcell).bounds
    extent = (right - left) * grid
    return extent if extent > subcell.across_field - grid / 2 else extent + bias
