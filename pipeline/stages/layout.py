"""The `layout` stage: draws the mask, reads it back, and writes the documents that go with it."""

import tempfile
from dataclasses import replace
from pathlib import Path

from layouts.cell import Process, Subcell, UnitCell
from layouts.export import write_mask
from layouts.limits import OptionError, check_options
from layouts.marks import printable
from layouts.options import MaskOptions
from metasurface_io.errors import InputError
from metasurface_io.files import write_atomically
from pipeline.context import Context
from pipeline.fabrication import tables as cells
from pipeline.records.design import Design
from pipeline.shop.order_sheet import order_sheet
from pipeline.shop.simulator_note import simulator_note
from pipeline.shop.text import ORDER_SHEET_FILE, SIMULATOR_NOTE_FILE
from pipeline.spec import Spec


def check_mask(spec: Spec, period: float, subcell: Subcell) -> None:
    """Raise InputError if unit cells of this size can't make the mask that the config asks for."""
    try:
        check_options(_options(spec), period, subcell.height, _process(spec), len(spec.sheets))
    except OptionError as error:
        raise InputError(spec.source, error.key, error.cause) from None


def layout(spec: Spec, design: Design, context: Context) -> Design:
    """Adds the checks, and the unit cell as measured on the GDSII file."""
    if context.folder is None:  # the verdict rests on a file read back, even when nobody keeps it
        with tempfile.TemporaryDirectory() as folder:
            return layout(spec, design, replace(context, folder=Path(folder)))
    assert design.cells is not None and design.atoms is not None, "layout follows retune"
    check_mask(spec, design.period, design.cells.subcell)

    context.progress("drawing and checking the mask")
    process, options = _process(spec), _options(spec)
    cell = UnitCell(design.period, design.cells.subcell, design.atoms)
    mask = write_mask(context.folder, cell, process, options, design.chosen.stack)
    # Only a table from a file can hold a calibrated bias.
    tables = cells.tables(spec, design) if spec.cells.tables else ()
    write_atomically(
        context.folder / ORDER_SHEET_FILE, order_sheet(spec, design, mask, process, options, tables)
    )
    write_atomically(context.folder / SIMULATOR_NOTE_FILE, simulator_note(spec, design, process))

    warnings = design.warnings
    if printable(spec.mask.label) != spec.mask.label:
        warnings += (
            f'The mask\'s font is ASCII and its label short, so it reads "{printable(spec.mask.label)}".',
        )
    return replace(design, drawn=mask.drawn, checks=mask.checks, warnings=tuple(dict.fromkeys(warnings)))


def _process(spec: Spec) -> Process:
    if spec.process is None:
        raise InputError(
            spec.source, "process", 'is missing; a mask needs [process] with min_gap, such as "3 um"'
        )
    return spec.process


def _options(spec: Spec) -> MaskOptions:
    """A mask with marks and no label of its own carries the design's name."""
    return replace(spec.mask, label=spec.mask.label or (spec.name if spec.mask.marks else ""))
