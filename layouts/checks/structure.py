"""What mask writers and simulators demand of a file's polygons, names and hierarchy."""

import re
from collections.abc import Iterator

import numpy as np
import shapely

from layouts.aperture import MAX_REPEATS
from layouts.drawing import LAST_LAYER, Drawing
from layouts.fracture import MAX_VERTICES
from layouts.grid import Points
from layouts.limits import MAX_ARRAYS
from layouts.options import Check

_NAME = re.compile(r"[A-Z0-9_]{1,32}")


def check_structure(drawing: Drawing, top: str) -> list[Check]:
    rings = [
        (name, ring)
        for name, cell in drawing.cells.items()
        for layer in cell.layers.values()
        for ring in layer
    ]
    invalid = [f"a polygon in {name} {fault}" for name, ring in rings if (fault := _polygon_fault(ring))]
    most = max((len(ring) for _, ring in rings), default=0)
    names = [
        f'"{name}" is not allowed' for name in drawing.cells if not _NAME.fullmatch(name) or name == "MAIN"
    ]
    return [
        verdict("polygons", invalid, f"all {len(rings)} are simple and on the grid"),
        Check("vertices", most <= MAX_VERTICES, f"at most {most} in a polygon, limit {MAX_VERTICES}"),
        verdict("names", names, f"all {len(drawing.cells)} are up to 32 of A-Z, 0-9 and _"),
        verdict(
            "hierarchy", list(_hierarchy_faults(drawing, top)), f"one top cell, {top}, with plain arrays"
        ),
    ]


def verdict(name: str, faults: list[str], otherwise: str) -> Check:
    """A check that passes when there are no faults, and names the first when there are."""
    more = f", and {len(faults) - 1} more" if len(faults) > 1 else ""
    return Check(name, not faults, faults[0] + more if faults else otherwise)


def _polygon_fault(ring: Points) -> str | None:
    if len(ring) < 3:
        return "has no area"
    if (ring != np.rint(ring)).any():
        return "is off the grid"
    if (ring == np.roll(ring, 1, axis=0)).all(axis=1).any():
        return "repeats a vertex"
    return None if shapely.Polygon(ring).is_valid else "crosses or touches itself"


def _hierarchy_faults(drawing: Drawing, top: str) -> Iterator[str]:
    if drawing.top_cells != [top]:
        yield f"the top cells are {', '.join(drawing.top_cells)}, not just {top}"
    yield from (
        f"layer {layer} is not in 1-{LAST_LAYER}" for layer in drawing.layers if not 1 <= layer <= LAST_LAYER
    )
    for name, cell in drawing.cells.items():
        if len(cell.arrays) > MAX_ARRAYS:
            yield f"{name} has over {MAX_ARRAYS} references"
        for array in cell.arrays:
            if max(array.counts) > MAX_REPEATS:
                yield f"an array in {name} has over {MAX_REPEATS} rows or columns"
            if any(steps % 1 for steps in (*array.origin, *array.pitch)):
                yield f"a reference in {name} is off the grid"
