"""DXF, through ezdxf. Hatches, solids and wide polylines are filled; other lines and curves are outlines."""

import io
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ezdxf
import numpy as np
import shapely
from ezdxf import path as curves
from ezdxf.render.trace import TraceBuilder
from shapely.geometry.base import BaseGeometry

from layouts.reading.hierarchy import (
    CellContents,
    Copies,
    FlatLayer,
    Hierarchy,
    Placement,
    Shape,
    choose_cell,
    choose_layers,
)
from metasurface_io.errors import InputError
from metasurface_io.text import read_text
from scattering.constants import RealArray

BINARY_START = b"AutoCAD Binary DXF"
MOST_BYTES = 20_000_000

_DRAWING = "the drawing"  # the model space, which is the top cell
_TURN = math.radians(2)  # between a curve's chords; a circle comes out 0.01 % small in radius
# By $INSUNITS, in metres.
_UNITS = {
    1: 0.0254,
    2: 0.3048,
    4: 1e-3,
    5: 1e-2,
    6: 1.0,
    8: 2.54e-8,
    9: 2.54e-5,
    11: 1e-10,
    12: 1e-9,
    13: 1e-6,
    14: 0.1,
}
_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
_ANNOTATIONS = {"TEXT", "MTEXT", "ATTDEF", "POINT", "DIMENSION", "ARC_DIMENSION", "LEADER", "MULTILEADER"}
_ANNOTATIONS |= {"TOLERANCE", "XLINE", "RAY", "VIEWPORT", "IMAGE", "ACAD_TABLE"}

logging.getLogger("ezdxf").addHandler(logging.NullHandler())  # or its remarks would go to standard error


def read(path: Path, cell: str | None, layer: str | None, unit: float | None) -> FlatLayer:
    """`unit`, in metres, overrules the file's."""
    try:
        document, states_unit = _document(path)
        unit = unit or (_UNITS.get(document.units) if states_unit else None)
        if unit is None:
            cause = 'states no unit of length ($INSUNITS); give it beside `layout`, as in unit = "mm"'
            raise InputError(None, "unit", cause)
        blocks = [block.name for block in document.blocks if block.name[0] not in "*_"]
        name = choose_cell(cell, blocks, [_DRAWING])
        hierarchy = Hierarchy(lambda name: _contents(document, name))
        layers = choose_layers(layer, name, hierarchy.vertex_counts(name), _spellings)
        return FlatLayer(name, layers, hierarchy.flatten(name, layers, unit), 0.0)
    except InputError:
        raise
    except Exception as error:  # ezdxf lets errors of every type through
        raise InputError(None, None, f"is damaged or cut short ({str(error)[:100].strip()})") from None


def _document(path: Path) -> tuple[Any, bool]:
    """Also whether the file states a unit, since ezdxf supplies one to a file that has no header."""
    data = path.read_bytes()
    if data.startswith(BINARY_START):
        return ezdxf.readfile(path), b"$INSUNITS" in data
    text = "".join(f"{line.strip()}\n" for line in read_text(path, MOST_BYTES).strip().split("\n"))
    return ezdxf.read(io.StringIO(text)), "$INSUNITS" in text


def _spellings(layer: str) -> tuple[str, ...]:
    """Layout editors write GDSII layer 1, datatype 0 as L1D0."""
    numbered = re.match(r"L(\d+)D(\d+)(?:_|$)", layer)
    return (layer, numbered[1], f"{numbered[1]}/{numbered[2]}") if numbered else (layer,)


def _contents(document: Any, name: str) -> CellContents:
    block = document.modelspace() if name == _DRAWING else document.blocks.get(name)
    if block is None or (name != _DRAWING and block.block.is_xref):
        raise InputError(None, None, f"inserts the block {name}, but doesn't hold it")
    contents = CellContents()
    for entity in block:
        kind = entity.dxftype()
        if kind in _ANNOTATIONS:
            continue
        layer = (
            entity.dxf.get("layer", "0")
            if entity.dxf.is_supported("layer")
            else entity.graphic_properties().get("layer", "0")
        )
        if document.layers.has_entry(layer):  # names are the same in any case
            layer = document.layers.get(layer).dxf.name
        if kind == "INSERT":
            contents.placements.append(_placement(entity, layer))
        elif (shapes := _geometry(entity)) is None:
            kind += " of faces" * (kind == "POLYLINE")
            contents.faults[layer] = f"has a {kind}, which isn't read; explode it into lines and arcs"
        else:
            contents.shapes += [Shape(layer, shape) for shape in shapes if not shape.is_empty]
    return contents


def _placement(insert: Any, layer: str) -> Placement:
    matrix = np.array(list(insert.matrix44().rows()))

    def offsets() -> RealArray:
        return np.array([copy.matrix44().get_row(3)[:2] for copy in insert.multi_insert()]) - matrix[3, :2]

    copies = Copies(insert.mcount, offsets) if insert.mcount > 1 else Copies()
    return Placement(insert.dxf.name, matrix[:2, :2].round(15), matrix[3, :2], copies, layer)


def _geometry(entity: Any) -> list[BaseGeometry] | None:
    kind = entity.dxftype()
    if kind in ("HATCH", "MPOLYGON"):
        return [_even_odd(_points(loop) for path in curves.from_hatch(entity) for loop in path.sub_paths())]
    if kind in ("SOLID", "TRACE", "3DFACE"):
        return [_even_odd(iter([np.array([vertex.xyz[:2] for vertex in entity.wcs_vertices()])]))]
    if kind not in _CURVES or (kind == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline)):
        return None
    points = _points(curves.make_path(entity))
    if len(points) < 2:
        return []
    if kind.endswith("POLYLINE") and entity.has_width:
        return _wide(entity, points)
    return [shapely.LineString(points)]


def _wide(polyline: Any, points: RealArray) -> list[BaseGeometry]:
    if width := polyline.dxf.is_supported("const_width") and polyline.dxf.const_width:
        line = shapely.LinearRing(points) if polyline.closed else shapely.LineString(points)
        return [line.buffer(width / 2, cap_style="flat", join_style="mitre")]
    trace = TraceBuilder.from_polyline(polyline, segments=round(math.tau / _TURN))
    faces = trace.faces_wcs(polyline.ocs(), 0.0)
    return [_even_odd(iter([np.array([vertex.xyz[:2] for vertex in face])])) for face in faces]


def _even_odd(loops: Iterator[RealArray]) -> BaseGeometry:
    area = shapely.Polygon()
    for points in loops:
        if len(points) > 2:
            area ^= shapely.make_valid(shapely.Polygon(points), method="structure", keep_collapsed=False)
    return area


def _points(path: Any) -> RealArray:
    """The path as chords. ezdxf gives arcs and splines as Bézier curves; each is cut by how far it turns."""
    runs = [np.array([path.start.xyz[:2]])]
    for command in path:
        # A command holds its end first, and then its control points.
        controls = np.array([runs[-1][-1], *(point.xyz[:2] for point in (*command[1:], command[0]))])
        legs = np.diff(controls, axis=0) @ [1, 1j]
        legs = legs[legs != 0]
        chords = max(math.ceil(np.abs(np.angle(legs[1:] / legs[:-1])).sum() / _TURN - 1e-6), 1)
        t, degree = np.arange(1, chords + 1)[:, None] / chords, len(controls) - 1
        weights = [math.comb(degree, k) * t**k * (1 - t) ** (degree - k) for k in range(degree + 1)]
        runs.append(np.hstack(weights) @ controls)
    return np.concatenate(runs)
