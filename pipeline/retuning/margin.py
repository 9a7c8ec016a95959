"""Spends the freedom that the targets leave on the margin under the yield study's own process errors."""

import numpy as np

from pipeline.fabrication.process_errors import NINETY_PERCENT
from pipeline.optimization.least_squares import least_squares
from pipeline.retuning.descent import Descent
from pipeline.retuning.metal_problem import MetalProblem
from pipeline.retuning.settings import SETTINGS
from scattering.constants import ComplexArray, RealArray


def widen_margin(descent: Descent, position: RealArray) -> RealArray:
    """Lowers the response to the most harmful mix of errors. A result counts only if its corners gain."""
    problem, errors = descent.problem, descent.problem.process_errors
    changes = _changes(problem, position)
    before = _corner_error(problem, position, changes)
    if not len(changes) or before <= SETTINGS.comfortable:
        return position
    s = problem.objective.elements(problem.solutions(position))[0]
    slopes = problem.objective.evaluate(s, changes.T)[1].T
    corner = errors.corners(slopes, reach=1.0)[0]
    # At its corners a design has the cost |r|² + (reach·|Δr|)². Where Δr is far too large, r must still lead.
    weight = min(NINETY_PERCENT, SETTINGS.ample / np.linalg.norm(slopes, 2))

    def with_response(at: RealArray) -> tuple[RealArray, RealArray]:
        (values, rates), (moved, moved_rates) = problem.residuals(at), problem.residuals(at, corner)
        return np.r_[values, weight * (moved - values)], np.r_[rates, weight * (moved_rates - rates)]

    wants_yield = problem.spec.accept.min_yield is not None
    steps = problem.steps_within(SETTINGS.margin_solves * (4 if wants_yield else 1) / 2)
    bounds = descent.lower, descent.upper
    found = least_squares(
        with_response,
        position,
        *bounds,
        max_evaluations=steps,
        max_step=SETTINGS.max_step,
        min_gain=SETTINGS.min_gain,
    ).point
    allowed = problem.error(position) + SETTINGS.power_for_margin / problem.power_allowed
    allowed = max(
        problem.error(position), SETTINGS.comfortable if wants_yield else min(allowed, SETTINGS.comfortable)
    )
    if problem.error(found) > allowed:
        found = descent.to(allowed, found, steps)
    gained = (
        problem.error(found) <= allowed and _corner_error(problem, found, _changes(problem, found)) < before
    )
    return found if gained else position


def _changes(problem: MetalProblem, position: RealArray) -> ComplexArray:
    """(error, entry of S): what one standard deviation of each common error does."""
    return np.array([problem.changes(position, one) for one in problem.process_errors.directions()])


def _corner_error(problem: MetalProblem, position: RealArray, changes: ComplexArray) -> float:
    """The worst error at the two corners that hold 90 % of samples along the most harmful mix of errors."""
    if not len(changes):
        return problem.error(position)
    s = problem.objective.elements(problem.solutions(position))[0]
    mix = np.linalg.svd(problem.objective.evaluate(s, changes.T)[1], full_matrices=False)[2][0]
    corners = s + NINETY_PERCENT * np.outer([1, -1], mix @ changes)
    return float(problem.objective.errors(corners, weighted=False).max())
