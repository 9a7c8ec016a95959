"""The `optimize` stage: finds the g_m. For a mask it plans the cells, and keeps to what they can draw."""

import math
from dataclasses import replace

from pipeline.context import Context
from pipeline.records.design import CellPlan, Design
from pipeline.spec import Spec
from pipeline.stages.plan import needs_search, wants_mask
from pipeline.synthesis.search import SearchResult, search
from pipeline.targets.judge import judge, worst_excess
from scattering.sheets.mode_matching import SheetModel

_PLANS_SEARCHED = 3
SHEET_MISSED = (
    "No sheet that these atoms can draw was found to meet the targets. A finer process, longer subcells, "
    "a free thickness or another seed may help."
)


def optimize(spec: Spec, context: Context) -> Design:
    if not wants_mask(spec):
        return _design(spec.period, search(spec, spec.period, None, context), None)
    # A sheet design needs none of the geometry libraries.
    from pipeline.fabrication.cell_plans import cell_plans, drawing_process, drawn_period
    from pipeline.fabrication.refusals import check_drawable, check_fits
    from pipeline.fabrication.tables import mask_limits
    from pipeline.stages.layout import check_mask

    check_drawable(spec)
    period, plans = drawn_period(spec), cell_plans(spec)
    check_fits(spec, plans[0], drawing_process(spec))
    check_mask(spec, period, plans[0].subcell)
    best, least = None, math.inf
    for plan in plans[: _PLANS_SEARCHED if needs_search(spec) else 1]:
        context.progress("computing the lookup table")
        design = _design(period, search(spec, period, mask_limits(spec, plan), context), plan)
        error = _error(spec, design)
        worth_going_on = 1 < error < 0.8 * least
        if best is None or error < least:
            best, least = design, error
        if design.interrupted:
            return replace(best, interrupted=True)
        if not worth_going_on:
            break
    assert best is not None
    return replace(best, warnings=(SHEET_MISSED,)) if least > 1 and needs_search(spec) else best


def _error(spec: Spec, design: Design) -> float:
    """The worst, in units of accept."""
    model = SheetModel(design.chosen.stack, design.period, design.chosen.profiles, spec.frequency)
    return worst_excess(judge(spec.targets, spec.accept, model))


def _design(period: float, found: SearchResult, plan: CellPlan | None) -> Design:
    best, *others = found.candidates
    return Design(period, best, tuple(others), plan, found.interrupted, warnings=found.warnings)
