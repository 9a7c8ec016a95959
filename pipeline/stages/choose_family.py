"""The `retune` stage: designs the metal as equal subcells or as free patches, and keeps the better."""

from collections.abc import Callable
from dataclasses import replace

from metasurface_io.errors import InputError
from pipeline.context import Context
from pipeline.fabrication.cell_plans import cell_plans, drawing_process, drawn_period
from pipeline.fabrication.refusals import check_drawable, check_fits
from pipeline.free_patches import choice
from pipeline.free_patches.search import search_patches
from pipeline.free_patches.settings import PatchSettings
from pipeline.records.findings import Finding
from pipeline.records.stage_results import Mapped, Retuned
from pipeline.spec import Spec
from pipeline.stages.retune import retune


def draw_better_family(spec: Spec, mapped: Callable[[], Mapped], context: Context) -> Retuned:
    """`mapped` runs the sheet's stages, which only subcells need."""
    if cause := why_no_free_patches(spec):
        return replace(retune(spec, mapped(), context), reason=f"Equal subcells were drawn: {cause}.")

    settings = PatchSettings()
    design = search_patches(spec, drawn_period(spec), context, settings)
    patches = Retuned(design.stack, design.cell, error=design.standing.error, interrupted=design.interrupted)
    if design.standing.error > 1 and not design.interrupted:
        missed = Finding("too_lossy") if design.standing.loss_explains else Finding("patches_missed")
        patches = replace(patches, findings=(missed,))
    if cause := _why_only_free_patches(spec):
        return replace(patches, reason=f"Free patches were drawn: {cause}.")
    if design.interrupted:
        return replace(patches, reason="Free patches were being designed; equal subcells were not tried.")
    if cause := choice.why_no_subcells(design.standing, settings):
        return replace(patches, reason=f"Free patches were drawn, and equal subcells not tried: {cause}.")

    context.progress(f"free patches reach {design.standing.error:.2g} × accept; trying equal subcells")
    try:
        subcells = retune(spec, mapped(), context)
    except InputError as error:
        return replace(patches, reason=f"Free patches were drawn: equal subcells can't be ({error.cause}).")
    except KeyboardInterrupt:
        return replace(
            patches, interrupted=True, reason="Free patches were designed; subcells were cut short."
        )
    named = {"free patches": patches, "equal subcells": subcells}
    better, worse = sorted(named, key=lambda name: named[name].error)
    reason = (
        f"{better.capitalize()} were drawn: their worst error is {named[better].error:.3g} × `accept`, "
        f"and that of {worse} {named[worse].error:.3g}."
    )
    return replace(named[better], reason=reason)


def why_no_free_patches(spec: Spec) -> str | None:
    """None if they will be designed. Raises InputError if they can't be, and nothing else would do."""
    if cause := choice.why_only_subcells(spec):
        return cause
    try:
        choice.check_free_patches(spec, drawn_period(spec))
    except InputError as error:
        if choice.asks_for_free_patches(spec) or choice.has_other_polarization(spec):
            raise
        return f"free patches can't be ({error.cause})"
    return None


def check_subcells(spec: Spec) -> None:
    check_drawable(spec)
    check_fits(spec, cell_plans(spec)[0], drawing_process(spec))


def _why_only_free_patches(spec: Spec) -> str | None:
    if choice.asks_for_free_patches(spec):
        return "cells.atoms asks for them"
    if choice.has_other_polarization(spec):
        return f"equal subcells act on {spec.polarization} alone"
    try:
        check_subcells(spec)
    except InputError as error:
        return f"equal subcells can't be ({error.cause})"
    return None
