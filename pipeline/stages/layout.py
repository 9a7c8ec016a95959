"""The `layout` stage: draws the mask, reads it back, and writes the documents that go with it."""

import tempfile
from dataclasses import replace
from pathlib import Path

from layouts.cell import Process
from layouts.export import write_mask
from layouts.limits import OptionError, check_options
from layouts.marks import printable
from layouts.options import MaskOptions
from metasurface_io.errors import InputError
from pipeline.context import Context
from pipeline.fabrication.tables import tables
from pipeline.records.findings import Finding
from pipeline.records.stage_results import LaidOut, Retuned
from pipeline.shop.order_sheet import order_sheet
from pipeline.shop.simulator_note import simulator_note
from pipeline.spec import Spec


def check_mask(spec: Spec, period: float, height: float) -> None:
    """Raise InputError if unit cells of this size can't make the mask that the config asks for."""
    try:
        check_options(_options(spec), period, height, _process(spec), len(spec.sheets))
    except OptionError as error:
        raise InputError(spec.source, error.key, error.cause) from None


def layout(spec: Spec, metal: Retuned, context: Context) -> LaidOut:
    if context.folder is None:  # the verdict rests on a file read back, even when nobody keeps it
        with tempfile.TemporaryDirectory() as folder:
            return layout(spec, metal, replace(context, folder=Path(folder)))
    check_mask(spec, metal.cell.period, metal.cell.subcell.height)

    context.progress("drawing and checking the mask")
    process, options = _process(spec), _options(spec)
    mask = write_mask(context.folder, metal.cell, process, options, metal.stack)
    # Only a table from a file can hold a calibrated bias.
    used = tables(spec, metal.mapped.cells, metal.stack) if metal.mapped and spec.cells.tables else ()
    label = printable(spec.mask.label)
    return LaidOut(
        metal,
        mask.drawn,
        mask.checks,
        order_sheet(spec.name, metal.stack, mask, process, options, used),
        simulator_note(spec, metal.stack, metal.cell, process),
        metal.findings + (Finding.of("label_changed", label=label),) * (label != spec.mask.label),
    )


def _process(spec: Spec) -> Process:
    if spec.process is None:
        raise InputError(
            spec.source, "process", 'is missing; a mask needs [process] with min_gap, such as "3 um"'
        )
    return spec.process


def _options(spec: Spec) -> MaskOptions:
    """A mask with marks and no label of its own carries the design's name."""
    return replace(spec.mask, label=spec.mask.label or (spec.name if spec.mask.marks else ""))
