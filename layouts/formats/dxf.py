"""DXF R2010 in micrometres: a block for each cell, closed polylines, and arrays as multiple inserts."""

import io
from pathlib import Path
from typing import Any

from layouts.drawing import TOP_CELL, Array, Cell, Drawing
from layouts.formats.units import MICROMETRE, to_pair, to_steps
from metasurface_io.files import write_atomically

_MICROMETRES = 13  # the code of $INSUNITS
_DECIMALS = 7


def write(drawing: Drawing, path: Path) -> list[Path]:
    import ezdxf

    # Without this switch ezdxf stamps each file with the time and fresh identifiers.
    was_fixed = ezdxf.options.write_fixed_meta_data_for_testing
    ezdxf.options.write_fixed_meta_data_for_testing = True
    try:
        document = ezdxf.new("R2010", units=_MICROMETRES)
        for layer in drawing.layers:
            document.layers.add(_layer_name(layer), color=1 + (layer - 1) % 6)
        (top,) = drawing.top_cells
        for name, cell in drawing.cells.items():
            _add_cell(document.modelspace() if name == top else document.blocks.new(name), cell, drawing.grid)
        # ezdxf would add these classes in the order of a set, which differs from run to run.
        for entity_type in sorted(document.entitydb.dxf_types_in_use()):
            document.classes.add_class(entity_type)
        stream = io.StringIO()
        document.write(stream)
    finally:
        ezdxf.options.write_fixed_meta_data_for_testing = was_fixed
    write_atomically(path, stream.getvalue())
    return [path]


def _layer_name(layer: int) -> str:
    """Layout editors read this spelling as a GDSII layer and datatype."""
    return f"L{layer}D0"


def _add_cell(block: Any, cell: Cell, grid: float) -> None:
    scale = grid / MICROMETRE
    for layer, rings in cell.layers.items():
        for ring in rings:
            points = (ring * scale).round(_DECIMALS).tolist()
            block.add_lwpolyline(points, format="xy", close=True, dxfattribs={"layer": _layer_name(layer)})
    for array in cell.arrays:
        x, y, period, height = (
            round(float(steps) * scale, _DECIMALS) for steps in (*array.origin, *array.pitch)
        )
        insert = block.add_blockref(array.cell, (x, y))
        if array.copies > 1:
            insert.grid(size=array.counts[::-1], spacing=(height, period))


def read(paths: list[Path], grid: float) -> Drawing:
    import ezdxf

    (path,) = paths
    try:
        document = ezdxf.readfile(path)
    except ezdxf.DXFError as error:
        raise ValueError(str(error)) from error
    if document.units != _MICROMETRES:
        raise ValueError("its unit is not the micrometre")
    cells = {block.name: _read_cell(block, grid) for block in document.blocks if block.name[0] not in "*_"}
    return Drawing(grid, {**cells, TOP_CELL: _read_cell(document.modelspace(), grid)})


def _read_cell(block: Any, grid: float) -> Cell:
    cell = Cell()
    for polyline in block.query("LWPOLYLINE"):
        if not polyline.closed:
            raise ValueError("an outline is not closed")
        layer = int(polyline.dxf.layer.removeprefix("L").removesuffix("D0"))
        cell.layers.setdefault(layer, []).append(to_steps(polyline.get_points("xy"), MICROMETRE, grid))
    for insert in block.query("INSERT"):
        fields = insert.dxf
        origin = to_pair((fields.insert.x, fields.insert.y), MICROMETRE, grid)
        pitch = to_pair((fields.column_spacing, fields.row_spacing), MICROMETRE, grid)
        cell.arrays.append(Array(fields.name, origin, (fields.column_count, fields.row_count), pitch))
    return cell
