"""The `retune` stage: sizes the atoms on the full-wave model, falling back on other starts if it must."""

from dataclasses import replace
from functools import partial

from layouts.cell import UnitCell
from metasurface_io.errors import InputError
from metasurface_io.units import format_length
from pipeline.context import Context
from pipeline.fabrication.cell_plans import cell_plans
from pipeline.fabrication.process_errors import DEFAULT_SHARES
from pipeline.fabrication.tables import tables
from pipeline.records.design import CellPlan, Design
from pipeline.retuning.landscape import Landscape
from pipeline.retuning.own_response import own_response
from pipeline.retuning.tuning import FEW_KNOBS, Tuned, tune
from pipeline.spec import Spec
from pipeline.stages.discretize import discretize
from pipeline.stages.layout import check_mask
from pipeline.stages.map import extrapolation_warnings, map_atoms
from pipeline.stages.optimize import SHEET_MISSED
from pipeline.synthesis.robustness import brittleness_warnings

# Nominal seconds of one core.
_SECONDS_PER_DESCENT, _SECONDS_IN_ALL = 9.0, 90.0
_AT_ONCE = 2
_MOST_FALLBACKS = 12
_GOOD = 0.9  # of accept; the rest is for the finer basis that gives the verdict
_MET_AS_METAL = (
    "The sheet design misses the targets; the sizes that meet them were found on the full-wave model."
)
_TOO_LOSSY = (
    "The slabs and the metal absorb about as much as the targets miss by. Use materials with less loss or a "
    "thicker slab, or widen accept.power."
)
_RESTS_ON_MEANDERS = (
    "This mask may miss its targets: the verdict takes each meander as a straight gap, and an estimate of "
    'what that leaves out gives an error of {:.3g} × `accept`. Set cells.atoms = ["gap"], or check '
    "unit_cell.gds in another solver."
)
_UNLIKE_ITS_SHEET = "The mask does not scatter as the given sheet does: it is off by {:.3g} × `accept`."


def retune(spec: Spec, design: Design, context: Context) -> Design:
    targets = spec.retune and (spec.targets or own_response(spec, design))
    if targets:
        design, error = _best_attempt(replace(spec, targets=targets), design, context)
        if error > 1 and not spec.targets:
            design = replace(design, warnings=(*design.warnings, _UNLIKE_ITS_SHEET.format(error)))
    else:
        design = replace(design, atoms=design.mapped_atoms)
    assert design.atoms is not None
    return replace(
        design, warnings=design.warnings + extrapolation_warnings(spec, design.atoms, tables(spec, design))
    )


def _best_attempt(spec: Spec, design: Design, context: Context) -> tuple[Design, float]:
    """Also its worst error, in units of accept."""
    context.progress("sizing the atoms on the full-wave model")
    chosen, best = design, _tune(spec, design)
    spent, fallbacks = best.seconds, _fallbacks(spec, design)
    for start in range(0, len(fallbacks), _AT_ONCE):
        # Other starts do little about loss, so one round of them is enough.
        if best.error <= _GOOD or (start > 0 and _loss_explains(spec, best)) or spent > _SECONDS_IN_ALL:
            break
        context.progress(f"best error {best.error:.2g} × accept; trying other designs and cells")
        for attempt in context.parallel_map(partial(_attempt, spec), fallbacks[start : start + _AT_ONCE]):
            if attempt is not None:
                spent += attempt[1].seconds
                if attempt[1].error < 0.9 * best.error or attempt[1].error <= 1 < best.error:
                    chosen, best = attempt
    warnings = chosen.warnings + (() if chosen is design else (_fallback_warning(design, chosen),))
    if best.error <= 1:
        warnings = tuple(_MET_AS_METAL if one == SHEET_MISSED else one for one in warnings)
        if best.error_with_fingers > 1:
            warnings += (_RESTS_ON_MEANDERS.format(best.error_with_fingers),)
    elif _loss_explains(spec, best):
        warnings = (*(one for one in warnings if one != SHEET_MISSED), _TOO_LOSSY)
    return replace(chosen, atoms=best.atoms, warnings=warnings), best.error


def _loss_explains(spec: Spec, tuned: Tuned) -> bool:
    absorbs_on_purpose = any(target.absorption for target in spec.targets)
    return not absorbs_on_purpose and 0.8 * tuned.error * spec.accept.power < tuned.lost < 0.5


def _fallbacks(spec: Spec, design: Design) -> list[Design]:
    """The search's next best designs and the other cells, the likeliest first."""
    assert design.cells is not None
    candidates = [design.chosen, *design.alternatives]
    plans = [design.cells, *(plan for plan in cell_plans(spec) if plan != design.cells)]
    pairs = [(rank, index) for rank in range(len(candidates)) for index in range(len(plans))]
    # Where retuning searches from starts of its own, the other designs add nothing.
    pairs = [(rank, index) for rank, index in pairs if not rank or _knobs(plans[index]) > FEW_KNOBS]
    # If no sheet in this cell met the targets, other cells promise more than other sheets.
    cell_cost = 0.3 if SHEET_MISSED in design.warnings else 1.6
    pairs.sort(key=lambda pair: pair[0] + cell_cost * pair[1])
    return [
        replace(
            design,
            chosen=candidates[rank],
            alternatives=tuple(candidates[:rank] + candidates[rank + 1 :]),
            cells=plans[index],
            # What the search said of its best design holds for that one alone.
            warnings=brittleness_warnings(candidates[rank]) if rank else design.warnings,
        )
        for rank, index in pairs[1 : 1 + _MOST_FALLBACKS]
    ]


def _knobs(plan: CellPlan) -> int:
    return plan.count * sum(2 if kinds == ("patch",) else 1 for kinds in plan.kinds)


def _attempt(spec: Spec, design: Design) -> tuple[Design, Tuned] | None:
    """None if the other cell can't be drawn."""
    assert design.cells is not None
    try:
        check_mask(spec, design.period, design.cells.subcell)
        mapped = map_atoms(spec, discretize(spec, design, Context()), Context())
    except InputError:
        return None
    return mapped, _tune(spec, mapped)


def _tune(spec: Spec, design: Design) -> Tuned:
    assert design.cells is not None and design.mapped_atoms is not None and spec.process is not None
    cell = UnitCell(design.period, design.cells.subcell, design.mapped_atoms)
    etch_bias = spec.tolerance.etch_bias
    if etch_bias is None:
        etch_bias = DEFAULT_SHARES["etch_bias"] * spec.process.min_gap
    landscape = Landscape(spec, design.chosen.stack, cell, tables(spec, design))
    return tune(landscape, cell.atoms, etch_bias, _SECONDS_PER_DESCENT, spec.seed)


def _fallback_warning(first: Design, used: Design) -> str:
    changes = ["another of the search's designs"] if used.chosen != first.chosen else []
    if used.cells is not None and used.cells != first.cells:
        cell = used.cells.subcell
        changes.append(
            f"{used.cells.count} subcells {format_length(cell.height)} high with "
            f"{format_length(cell.isolation)} of isolation"
        )
    return f"The first choice did not retune well, so the mask uses {' and '.join(changes)}."
