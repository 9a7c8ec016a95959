"""Spends the freedom that the targets leave on the margin under the yield study's own process errors."""

from functools import partial

import numpy as np

from pipeline.fabrication.process_errors import NINETY_PERCENT, Perturbation
from pipeline.optimization.least_squares import least_squares
from pipeline.retuning.descent import Descent
from pipeline.retuning.metal_problem import MetalProblem
from pipeline.retuning.settings import SETTINGS
from pipeline.targets.residuals import Evaluated
from scattering.constants import RealArray


def widen_margin(descent: Descent, position: RealArray, solves: float) -> RealArray:
    """Lowers the response to the most harmful mix of errors, round by round, while the corners gain."""
    problem, last = descent.problem, descent.problem.solves + solves
    if not problem.process_errors.common_size:
        return position
    allowed = max(problem.error(position), _allowed_as_drawn(problem, position))
    responses = _responses(problem, position)
    worst = _corner_error(problem, position, responses)
    while worst > SETTINGS.comfortable and problem.solves < last:
        # At its corners a design costs |r|² + (reach·|Δr|)². Where Δr is far too large, r must still lead.
        weight = min(NINETY_PERCENT, SETTINGS.response_in_cost / np.linalg.norm(responses, 2))
        residuals = partial(
            _with_response, problem, problem.process_errors.corners(responses, reach=1.0)[0], weight
        )
        found = least_squares(
            residuals,
            position,
            descent.lower,
            descent.upper,
            max_evaluations=SETTINGS.margin_steps,
            max_step=SETTINGS.max_step,
            min_gain=SETTINGS.min_gain,
        ).point
        if problem.error(found) > allowed:
            found = descent.to(allowed, found, SETTINGS.margin_steps)
        responses = _responses(problem, found)
        before, worst = worst, _corner_error(problem, found, responses)
        if problem.error(found) > allowed or worst >= before:
            break
        position = found
        if worst > (1 - SETTINGS.worthwhile_margin) * before:
            break
    return position


def _allowed_as_drawn(problem: MetalProblem, position: RealArray) -> float:
    if problem.spec.accept.min_yield is not None:
        return SETTINGS.comfortable
    return min(
        problem.error(position) + SETTINGS.power_for_margin / problem.power_allowed, SETTINGS.comfortable
    )


def _with_response(problem: MetalProblem, errors: Perturbation, weight: float, at: RealArray) -> Evaluated:
    (values, rates), (moved, moved_rates) = problem.residuals(at), problem.residuals(at, errors)
    return np.r_[values, weight * (moved - values)], np.r_[rates, weight * (moved_rates - rates)]


def _responses(problem: MetalProblem, position: RealArray) -> RealArray:
    """(error, residual): what one standard deviation of each common error does."""
    s = np.array([problem.fabricated(position, one) for one in problem.process_errors.directions()])
    return (
        problem.objective.evaluate(s, np.zeros((*s.shape, 0), dtype=complex))[0]
        - problem.residuals(position)[0]
    )


def _corner_error(problem: MetalProblem, position: RealArray, responses: RealArray) -> float:
    """The worst error at the two corners that hold 90 % of samples along the most harmful mix of errors."""
    corners = [problem.fabricated(position, one) for one in problem.process_errors.corners(responses)]
    return float(problem.objective.errors(np.array([problem.entries(position)[0], *corners]), False).max())
