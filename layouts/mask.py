"""Builds the drawings: UNIT_CELL, of a cell for each subcell or else flat, and the MASK that arrays it."""

from collections.abc import Iterator
from dataclasses import replace

import shapely
from shapely.geometry.base import BaseGeometry

from layouts import aperture
from layouts.cell import Process, UnitCell
from layouts.drawing import TOP_CELL, UNIT_CELL, Array, Cell, Drawing
from layouts.fracture import fracture
from layouts.grid import Points, nearest_steps
from layouts.marks import draw_marks
from layouts.options import MaskOptions
from layouts.unit_cell import pitch, polygon_parts, sheet_metal, sites, snapped_metal


def mask_arrays(cell: UnitCell, process: Process, options: MaskOptions) -> list[Array]:
    steps = pitch(cell, process)
    return aperture.fill(
        aperture.aperture_size(options, steps, process.grid), steps, options.aperture == "round"
    )


def draw_mask(cell: UnitCell, process: Process, options: MaskOptions) -> Drawing:
    """`process` holds the limits that the atoms were designed with."""
    bias, steps = -process.snap(options.bias), pitch(cell, process)
    cells = (_flat_cell if cell.free else _subcells)(cell, process, bias, options.inverted)
    arrays = mask_arrays(cell, process, options)
    extent = aperture.extent(arrays)
    if cell.free and not options.inverted:  # on an inverted mask, metal goes on beyond the array
        for name, rim, edge in _rims(cell, process, bias, arrays):
            cells[name] = rim
            arrays = arrays + edge
    widths = dict.fromkeys((array.cell for array in arrays), steps[0])
    cells[TOP_CELL] = Cell(draw_marks(options.label, options.marks, len(cell.atoms), extent, process), arrays)
    drawing = Drawing(process.grid, cells, options.inverted)
    return drawing.mirrored({TOP_CELL: extent[0], **widths}) if options.mirrored else drawing


def _subcells(cell: UnitCell, process: Process, bias: float, inverted: bool) -> dict[str, Cell]:
    cells, placed = {}, []
    for index, site in enumerate(sites(cell, process, bias)):
        layers = {}
        for layer, sheet in enumerate(cell.atoms, start=1):
            metal = snapped_metal(sheet[index], cell.subcell, site, process, bias)
            layers[layer] = _pieces(site.box.difference(metal) if inverted else metal, cell)
        name = f"SUBCELL_{index + 1:03d}"
        cells[name] = Cell(layers)
        placed.append(Array(name, site.origin))
    return cells | {UNIT_CELL: Cell(arrays=placed)}


def _flat_cell(cell: UnitCell, process: Process, bias: float, inverted: bool) -> dict[str, Cell]:
    box, layers = shapely.box(0, 0, *pitch(cell, process)), {}
    for sheet in range(len(cell.atoms)):
        metal = sheet_metal(cell, sheet, process, bias)
        layers[sheet + 1] = _pieces(box.difference(metal) if inverted else metal, cell)
    return {UNIT_CELL: Cell(layers)}


def _rims(
    cell: UnitCell, process: Process, bias: float, arrays: list[Array]
) -> Iterator[tuple[str, Cell, list[Array]]]:
    """Where the array's edge would cut a sliver off an atom, a cell that widens it to the rule."""
    period, least = pitch(cell, process)[0], nearest_steps(process.min_width - bias, process.grid)
    for name, side, border in (("RIM_LEFT", -1, 0), ("RIM_RIGHT", 1, period)):
        layers: dict[int, list[Points]] = {}
        for sheet in range(len(cell.atoms)):
            for part in polygon_parts(sheet_metal(cell, sheet, process, bias)):
                left, bottom, right, top = part.bounds
                if border in (left, right) and (lacking := least - (right - left)) > 0:
                    added = shapely.box(border, bottom, border + side * lacking, top)
                    layers.setdefault(sheet + 1, []).extend(fracture(added))
        if layers:
            yield name, Cell(layers), [replace(one, cell=name) for one in aperture.edge(arrays, side)]


def draw_bare_cell(cell: UnitCell, process: Process) -> Drawing:
    """One flat cell of finished metal, for a simulator."""
    return Drawing(process.grid, _flat_cell(cell, process, 0.0, inverted=False))


def _pieces(shape: BaseGeometry, cell: UnitCell) -> list[Points]:
    """Cut along E, which crosses a wavy slot squarely."""
    return fracture(shape, axis=0 if cell.subcell.field_axis == "y" else 1)
