"""`lut build`: the computed table, as a file."""

from collections import Counter
from pathlib import Path

from meta_atom_lut.build import build_table
from meta_atom_lut.table import Table
from meta_atom_lut.table_file import write_table
from metasurface_io.errors import InputError
from pipeline.lut.sheet import TableSheet


def computed_table(sheet: TableSheet) -> Table:
    table = build_table(sheet.setup)
    if not table.rows:
        cause = "no atom stays below its own resonance in this subcell; make it shorter along E"
        raise InputError(sheet.spec.source, "cells", cause)
    return table


def write_computed_table(sheet: TableSheet, out: Path) -> list[str]:
    """Returns the lines to print."""
    sheet.check_not_an_input(out)
    table = computed_table(sheet)
    write_table(table, out)
    counts = Counter(row.atom.kind for row in table.rows)
    rows = " and ".join(f"{count} {kind} rows" for kind, count in counts.items())
    return [f"Wrote {out}: {rows}, for {sheet.describe_cell()}."]
