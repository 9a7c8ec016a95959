"""The `retune` stage: sizes the atoms on the full-wave model, falling back on other starts if it must."""

from dataclasses import replace
from functools import partial

from layouts.atoms import KINDS
from metasurface_io.errors import InputError
from metasurface_io.units import format_length
from pipeline.context import Context
from pipeline.fabrication.cell_plans import cell_plans
from pipeline.fabrication.metal_model import shaped_atoms
from pipeline.fabrication.tables import tables
from pipeline.records.findings import Finding, has, without
from pipeline.records.stage_results import CellPlan, Mapped, Optimized, Retuned
from pipeline.retuning.anchoring import on_real_shapes
from pipeline.retuning.metal_problem import MetalProblem
from pipeline.retuning.own_response import own_response
from pipeline.retuning.settings import SETTINGS
from pipeline.retuning.tuning import Tuned, tune
from pipeline.spec import Spec
from pipeline.stages.discretize import discretize
from pipeline.stages.map import extrapolations, map_atoms
from pipeline.synthesis.robustness import brittleness


def retune(spec: Spec, mapped: Mapped, context: Context) -> Retuned:
    retuned = Retuned(mapped.stack, mapped.cell, mapped, findings=mapped.findings)
    if targets := spec.retune and (spec.targets or own_response(spec, mapped.sheets)):
        retuned = _best_attempt(replace(spec, targets=targets), mapped, context)
    start, findings = retuned.mapped or mapped, retuned.findings
    if retuned.error > 1 and not spec.targets:
        findings += (Finding.of("unlike_its_sheet", error=retuned.error),)
    findings += extrapolations(spec, retuned.cell.atoms, tables(spec, start.cells, start.stack))
    return replace(retuned, findings=findings)


def _best_attempt(spec: Spec, first: Mapped, context: Context) -> Retuned:
    context.progress("sizing the atoms on the full-wave model")
    chosen, best = first, _tune(spec, first)
    spent, fallbacks = best.solves, _fallbacks(spec, first, cells_first=best.error <= SETTINGS.good)
    rank = partial(_rank, spec)
    for start in range(0, len(fallbacks), SETTINGS.fallbacks_at_once):
        # Other starts do little about loss, so one round of them is enough.
        if (
            rank(best) <= SETTINGS.good
            or (start > 0 and best.loss_explains)
            or spent > SETTINGS.fallback_solves
        ):
            break
        context.progress("trying other designs and cells")
        for attempt in context.parallel_map(
            partial(_attempt, spec), fallbacks[start : start + SETTINGS.fallbacks_at_once]
        ):
            if attempt is not None:
                spent += attempt[1].solves
                new, old = rank(attempt[1]), rank(best)
                if new < SETTINGS.fallback_gain * old or new <= 1 < old:
                    chosen, best = attempt
    if best.error <= 1 and any(shaped_atoms(replace(chosen.cell, atoms=best.atoms))):
        atoms, error = on_real_shapes(_problem(spec, chosen), best.atoms, context.progress)
        best = replace(best, atoms=atoms, error=error)
    findings = chosen.findings + (() if chosen is first else (_fallback_finding(first, chosen),))
    if best.error <= 1:
        findings = tuple(Finding("met_as_metal") if one.code == "sheet_missed" else one for one in findings)
    elif best.loss_explains:
        findings = (*without(findings, "sheet_missed"), Finding("too_lossy"))
    return Retuned(
        chosen.stack, replace(chosen.cell, atoms=best.atoms), chosen, best.error, findings=findings
    )


def _rank(spec: Spec, tuned: Tuned) -> float:
    """Where the cell is open, tall waves count as just met, so that a taller cell is tried."""
    is_open = not (spec.cells.height or spec.cells.tables)
    return max(tuned.error, 1.0) if is_open and not tuned.is_modest else tuned.error


def _fallbacks(spec: Spec, first: Mapped, cells_first: bool) -> list[Optimized]:
    """The search's next best designs and the other cells, the likeliest first."""
    design = first.sheets
    candidates = [design.chosen, *design.alternatives]
    plans = [first.cells, *(plan for plan in cell_plans(spec) if plan != first.cells)]
    pairs = [(rank, index) for rank in range(len(candidates)) for index in range(len(plans))]
    # Where retuning searches from starts of its own, the other designs add nothing.
    pairs = [
        (rank, index)
        for rank, index in pairs
        if not rank or _parameter_count(plans[index]) > SETTINGS.most_parameters_restarted
    ]
    # If no sheet in this cell met the targets, other cells promise more than other sheets.
    cell_cost = SETTINGS.cell_ranks[cells_first or has(design.findings, "sheet_missed")]
    pairs.sort(key=lambda pair: pair[0] + cell_cost * pair[1])
    return [
        replace(
            design,
            chosen=candidates[rank],
            alternatives=tuple(candidates[:rank] + candidates[rank + 1 :]),
            cells=plans[index],
            # What the search said of its best design holds for that one alone.
            findings=brittleness(candidates[rank]) if rank else design.findings,
        )
        for rank, index in pairs[1 : 1 + SETTINGS.most_fallbacks]
    ]


def _parameter_count(plan: CellPlan) -> int:
    return plan.count * sum(len(KINDS[kinds[0]].sizes) for kinds in plan.kinds)


def _attempt(spec: Spec, sheets: Optimized) -> tuple[Mapped, Tuned] | None:
    """None if the other cell can't be drawn."""
    try:
        mapped = map_atoms(spec, discretize(spec, sheets, Context()), Context())
    except InputError:
        return None
    return mapped, _tune(spec, mapped)


def _tune(spec: Spec, mapped: Mapped) -> Tuned:
    return tune(_problem(spec, mapped), mapped.cell.atoms)


def _problem(spec: Spec, mapped: Mapped) -> MetalProblem:
    return MetalProblem(spec, mapped.stack, mapped.cell, tables(spec, mapped.cells, mapped.stack))


def _fallback_finding(first: Mapped, used: Mapped) -> Finding:
    changes = ["another of the search's designs"] if used.sheets.chosen != first.sheets.chosen else []
    if used.cells != first.cells:
        cell = used.cells.subcell
        changes.append(
            f"{used.cells.count} subcells {format_length(cell.height)} high with "
            f"{format_length(cell.isolation)} of isolation"
        )
    return Finding.of("fell_back", changes=" and ".join(changes))
