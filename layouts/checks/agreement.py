"""Whether two drawings hold exactly the same polygons, however each nests or repeats them."""

from collections import defaultdict

import numpy as np

from layouts.drawing import Array, Drawing
from layouts.grid import Points

# x, y, columns, rows, pitch along x and along y
_Lattice = tuple[float, float, int, int, float, float]

_MAX_EXPANDED = 1_000_000  # copies of one shape that are compared one by one when the arrays differ


def differences(drawing: Drawing, reference: Drawing) -> list[str]:
    """A sentence for each layer that differs."""
    faults = []
    for layer in sorted({*drawing.layers, *reference.layers}):
        found, wanted = _placements(drawing, layer), _placements(reference, layer)
        wrong = sum(not _same_places(found[shape], wanted[shape]) for shape in {*found, *wanted})
        if wrong:
            faults.append(f"on layer {layer}, {wrong} of the shapes are missing, extra or moved")
    return faults


def _placements(drawing: Drawing, layer: int) -> dict[bytes, list[_Lattice]]:
    """Where each distinct shape's lower left corner is repeated."""
    places: dict[bytes, list[_Lattice]] = defaultdict(list)
    shapes: dict[bytes, bytes] = {}
    for rings, array in drawing.blocks(layer):
        period, height = (
            step if count > 1 else 0 for step, count in zip(array.pitch, array.counts, strict=True)
        )
        for ring in rings:
            corner = ring.min(axis=0)
            outline = ring - corner
            spelling = outline.tobytes()
            if spelling not in shapes:
                shapes[spelling] = _canonical(outline)
            x, y = (corner + array.origin).tolist()
            places[shapes[spelling]].append((x, y, *array.counts, period, height))
    return places


def _canonical(ring: Points) -> bytes:
    """The same for any start, direction and number of vertices along straight edges."""
    before, after = ring - np.roll(ring, 1, axis=0), np.roll(ring, -1, axis=0) - ring
    corners = [
        tuple(point) for point in ring[before[:, 0] * after[:, 1] != before[:, 1] * after[:, 0]].tolist()
    ]
    start = corners.index(min(corners)) if corners else 0
    forward = corners[start:] + corners[:start]
    return np.array(min(forward, forward[:1] + forward[:0:-1])).tobytes()


def _same_places(found: list[_Lattice], wanted: list[_Lattice]) -> bool:
    if sorted(found) == sorted(wanted):
        return True
    copies = [sum(lattice[2] * lattice[3] for lattice in lattices) for lattices in (found, wanted)]
    return copies[0] == copies[1] <= _MAX_EXPANDED and _expanded(found) == _expanded(wanted)


def _expanded(lattices: list[_Lattice]) -> list[list[float]]:
    points: list[list[float]] = []
    for x, y, columns, rows, period, height in lattices:
        single = columns * rows == 1
        points += (
            [[x, y]] if single else Array("", (x, y), (columns, rows), (period, height)).offsets().tolist()
        )
    return sorted(points)
