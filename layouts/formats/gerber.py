"""Gerber X2 regions in millimetres, to 1 nm: a file for each layer, and the board's outline."""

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

_MILLIMETRE = 1e-3
_FORMAT = "%FSLAX46Y46*%\n%MOMM*%\n%LPD*%\n%ADD10C,0.100000*%\nD10*\nG01*\n"
_BLOCK = re.compile(r"%SR(?:X(\d+)Y(\d+)I([\d.]+)J([\d.]+))?\*%")
_REGION = re.compile(r"G36\*(.*?)G37\*", re.DOTALL)
_POINT = re.compile(r"X(-?\d+)Y(-?\d+)D0[12]\*")


def layer_path(path: Path, layer: int) -> Path:
    if layer == LABEL_LAYER:
        return path.with_stem(f"{path.stem}_label")
    role = f"sheet{layer}" if layer < LABEL_LAYER else f"marks{layer - LABEL_LAYER}"
    return path.with_stem(f"{path.stem}_{role}")


def board_outline(drawing: Drawing) -> tuple[float, float, float, float]:
    """Left, bottom, right and top, in metres."""
    left, bottom, right, top = (steps * drawing.grid for steps in drawing.bounds())
    return left - BOARD_MARGIN, bottom - BOARD_MARGIN, right + BOARD_MARGIN, top + BOARD_MARGIN


def write(drawing: Drawing, path: Path) -> list[Path]:
    paths = []
    for layer in drawing.layers:
        if layer < LABEL_LAYER:
            function = f"Copper,L{layer},{'Top' if layer == 1 else 'Inr'}"
        else:
            function = (
                "Legend,Top"
                if layer == LABEL_LAYER
                else f"Other,Alignment marks of sheet {layer - LABEL_LAYER}"
            )
        polarity = "Negative" if drawing.inverted and layer < LABEL_LAYER else "Positive"
        attributes = f"%TF.FileFunction,{function}*%\n%TF.FilePolarity,{polarity}*%\n"
        paths.append(layer_path(path, layer))
        write_atomically(paths[-1], f"{attributes}{_FORMAT}{_layer_text(drawing, layer)}M02*\n")

    left, bottom, right, top = board_outline(drawing)
    corners = np.array([(left, bottom), (right, bottom), (right, top), (left, top)]) / NANOMETRE
    paths.append(path.with_stem(f"{path.stem}_outline"))
    write_atomically(paths[-1], f"%TF.FileFunction,Profile,NP*%\n{_FORMAT}{_contour(corners)}M02*\n")
    return paths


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
            lines += [f"G36*\n{_contour((ring + offset) * scale)}G37*\n" for ring in rings]
        if repeated:
            lines.append("%SR*%\n")
    return "".join(lines)


def _contour(nanometres: Points) -> str:
    first, *others = (f"X{x}Y{y}" for x, y in np.rint(nanometres).astype(np.int64).tolist())
    return f"{first}D02*\n" + "".join(f"{point}D01*\n" for point in (*others, first))


def read(paths: list[Path], grid: float) -> Drawing:
    """Reads the part of the format that `write` uses. The outline is checked to enclose the rest."""
    *layer_paths, outline_path = paths
    cells, top = {}, Cell()
    for path in layer_paths:
        layer = _layer_number(path)
        pieces = _BLOCK.split(_body(path))
        headers = [(None,) * 4, *zip(*(pieces[index::5] for index in range(1, 5)), strict=True)]
        for (columns, rows, *pitch), body in zip(headers, pieces[::5], strict=True):
            rings = [_ring(region, grid) for region in _REGION.findall(body)]
            if columns is None or rows is None:
                top.layers.setdefault(layer, []).extend(rings)
            else:
                name = f"BLOCK_{len(cells)}"
                cells[name] = Cell({layer: rings})
                top.arrays.append(
                    Array(name, (0, 0), (int(columns), int(rows)), to_pair(pitch, _MILLIMETRE, grid))
                )
    drawing = Drawing(grid, {**cells, TOP_CELL: top})
    outline, bounds = _ring(_body(outline_path), grid), drawing.bounds()
    if (outline.min(axis=0) >= bounds[:2]).any() or (outline.max(axis=0) <= bounds[2:]).any():
        raise ValueError("the board outline cuts through the pattern")
    return drawing


def _layer_number(path: Path) -> int:
    role = path.stem.rpartition("_")[2]
    if role == "label":
        return LABEL_LAYER
    return (
        int(role.removeprefix("sheet"))
        if role.startswith("sheet")
        else LABEL_LAYER + int(role.removeprefix("marks"))
    )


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
