"""One layer of one cell of a user's GDSII, OASIS or DXF file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from layouts.reading import gds_oasis
from layouts.reading.hierarchy import FlatLayer
from layouts.reading.outlines import drawn_area, without_cracks
from metasurface_io.errors import InputError

MOST_BYTES = 100_000_000

_SNIFFED_BYTES = 65_536
_UNREAD_FORMATS = {
    b"AC10": "is a DWG file; save it as DXF",
    b"\x1f\x8b": "is compressed; unpack it",
    b"PK\x03\x04": "is an archive; unpack it",
}


@dataclass(frozen=True)
class LayoutShapes:
    polygons: BaseGeometry  # in metres, where the file has them; they may overlap
    cell: str
    layers: tuple[str, ...]  # several if they are datatypes of one layer
    step: float  # m, the file's database unit; 0 if it has none
    doubtful_holes: int  # outlines that lie within another but touch it, and were taken as filled


def read_layout(
    path: Path, cell: str | None = None, layer: str | None = None, unit: float | None = None
) -> LayoutShapes:
    """The defaults are the only top cell, the only layer and the file's own unit. Content decides the format.

    The key of an InputError is the argument that would mend it, if there is one.
    """
    try:
        with np.errstate(all="ignore"):  # coordinates that are not finite are refused
            flat = _flat_layer(path, cell, layer, unit)
        polygons, doubtful = drawn_area(flat.shapes)
    except InputError as error:
        raise InputError(path, error.key, error.cause) from None
    except FileNotFoundError:
        raise InputError(path, None, "no such file; paths are relative to the config") from None
    except OSError as error:
        raise InputError(path, None, f"cannot be read: {error.strerror}") from None
    if not polygons:
        raise InputError(path, None, f"the shapes on layer {flat.layers[0]} of {flat.cell} have no area")
    whole = shapely.GeometryCollection(without_cracks(polygons, flat.step))
    return LayoutShapes(whole, flat.cell, flat.layers, flat.step, doubtful)


def _flat_layer(path: Path, cell: str | None, layer: str | None, unit: float | None) -> FlatLayer:
    if path.exists() and not path.is_file():
        raise InputError(None, None, "is not a file")
    with path.open("rb") as file:
        head = file.read(_SNIFFED_BYTES)
    if head.startswith((gds_oasis.GDSII_START, gds_oasis.OASIS_START)):
        _check_size(path, MOST_BYTES)
        if unit is not None:
            raise InputError(None, "unit", "has a unit of its own; `unit` is for DXF files, so remove it")
        return gds_oasis.read(path, cell, layer)
    for start, cause in _UNREAD_FORMATS.items():
        if head.startswith(start):
            raise InputError(None, None, cause)
    if b"SECTION" in head.replace(b"\0", b""):
        from layouts.reading import dxf  # ezdxf takes half a second to import

        _check_size(path, dxf.MOST_BYTES)
        return dxf.read(path, cell, layer, unit)
    raise InputError(None, None, "is no GDSII, OASIS or DXF file" if head else "is empty")


def _check_size(path: Path, most_bytes: int) -> None:
    if path.stat().st_size > most_bytes:
        raise InputError(None, None, f"is larger than the limit of {most_bytes / 1e6:g} MB; export one cell")
