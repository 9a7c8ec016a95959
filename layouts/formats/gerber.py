"""Gerber X2 regions in millimetres, to 1 nm: a file for each layer, the ground and the board's outline."""

import re
from pathlib import Path

import numpy as np

from layouts.drawing import LABEL_LAYER, TOP_CELL, Array, Cell, Drawing
from layouts.formats.units import NANOMETRE, to_pair, to_steps
from layouts.grid import Points
from metasurface_io.files import write_atomically

# Not every viewer knows step and repeat, so a layer is written out in full up to about 2.5 MB.
MAX_FLAT_VERTICES = 100_000
BOARD_MARGIN = 2e-3  # m, from the outermost feature to the outline
_GROUND_MARGIN = 1.5e-3  # m, to the ground's edge, which keeps clear of the router

_MILLIMETRE = 1e-3
_FORMAT = "%FSLAX46Y46*%\n%MOMM*%\n%LPD*%\n%ADD10C,0.100000*%\nD10*\nG01*\n"
_BLOCK = re.compile(r"%SR(?:X(\d+)Y(\d+)I([\d.]+)J([\d.]+))?\*%")
_REGION = re.compile(r"G36\*(.*?)G37\*", re.DOTALL)
_POINT = re.compile(r"X(-?\d+)Y(-?\d+)D0[12]\*")


def board_outline(drawing: Drawing, margin: float = BOARD_MARGIN) -> tuple[float, float, float, float]:
    """Left, bottom, right and top, in metres."""
    left, bottom, right, top = (steps * drawing.grid for steps in drawing.bounds())
    return left - margin, bottom - margin, right + margin, top + margin


def write(drawing: Drawing, path: Path) -> list[Path]:
    """The layers' files, then the ground's if there is one, and last the outline's."""
    stack = drawing.stack
    sheets = max((layer for layer in drawing.layers if layer < LABEL_LAYER), default=0)
    planes = stack.sheet_planes if stack else range(sheets)
    # A board's faces count as copper layers even when bare: metal under one slab is L2.
    coppers = sorted({0, *planes, len(stack.slabs) if stack else 0})
    files = {}
    for layer in drawing.layers:
        if layer < LABEL_LAYER:
            role, attributes = f"sheet{layer}", _copper(planes[layer - 1], coppers, drawing.inverted)
        elif layer == LABEL_LAYER:
            role, attributes = "label", _attributes("Legend,Top")
        else:
            role, attributes = f"marks{layer - LABEL_LAYER}", _attributes("Other,Alignment marks")
        files[role] = attributes, _layer_text(drawing, layer)
    if stack and stack.grounded:  # a board shop strips any side that has no file
        files["ground"] = _copper(coppers[-1], coppers), _region(_surround(drawing, _GROUND_MARGIN))
    files["outline"] = _attributes("Profile,NP"), _contour(_surround(drawing, BOARD_MARGIN))

    paths = [path.with_stem(f"{path.stem}_{role}") for role in files]
    for target, (attributes, body) in zip(paths, files.values(), strict=True):
        write_atomically(target, f"{attributes}{_FORMAT}{body}M02*\n")
    return paths


def _attributes(function: str, negative: bool = False) -> str:
    """In the format's comment form, which readers older than X2 pass over where they would refuse %TF."""
    polarity = "Negative" if negative else "Positive"
    return f"G04 #@! TF.FileFunction,{function}*\nG04 #@! TF.FilePolarity,{polarity}*\n"


def _copper(plane: int, coppers: list[int], negative: bool = False) -> str:
    """A plane is the number of slabs above it."""
    number = coppers.index(plane) + 1
    side = "Top" if number == 1 else "Bot" if number == len(coppers) else "Inr"
    return _attributes(f"Copper,L{number},{side}", negative)


def _surround(drawing: Drawing, margin: float) -> Points:
    left, bottom, right, top = board_outline(drawing, margin)
    return np.array([(left, bottom), (right, bottom), (right, top), (left, top)]) / NANOMETRE


def _layer_text(drawing: Drawing, layer: int) -> str:
    blocks = list(drawing.blocks(layer))
    flat = sum(array.copies * sum(map(len, rings)) for rings, array in blocks) <= MAX_FLAT_VERTICES
    scale = round(drawing.grid / NANOMETRE)
    lines = []
    for rings, array in blocks:
        repeated = array.copies > 1 and not flat
        if repeated:
            period, height = (steps * drawing.grid / _MILLIMETRE for steps in array.pitch)
            lines.append(f"%SRX{array.counts[0]}Y{array.counts[1]}I{period:.6f}J{height:.6f}*%\n")
        for offset in [array.origin] if repeated else array.offsets():
            lines += [_region((ring + offset) * scale) for ring in rings]
        if repeated:
            lines.append("%SR*%\n")
    return "".join(lines)


def _region(nanometres: Points) -> str:
    return f"G36*\n{_contour(nanometres)}G37*\n"


def _contour(nanometres: Points) -> str:
    first, *others = (f"X{x}Y{y}" for x, y in np.rint(nanometres).astype(np.int64).tolist())
    return f"{first}D02*\n" + "".join(f"{point}D01*\n" for point in (*others, first))


def read(paths: list[Path], grid: float) -> Drawing:
    """Reads the part of the format that `write` uses. The outline and the ground must enclose the rest."""
    cells: dict[str, Cell] = {}
    top, surrounds = Cell(), {}
    for path in paths:
        role = path.stem.rpartition("_")[2]
        if role in ("ground", "outline"):
            surrounds[role] = _ring(_body(path), grid)
            continue
        layer = _layer_number(role)
        pieces = _BLOCK.split(_body(path))  # text, then four fields and the text of each block
        headers = [(None,) * 4, *zip(*(pieces[index::5] for index in range(1, 5)), strict=True)]
        for (columns, rows, *pitch), body in zip(headers, pieces[::5], strict=True):
            rings = [_ring(region, grid) for region in _REGION.findall(body)]
            if columns is None or rows is None:
                top.layers.setdefault(layer, []).extend(rings)
            else:
                name, counts = f"BLOCK_{len(cells)}", (int(columns), int(rows))
                cells[name] = Cell({layer: rings})
                top.arrays.append(Array(name, (0, 0), counts, to_pair(pitch, _MILLIMETRE, grid)))
    drawing = Drawing(grid, {**cells, TOP_CELL: top})
    bounds = drawing.bounds()
    for role, ring in surrounds.items():
        if (ring.min(axis=0) >= bounds[:2]).any() or (ring.max(axis=0) <= bounds[2:]).any():
            raise ValueError(f"the {role} does not enclose the pattern")
    return drawing


def _layer_number(role: str) -> int:
    if role.startswith("sheet"):
        return int(role.removeprefix("sheet"))
    return LABEL_LAYER + (0 if role == "label" else int(role.removeprefix("marks")))


def _body(path: Path) -> str:
    text = path.read_text(encoding="ascii")
    if _FORMAT not in text or not text.endswith("M02*\n"):
        raise ValueError(f"{path.name} lacks its header or its end")
    return text


def _ring(contour: str, grid: float) -> Points:
    points = _POINT.findall(contour)
    if len(points) < 4 or points[0] != points[-1]:
        raise ValueError("a contour is not closed")
    return to_steps(points[:-1], NANOMETRE, grid)
