"""Mask file formats, a module each: `write` turns a Drawing into files and `read` turns them back."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from layouts.drawing import Drawing
from layouts.formats import dxf, gds_oasis, gerber
from layouts.options import MaskFormat


@dataclass(frozen=True)
class Format:
    title: str
    suffix: str
    write: Callable[[Drawing, Path], list[Path]]
    read: Callable[[list[Path], float], Drawing]  # raises ValueError, OSError or RuntimeError on a bad file


FORMATS: dict[MaskFormat, Format] = {
    "gds": Format("GDSII", ".gds", gds_oasis.write, gds_oasis.read),
    "oas": Format("OASIS", ".oas", gds_oasis.write, gds_oasis.read),
    "dxf": Format("DXF", ".dxf", dxf.write, dxf.read),
    "gerber": Format("Gerber", ".gbr", gerber.write, gerber.read),
}
