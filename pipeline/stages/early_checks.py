"""Refuses, before any search, what the run could not finish. No design depends on these checks."""

from pipeline.fabrication.cell_plans import cell_plans, drawing_process, drawn_period
from pipeline.fabrication.refusals import check_drawable, check_fits
from pipeline.spec import Spec
from pipeline.stages.layout import check_mask
from pipeline.stages.plan import Plan
from pipeline.targets.feasibility import check_open_orders, check_targets


def check_before_work(plan: Plan) -> None:
    spec = plan.spec
    # Given sheets may be held to any demands.
    (check_targets if spec.needs_search else check_open_orders)(spec)
    if spec.wants_mask and "optimize" in plan.computed:
        check_subcells(spec)


def check_subcells(spec: Spec) -> None:
    check_drawable(spec)
    first = cell_plans(spec)[0]
    check_fits(spec, first, drawing_process(spec))
    check_mask(spec, drawn_period(spec), first.subcell.height)
