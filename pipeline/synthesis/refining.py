"""From a screened point to verified designs: fit, polish for robustness, meet the constraints, judge."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pipeline.records.stage_results import Candidate
from pipeline.spec import Span, Target
from pipeline.synthesis.finds import GOAL, Find, distinct, merit
from pipeline.synthesis.landscape import Landscape
from pipeline.synthesis.sensitivity import sensitivity_slopes
from pipeline.synthesis.workbench import Workbench
from pipeline.targets.judge import judge
from pipeline.targets.outcome import Outcome
from pipeline.targets.residuals import Evaluated
from pipeline.targets.solutions import Solutions
from scattering.constants import RealArray
from scattering.sheets.mode_matching import SheetModel
from scattering.sheets.profiles import FourierProfile, staircase

_EXPONENTS = (4, 16, 64)  # of the p-norms that lead to minimax
_PULLS = (0.3, 0.1, 0.03)  # the error in S that is worth all of the sensitivity, in turn
_WORTH_POLISHING = 3.0  # error in units of accept
_VERIFYING_ATTEMPTS = 5


def refine(bench: Workbench, point: RealArray, effort: float, leading: bool) -> list[Find]:
    """A design that nearly meets the targets is polished only if it is the trial's `leading` one."""
    truncation = bench.settled_truncation(point, bench.first_truncation)
    point, error = _fit(bench, point, truncation)
    points = [point]
    if error < (_WORTH_POLISHING if leading or bench.problem.limits else 1):
        truncation = bench.settled_truncation(point, truncation)
        polished, new_error = _fit(bench, _polish(bench, point, truncation, effort), truncation)
        old, new = bench.sensitivity(np.array([point, polished]), truncation)
        better = (max(new_error, 1), merit(new_error, new)) < (max(error, 1), merit(error, old))
        points.insert(0 if better else 1, polished)
    # Polishing leads many starts to one design, and a mask wants others to fall back on.
    kept = distinct(map(bench.space.candidate, points), 2 if bench.problem.limits else 1)
    return [_verified(bench, points[index], truncation) for index in kept]


def _fit(bench: Workbench, point: RealArray, truncation: int) -> tuple[RealArray, float]:
    """Least squares, then minimax where that is clearly better. Gives the point and its error."""
    rough, fine = bench.rough(truncation), bench.fine(truncation)
    margin = 1e-3 * bench.stride
    walls = bench.space.walls(16, weight=10, margins=margin)
    points, _ = bench.descend(
        rough.residuals, point[None], walls, 25, good_cost=1e-8, min_gain=0.2, damping=1e-5
    )
    error = float(fine.errors(points)[0])
    if error > GOAL or walls.costs(points)[0] > 1e-6:
        walls = walls.weighted(100)
        points, _ = bench.descend(
            fine.residuals, points, walls, 30, good_cost=GOAL**2, min_gain=0.03, damping=1e-6
        )
        error = float(fine.errors(points)[0])
    if error > 2 * GOAL and (error > 0.5 or bench.problem.has_ranges or len(fine.objective.targeted) > 3):
        return _minimax(bench, points[0], fine, _EXPONENTS, margin)
    return points[0], error


def _minimax(
    bench: Workbench, point: RealArray, fine: Landscape, exponents: tuple[int, ...], margin: ArrayLike
) -> tuple[RealArray, float]:
    points, walls = point[None], bench.space.walls(24, weight=300, margins=margin)
    error = float(fine.errors(points)[0])
    for exponent in exponents:
        # The walls stiffen as the norm does, or a sharp resonance would live on a little gain.
        sharpened, scaled = (
            partial(_sharpened, fine, exponent),
            walls.weighted(max(error, 0.1) * exponent / 2),
        )
        points, _ = bench.descend(
            sharpened, points, scaled, 30, good_cost=GOAL**2, min_gain=0.004, damping=1e-5
        )
        error = float(fine.errors(points)[0])
    return points[0], error


def _sharpened(landscape: Landscape, exponent: float, points: RealArray) -> Evaluated:
    return landscape.objective.sharpen(*landscape.residuals(points), exponent)


def _polish(bench: Workbench, point: RealArray, truncation: int, effort: float) -> RealArray:
    """Trades a little error for less sensitivity, at an ever worse rate; a fit then wins the error back."""
    rough = bench.rough(truncation)
    # A mask keeps clear of its atoms' limits where it can, which leaves room to retune.
    walls = bench.space.walls(8, weight=10, margins=0.1 * bench.stride if bench.problem.limits else 0.0)
    evaluations = int(np.clip(effort / (6 * rough.cost * bench.space.size), 8, 25))
    for pull in _PULLS:
        weighed = partial(
            _with_sensitivity, rough, pull / (1 + bench.sensitivity(point[None], truncation)[0])
        )
        (point,), _ = bench.descend(
            weighed, point[None], walls, evaluations, min_gain=0.03, patience=3, damping=1e-4
        )
    return point


def _with_sensitivity(landscape: Landscape, weight: float, points: RealArray) -> Evaluated:
    residuals, jacobian = landscape.residuals(points)
    values, slopes = sensitivity_slopes(landscape, points[0])
    return np.append(residuals[0], weight * values)[None], np.vstack([jacobian[0], weight * slopes])[None]


def _verified(bench: Workbench, point: RealArray, truncation: int) -> Find:
    """Judges the feasible design on the converged model, and fits again wherever the fit was deceived.

    It can be deceived by a short truncation, by a breach between the walls' samples, or between a range's.
    """
    spec, problem = bench.spec, bench.problem
    extra: tuple[Target, ...] = ()
    margin, finds = np.array(1e-3 * bench.stride), []
    believed = float(bench.fine(truncation).errors(point[None])[0])
    for attempt in range(_VERIFYING_ATTEMPTS):
        if attempt:
            truncation = bench.settled_truncation(point, truncation)
            point, believed = _minimax(bench, point, bench.fine(truncation, extra), _EXPONENTS[1:], margin)
        point, breaches = bench.space.made_feasible(point)
        candidate = bench.space.candidate(point)
        model = SheetModel(candidate.stack, problem.period, candidate.profiles, spec.frequency)
        solutions = Solutions.of(model)
        outcomes = judge(spec.targets, spec.accept, model, solutions)
        currents = [len(model.profiles) * len(one.orders) * len(one.channels) for one in solutions.solved]
        bench.effort.spent += sum(5e-4 + 5e-6 * count for count in currents)
        error = max(outcome.excess * outcome.target.weight for outcome in outcomes)
        met, converged = all(one.met for one in outcomes), all(one.converged for one in outcomes)
        sensitivity = float(bench.sensitivity(point[None], truncation)[0])
        finds.append(Find(candidate, error, met, sensitivity, converged=converged))
        as_believed = error <= max(1.02 * believed, 2 * GOAL) and not believed < 1 < error
        if as_believed or not converged or bench.effort.spent > bench.effort_limit:
            break
        margin = margin + 1.2 * breaches
        extra += tuple(_at_its_point(outcome) for outcome in outcomes if problem.has_ranges)
    best = min(finds, key=lambda find: find.rank)
    return replace(best, stepped_error=_stepped_error(bench, best.candidate, truncation))


def _at_its_point(outcome: Outcome) -> Target:
    incidence, frequency = (Span(value, value) for value in (outcome.incidence, outcome.frequency))
    return replace(outcome.target, incidence=incidence, frequency=frequency)


def _stepped_error(bench: Workbench, candidate: Candidate, truncation: int) -> float:
    steps = bench.problem.steps
    if steps is None:
        return 0.0
    profiles = [
        staircase(one, steps) if isinstance(one, FourierProfile) else one for one in candidate.profiles
    ]
    model = SheetModel(candidate.stack, bench.problem.period, tuple(profiles), bench.spec.frequency)
    objective = bench.rough(truncation).objective
    # Far enough to hold the steps' first aliases, at K ± m.
    enough = max(truncation, min(3 * steps // 2, 200 // len(profiles)))
    bench.effort.spent += len(objective.illuminations) * (5e-4 + 1e-9 * (len(profiles) * enough) ** 3)
    return objective.worst_error([model.solve_truncated(one, enough) for one in objective.illuminations])
