"""Reports of Ansys HFSS: a row for each point (long), or a column for each variation (wide)."""

import re
from pathlib import Path

from meta_atom_lut.readers.columns import read_columns
from meta_atom_lut.readers.tidy import Curve

_TRACE_WITH_UNIT = re.compile(r"\bSt?\([^()\n]{3,130}\)\)? \[\w*\]", re.IGNORECASE)


def recognises(path: Path, head: str) -> bool:
    return _TRACE_WITH_UNIT.search(head) is not None


def read(path: Path, text: str) -> list[Curve]:
    """A wide label ends in its variation, ` - w='3um'`, which is taken off as from any label."""
    return read_columns(path, text)
