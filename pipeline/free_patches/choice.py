"""Which family of mask to design: what the config leaves open, and whether the other could do better."""

from dataclasses import replace

from layouts.cell import Subcell
from layouts.free_patches import FREE_KIND
from metasurface_io.errors import InputError
from metasurface_io.units import format_length
from pipeline.fabrication.cell_plans import drawing_process
from pipeline.fabrication.refusals import check_drawable, check_solvable, is_film
from pipeline.free_patches.generations import geometries
from pipeline.free_patches.geometry import height_range, least_space, most_patches
from pipeline.free_patches.settings import PatchSettings
from pipeline.free_patches.standing import Standing
from pipeline.spec import Spec

MOST_FREE_PATCHES = 160  # in all sheets; the search's cost grows as the cube

# Narrow slots keep part of the electric field in the air, which spares up to this share of a slab's loss.
_LOSS_THAT_SLOTS_SPARE = 0.2
_MUCH_STRAY_POWER = 0.04


def why_only_subcells(spec: Spec) -> str | None:
    """What in the config rules out free patches, if anything."""
    cells = spec.cells
    causes = {
        "cells.table is given": bool(cells.tables),
        "cells.atoms names their atoms": any(kind != FREE_KIND for kind in cells.atoms or ()),
        "cells.meander_period is given": cells.meander_period is not None,
        "cells.isolation is 0": cells.isolation == 0,
        "retune is off": not spec.retune,
        "a sheet is given": any(sheet.is_given for sheet in spec.sheets),
        "a sheet must be inductive": any("inductive" in sheet.constraints for sheet in spec.sheets),
    }
    return next((cause for cause, holds in causes.items() if holds), None)


def asks_for_free_patches(spec: Spec) -> bool:
    """In resistive film the same atom also fills equal subcells, so there the choice stays open."""
    return spec.cells.atoms == (FREE_KIND,) and not all(is_film(spec, sheet) for sheet in spec.sheets)


def has_other_polarization(spec: Spec) -> bool:
    """Subcells act on the config's polarisation alone."""
    return any(target.polarization != spec.polarization for target in spec.targets)


def check_free_patches(spec: Spec, period: float) -> None:
    """Raise InputError if the search could not design them."""
    own = tuple(replace(target, polarization=spec.polarization) for target in spec.targets)
    check_drawable(replace(spec, targets=own))
    process, heights = drawing_process(spec), height_range(spec)
    if spec.cells.isolation and spec.cells.isolation < process.min_gap - process.grid / 2:
        cause = f"is below the smallest gap, {format_length(process.min_gap)}; widen it"
        raise InputError(spec.source, "cells.isolation", cause)
    rules = f"a {format_length(process.min_width)} width"
    if (spec.cells.count or 1) > most_patches(spec, period):
        cause = (
            f"{spec.cells.count or 1} patch(es) with {rules} and a {format_length(least_space(spec))} space "
            f"leave no room in a period of {format_length(period)}; use fewer, or a finer process"
        )
        raise InputError(spec.source, "cells", cause)
    if heights.low < process.min_gap + process.min_width + process.grid / 2:
        cause = (
            f"no patch fits a cell {format_length(heights.low)} high, under {rules} and a "
            f"{format_length(process.min_gap)} gap; use a taller cell or a finer process"
        )
        raise InputError(spec.source, "cells", cause)
    fewest = geometries(spec, period, PatchSettings())[0]
    check_solvable(
        spec, fewest.count, Subcell(period / fewest.count, heights.high, process.min_gap, 0.0, "y")
    )
    if fewest.patches > MOST_FREE_PATCHES:
        cause = (
            f"{fewest.patches} free patches in all are more than the search's {MOST_FREE_PATCHES}; "
            "give a smaller count or period"
        )
        raise InputError(spec.source, "cells.count" if spec.cells.count else "period", cause)


def why_no_subcells(patches: Standing, settings: PatchSettings) -> str | None:
    """Why equal subcells could gain little on these patches; None if they are worth designing.

    They add meanders and inductive strips. Those reach responses that patches may lack, and spare a little
    of a slab's loss, but no more.
    """
    if patches.loss_explains:
        if 1 < patches.error <= 1 / (1 - _LOSS_THAT_SLOTS_SPARE):
            return None
        return "nearly all the power that they miss is lost in the materials, as it would be with any mask"
    if patches.error > settings.comfortable or patches.shortfall - patches.lost > _MUCH_STRAY_POWER:
        return None
    return "they meet the targets with a margin"
