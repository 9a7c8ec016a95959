"""Gauss–Newton descents on the metal, within what can be drawn."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from pipeline.optimization.least_squares import Residuals, least_squares
from pipeline.retuning.metal_problem import MetalProblem
from pipeline.retuning.settings import SETTINGS
from scattering.constants import IntArray, RealArray


@dataclass(frozen=True, eq=False)
class Descent:
    """Parameters whose bounds are equal stay as they are, and those with one number in `ties` move as one."""

    problem: MetalProblem
    lower: RealArray
    upper: RealArray
    ties: IntArray | None = None

    @property
    def labels(self) -> IntArray:
        return np.arange(len(self.lower)) if self.ties is None else self.ties

    def to(
        self,
        goal: float,
        start: RealArray,
        steps: int,
        residuals: Residuals | None = None,
        max_step: float = SETTINGS.max_step,
    ) -> RealArray:
        """Until the worst error is down to `goal`, or little is left to gain. A bound has no such goal."""
        problem, residuals = self.problem, residuals or self.problem.residuals
        goal *= not any(one.is_bound for one in problem.objective.goals)
        _, leaders, members = np.unique(self.labels, return_index=True, return_inverse=True)
        bounds = np.array([self.lower[leaders], self.upper[leaders]])

        def tied(at: RealArray) -> tuple[RealArray, RealArray]:
            values, jacobian = residuals(at[members])
            return values, jacobian @ np.eye(len(leaders))[members]

        def done(at: RealArray) -> bool:
            error = problem.error(at[members])
            return error <= goal or (error <= SETTINGS.comfortable and self._is_spent(*tied(at), bounds - at))

        found = least_squares(
            tied,
            start[leaders],
            *bounds,
            max_evaluations=steps,
            max_step=max_step,
            min_gain=SETTINGS.min_gain,
            done=done,
        )
        return found.point[members]

    def balance(self, position: RealArray, steps: int) -> RealArray:
        """Where least squares leaves a near miss, lower the worst error at the cost of the others."""
        problem = self.problem
        if not SETTINGS.ample < problem.error(position) < SETTINGS.near_miss:
            return position

        def minimax(at: RealArray) -> tuple[RealArray, RealArray]:
            return problem.objective.sharpen(*problem.residuals(at), SETTINGS.minimax_exponent)

        balanced = self.to(SETTINGS.close, position, steps, minimax)
        # Spreading a miss that remains over all the targets would only hide its cause.
        return balanced if problem.error(balanced) < min(1, problem.error(position)) else position

    def settle(self, position: RealArray, steps: int) -> RealArray:
        """The last small correction. Where the powers have room to spare, the phases are centred first."""
        problem = self.problem
        if problem.error(position) <= SETTINGS.comfortable:
            centred = self.to(SETTINGS.settled, position, steps, problem.residuals_with_phases_first)
            if problem.error(centred) <= max(problem.error(position), SETTINGS.ample):
                return centred
        settled = self.to(SETTINGS.settled, position, steps)
        return min(position, self.balance(settled, steps), key=problem.error)

    def _is_spent(self, values: RealArray, jacobian: RealArray, room: RealArray) -> bool:
        """Does a short step, within the `room` down and up, promise too little to be worth a solve?"""
        reach = np.clip(room, -SETTINGS.probe_step, SETTINGS.probe_step)
        cost = values @ values
        gain = cost - 2 * lsq_linear(jacobian, -values, (reach[0], reach[1] + 1e-12), method="bvls").cost
        # The cost of a power that should be whole is what it lacks, over what it may lack.
        return bool(
            gain
            < min(SETTINGS.worthwhile_gain * cost, SETTINGS.worthwhile_power / self.problem.power_allowed)
        )
