"""Refuses, before any search, what the run could not finish. No design depends on these checks."""

import math

from metasurface_io.errors import InputError
from pipeline.fabrication.cell_plans import cell_plans, drawn_period
from pipeline.free_patches.choice import asks_for_free_patches, why_only_subcells
from pipeline.free_patches.geometry import height_range
from pipeline.spec import Stage
from pipeline.stages.choose_family import check_subcells, why_no_free_patches
from pipeline.stages.layout import check_mask
from pipeline.stages.plan import Plan
from pipeline.targets.feasibility import check_open_orders, check_targets


def check_before_work(plan: Plan) -> None:
    spec = plan.spec
    # Given sheets may be held to any demands.
    (check_targets if spec.needs_search else check_open_orders)(spec)
    if spec.wants_mask and plan.computed and plan.computed[0] != "layout":
        _check_metal(plan)


def _check_metal(plan: Plan) -> None:
    spec = plan.spec
    if skippable_stages(plan):
        heights = height_range(spec)
        check_mask(spec, drawn_period(spec), math.sqrt(heights.low * heights.high))
        return
    if asks_for_free_patches(spec):
        cause = "free patches need no sheet design or table, so run at least --until retune"
        if ruled_out := why_only_subcells(spec):
            cause = f"asks for free patches, which can't be designed when {ruled_out}"
        raise InputError(spec.source, "cells.atoms", cause)
    check_subcells(spec)
    check_mask(spec, drawn_period(spec), cell_plans(spec)[0].subcell.height)


def skippable_stages(plan: Plan) -> tuple[Stage, ...]:
    """Free patches, where the run may draw them, need none of the sheet's stages."""
    may_draw_patches = "retune" in plan.stages and not why_no_free_patches(plan.spec)
    return ("optimize", "discretize", "map") if may_draw_patches else ()
