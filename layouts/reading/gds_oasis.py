"""GDSII and OASIS, through gdstk. A damaged file can crash that library, so it runs in its own process."""

import os
import pickle
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import gdstk
import numpy as np
import shapely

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

GDSII_START, OASIS_START = b"\x00\x06\x00\x02", b"%SEMI-OASIS"

_OASIS_END = 256  # bytes of the last record, whose type is 2
_PATIENCE = 60  # s; a sound file of the largest size takes a few
_KLAYOUT_NOTES = "$$$CONTEXT_INFO$$$"  # a cell that places every parametric cell
_DAMAGED = "is damaged or cut short; export it again"
_CHILD = f"from {__name__} import _answer; _answer()"


def read(path: Path, cell: str | None, layer: str | None) -> FlatLayer:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", _CHILD],
            input=pickle.dumps((path, cell, layer)),
            capture_output=True,
            env=environment,
            timeout=_PATIENCE,
            check=True,
        )
    except (subprocess.CalledProcessError, subprocess.TimeoutExpired):
        raise InputError(None, None, _DAMAGED) from None
    answer = pickle.loads(child.stdout)
    if isinstance(answer, InputError):
        raise answer
    return answer


def _answer() -> None:
    try:
        answer: FlatLayer | InputError = read_in_this_process(*pickle.load(sys.stdin.buffer))
    except InputError as refusal:
        answer = refusal
    pickle.dump(answer, sys.stdout.buffer)


def read_in_this_process(path: Path, cell: str | None, layer: str | None) -> FlatLayer:
    library = _library(path)
    listed = [one for one in library.cells if one.name != _KLAYOUT_NOTES]
    for name, count in Counter(one.name for one in listed).most_common(1):
        if count > 1:
            raise InputError(None, None, f"has two cells named {name}")
    cells = {one.name: one for one in listed}
    placed = {reference.cell_name for one in listed for reference in one.references}
    name = choose_cell(cell, list(cells), [name for name in cells if name not in placed])

    def contents(name: str) -> CellContents:
        if name not in cells:
            raise InputError(None, None, f"places the cell {name}, but doesn't hold it; export all cells")
        return _contents(cells[name])

    hierarchy = Hierarchy(contents)
    layers = choose_layers(layer, name, hierarchy.vertex_counts(name), lambda key: (key.split("/")[0], key))
    return FlatLayer(name, layers, hierarchy.flatten(name, layers, library.unit), library.precision)


def _library(path: Path) -> Any:
    data = path.read_bytes()
    is_oasis = data.startswith(OASIS_START)
    if is_oasis and (data[-_OASIS_END:][:1] != b"\x02" or gdstk.oas_validate(path)[0] is False):
        raise InputError(None, None, _DAMAGED)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of records that hold no geometry, and of cells that may be unused
        library = gdstk.read_oas(path) if is_oasis else gdstk.read_gds(path)
    if not 0 < library.precision <= library.unit < np.inf:
        raise InputError(None, None, _DAMAGED)
    return library


def _contents(cell: Any) -> CellContents:
    contents, polygons = CellContents(), cell.polygons
    for path in cell.paths:
        if path.widths().any():
            polygons += path.to_polygons()
        else:
            contents.faults[f"{path.layers[0]}/{path.datatypes[0]}"] = (
                "has a path of no width, which is an open outline and no metal; give it a width, or remove it"
            )
    for polygon in polygons:
        if polygon.size > 2:
            layer = f"{polygon.layer}/{polygon.datatype}"
            contents.shapes.append(Shape(layer, shapely.Polygon(polygon.points), _copies(polygon.repetition)))
    for reference in cell.references:
        # Rounded, so that quarter turns are exact.
        cos, sin = np.round([np.cos(reference.rotation), np.sin(reference.rotation)], 15)
        mirror = -1 if reference.x_reflection else 1
        matrix = reference.magnification * np.array([[cos, sin], [-sin * mirror, cos * mirror]])
        contents.placements.append(
            Placement(reference.cell_name, matrix, np.array(reference.origin), _copies(reference.repetition))
        )
    return contents


def _copies(repetition: Any) -> Copies:
    return Copies(repetition.size, repetition.get_offsets) if repetition.size else Copies()
