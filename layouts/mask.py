"""Builds the drawings: a cell for each subcell, UNIT_CELL, and the MASK that arrays it."""

from shapely.geometry.base import BaseGeometry

from layouts import aperture
from layouts.cell import Process, UnitCell
from layouts.drawing import TOP_CELL, UNIT_CELL, Array, Cell, Drawing
from layouts.fracture import fracture
from layouts.grid import Points
from layouts.marks import draw_marks
from layouts.options import MaskOptions
from layouts.unit_cell import pitch, sheet_metal, sites, snapped_metal


def mask_arrays(cell: UnitCell, process: Process, options: MaskOptions) -> list[Array]:
    steps = pitch(cell, process)
    return aperture.fill(
        aperture.aperture_size(options, steps, process.grid), steps, options.aperture == "round"
    )


def draw_mask(cell: UnitCell, process: Process, options: MaskOptions) -> Drawing:
    """`process` holds the limits that the atoms were designed with."""
    bias = -process.snap(options.bias)
    cells, placed = {}, []
    for index, site in enumerate(sites(cell, process, bias)):
        layers = {}
        for layer, sheet in enumerate(cell.atoms, start=1):
            metal = snapped_metal(sheet[index], cell.subcell, site, process, bias)
            layers[layer] = _pieces(site.box.difference(metal) if options.inverted else metal, cell)
        name = f"SUBCELL_{index + 1:03d}"
        cells[name] = Cell(layers)
        placed.append(Array(name, site.origin))
    cells[UNIT_CELL] = Cell(arrays=placed)

    arrays = mask_arrays(cell, process, options)
    extent = aperture.extent(arrays)
    cells[TOP_CELL] = Cell(draw_marks(options.label, options.marks, len(cell.atoms), extent, process), arrays)
    drawing = Drawing(process.grid, cells, options.inverted)
    if options.mirrored:
        return drawing.mirrored({TOP_CELL: extent[0], UNIT_CELL: pitch(cell, process)[0]})
    return drawing


def draw_bare_cell(cell: UnitCell, process: Process) -> Drawing:
    """One flat cell of finished metal, for a simulator."""
    layers = {sheet + 1: _pieces(sheet_metal(cell, sheet, process), cell) for sheet in range(len(cell.atoms))}
    return Drawing(process.grid, {UNIT_CELL: Cell(layers)})


def _pieces(shape: BaseGeometry, cell: UnitCell) -> list[Points]:
    """Cut along E, which crosses a meander squarely."""
    return fracture(shape, axis=0 if cell.subcell.field_axis == "y" else 1)
