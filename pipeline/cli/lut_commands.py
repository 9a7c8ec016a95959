"""The `lut` commands. Like the rest of the command line, they import the numerical code only when run."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metasurface_io.streams import say

if TYPE_CHECKING:
    from pipeline.lut.sheet import TableSheet

app = typer.Typer(
    help="Compute a lookup table, or calibrate one.", no_args_is_help=True, rich_markup_mode=None
)


def _option(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description, show_default=False)


ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML config.", readable=False)]
TablePath = Annotated[Path, _option("TABLE.csv", "The table to write.")]
SheetNumber = Annotated[int | None, _option("N", "Which sheet of the stack. Default: 1.")]


@app.command()
def build(config: ConfigPath, out: TablePath, sheet: SheetNumber = None) -> None:
    """Compute the table for a config's stack, cell and process."""
    from pipeline.lut.building import write_computed_table
    from pipeline.lut.sheet import load_sheet

    chosen = load_sheet(config, sheet)
    _say(chosen, write_computed_table(chosen, out))


@app.command()
def calibrate(
    config: ConfigPath,
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA...", help="Exports, or folders of them.", readable=False)
    ],
    out: TablePath,
    parameter: Annotated[list[str] | None, _option("NAME", "The variable that is the atom's size.")] = None,
    atom: Annotated[list[str] | None, _option("KIND", "The kind of atom, as in cells.atoms.")] = None,
    unit: Annotated[str | None, _option("um", "The unit of sizes that have none.")] = None,
    offset: Annotated[str | None, _option("LENGTH", 'Air between the port and the stack, as "1 mm".')] = None,
    offset_below: Annotated[str | None, _option("LENGTH", "The same below it. Default: --offset.")] = None,
    incidence: Annotated[float | None, _option("DEGREES", "The angle, if the files don't say.")] = None,
    reference: Annotated[str | None, _option("IMPEDANCE", 'What S refers to: "50 ohm", or wave.')] = None,
    conjugate: Annotated[bool, typer.Option("--conjugate", help="The time factor is exp(-iwt).")] = False,
    trace: Annotated[str | None, _option("NAME", "The trace to use, as S22.")] = None,
    top_port: Annotated[str | None, _option("NAME", "The port on the lit side.")] = None,
    select: Annotated[list[str] | None, _option("NAME=VALUE", "Keep one value of a second variable.")] = None,
    sheet: SheetNumber = None,
) -> None:
    """Correct the table to simulated or measured files.

    Reads exports of HFSS, CST and COMSOL, Touchstone files and plain CSV. Give --atom and --parameter once,
    or once for each DATA in turn.
    """
    from meta_atom_lut.calibration.measurement import ExportOptions
    from pipeline.lut import calibrating
    from pipeline.lut.sheet import load_sheet

    chosen = load_sheet(config, sheet)
    options = ExportOptions(
        unit=unit,
        offset=chosen.length_option("--offset", offset),
        offset_below=chosen.length_option("--offset-below", offset_below),
        incidence=incidence,
        reference=calibrating.reference_option(reference),
        conjugate=conjugate,
        trace=trace,
        top_port=top_port,
        select=calibrating.selection_option(select or ()),
    )
    _say(chosen, calibrating.write_calibrated_table(chosen, data, out, options, atom or (), parameter or ()))


@app.command()
def coupons(
    config: ConfigPath,
    out: Annotated[Path, _option("DIR", "The folder to write.")],
    sizes: Annotated[int, _option("N", "Sizes of each kind of atom. Default: 6.")] = 6,
    side: Annotated[str | None, _option("LENGTH", "The side of a coupon. Default: 5 wavelengths.")] = None,
    sheet: SheetNumber = None,
) -> None:
    """Write cells to simulate, and a mask of them to measure."""
    from pipeline.lut.coupons import write_coupon_folder
    from pipeline.lut.sheet import load_sheet

    chosen = load_sheet(config, sheet)
    lines, passed = write_coupon_folder(chosen, out, sizes, chosen.length_option("--side", side))
    _say(chosen, lines)
    raise typer.Exit(0 if passed else 1)


def _say(sheet: "TableSheet", lines: Iterable[str]) -> None:
    say("\n".join([*(f"warning: {warning}" for warning in sheet.warnings), *lines]), sys.stdout)
