"""The `lut` commands. Like the rest of the command line, they import the numerical code only when run."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
    help="Compute a lookup table, or calibrate one.", no_args_is_help=True, rich_markup_mode=None
)

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML config.", readable=False)]
TablePath = Annotated[Path, typer.Option("--out", metavar="TABLE.csv", help="The table to write.")]


@app.command()
def build(config: ConfigPath, out: TablePath) -> None:
    """Compute the lookup table for the config's stack, cell and process."""
    from meta_atom_lut.build import build_table
    from meta_atom_lut.table_file import write_table
    from pipeline.cells import table_setups
    from pipeline.runner import load

    table = build_table(table_setups(load(config))[0])
    write_table(table, out)
    print(f"Wrote {out}: {len(table.rows)} rows.")
