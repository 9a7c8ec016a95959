"""One seeded batch of starts, carried from screening to verified designs."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pipeline.design import Candidate
from pipeline.spec import Span, Target
from pipeline.synthesis.finds import GOAL, Find, distinct, merit
from pipeline.synthesis.judge import excess, judge
from pipeline.synthesis.landscape import Effort, Landscape
from pipeline.synthesis.least_squares import Residuals, Walls, descend
from pipeline.synthesis.objective import Objective
from pipeline.synthesis.problem import Problem
from pipeline.synthesis.residuals import Evaluated
from pipeline.synthesis.sensitivity import sensitivities, sensitivity_slopes
from pipeline.synthesis.space import SheetRules, Space
from pipeline.synthesis.starts import nearby_starts, random_starts
from scattering.constants import SPEED_OF_LIGHT, RealArray
from scattering.mode_matching import SheetModel
from scattering.profiles import FourierProfile, staircase

_TRUNCATION_ERROR = 1e-4  # in S, while fitting
_MAX_TRUNCATION = 400


@dataclass(frozen=True)
class Trial:
    problem: Problem
    rules: tuple[SheetRules | None, ...]
    seed: tuple[int, ...]
    effort: float  # nominal seconds for the screening; refining may take a few times as much
    keep: int  # how many designs to refine
    parents: tuple[Candidate, ...] = ()  # earlier designs to carry on from


def run_trial(trial: Trial) -> tuple[list[Find], float]:
    """The designs found, and the effort spent."""
    with np.errstate(all="ignore"):
        run = _Run(trial)
        return run.refine(run.screen()), run.effort.spent


class _Run:
    def __init__(self, trial: Trial) -> None:
        self.trial, self.problem, self.spec = trial, trial.problem, trial.problem.spec
        self.space = Space(self.spec, trial.rules, self.problem.steps)
        self.effort = Effort()
        self.stride = max((rules.typical for rules in self.space.free.values()), default=2.0) / 2
        self._landscapes: dict[tuple[int, bool, tuple[Target, ...]], Landscape] = {}
        self._objectives: dict[tuple[bool, tuple[Target, ...]], Objective] = {}
        self.soft_walls = self.space.walls(6, weight=10)
        self.truncation = self._first_truncation()

    def landscape(self, truncation: int, rough: bool = False, extra: tuple[Target, ...] = ()) -> Landscape:
        spec, period = self.spec, self.problem.period
        if (rough, extra) not in self._objectives:
            targets, density = spec.targets + extra, 1 if rough else 2
            self._objectives[rough, extra] = Objective(
                targets, spec.accept, period, spec.grounded, density, rough
            )
        key = (truncation, rough, extra)
        if key not in self._landscapes:
            self._landscapes[key] = Landscape(
                self.space, period, self._objectives[key[1:]], truncation, self.effort
            )
        return self._landscapes[key]

    def _first_truncation(self) -> int:
        highest = max(target.frequency.high for target in self.spec.targets)
        wavelengths = self.problem.period * highest / SPEED_OF_LIGHT
        index = math.sqrt(max((slab.permittivity for slab in self.spec.slabs), default=1.0))
        peak = max((min(rules.ceiling, 4 * rules.typical) for rules in self.space.free.values()), default=0.0)
        given = [sheet.profile for sheet in self.spec.sheets if sheet.profile is not None]
        detail = [
            len(one.coefficients if isinstance(one, FourierProfile) else one.steps) // 2 for one in given
        ]
        harmonics = max([self.space.harmonics, *detail])
        return (
            math.ceil(wavelengths * max(index, peak / 2) + (3 if self.problem.has_tm else 1.5) * harmonics)
            + 2
        )

    def descend(
        self, function: Residuals, points: RealArray, walls: Walls, evaluations: int, **options: float
    ) -> tuple[RealArray, RealArray]:
        space = self.space
        return descend(
            function,
            points,
            space.lower,
            space.upper,
            walls=walls,
            max_evaluations=evaluations,
            max_step=self.stride,
            stop=None,
            **options,
        )

    def screen(self) -> RealArray:
        """A few Gauss-Newton steps from every start, then more from ever fewer."""
        trial, space = self.trial, self.space
        rough = self.landscape(self.truncation, rough=True)
        random = np.random.default_rng(trial.seed)
        count = int(np.clip(trial.effort / (20 * rough.cost), 6, 256))
        points = random_starts(space, count, random)
        parents = np.array([space.point_of(parent) for parent in trial.parents]).reshape(-1, space.size)
        if len(parents):
            points[: count // 2] = nearby_starts(space, parents, count // 2, random)
        for evaluations, share in ((8, 1), (14, 2), (24, 6)):
            points = points[: max(count // share, min(count, 2 * trial.keep))]
            points, costs = self.descend(
                rough.residuals,
                points,
                self.soft_walls,
                evaluations,
                good_cost=1e-5,
                min_gain=0.02,
                damping=0.03,
            )
            points, costs = points[np.argsort(costs, kind="stable")], np.sort(costs)
        near = costs <= max(2 * costs[0], 3e-3)
        if near.sum() > trial.keep and costs[0] < 3e-3:
            norms = np.linalg.norm(sensitivities(rough, points[near]), axis=1)
            points[near] = points[near][np.argsort(norms, kind="stable")]
        points = np.concatenate([parents[:1], points])
        return points[distinct(map(space.candidate, points), trial.keep)]

    def refine(self, points: RealArray) -> list[Find]:
        finds: list[Find] = []
        for point in points:
            if finds and self.effort.spent > 4 * self.trial.effort + 0.3:
                break
            finds.append(self._refined(point))
        return finds

    def _refined(self, point: RealArray) -> Find:
        truncation = self._enough(point, self.truncation)
        point, error = self._fit(point, self.landscape(truncation))
        truncation = self._enough(point, truncation)
        if error < 3:
            point = self._polished(point, error, truncation)
        return self._verified(point, truncation)

    def _enough(self, point: RealArray, truncation: int) -> int:
        """The first truncation from this one on at which the point's S has settled."""
        before = self.landscape(truncation, rough=True).amplitudes(point[None])
        while truncation < _MAX_TRUNCATION:
            larger = self.landscape(truncation + max(truncation // 2, self.space.harmonics), rough=True)
            after = larger.amplitudes(point[None])
            if np.abs(after - before).max(initial=0.0) < _TRUNCATION_ERROR or larger.cost > 0.03:
                break
            truncation, before = larger.truncation, after
        return truncation

    def _fit(
        self, point: RealArray, fine: Landscape, margin: float = 0.0, near: bool = False
    ) -> tuple[RealArray, float]:
        """Least squares in units of accept; if that leaves an error, ever nearer to minimax."""
        walls = self.space.walls(24, weight=1e3, margin=margin + 1e-3 * self.stride)
        start = best = point[None]
        least = float(fine.errors(best)[0]) if near else math.inf
        if not near:
            best, _ = self.descend(
                fine.residuals, start, walls, 30, good_cost=GOAL**2, min_gain=0.02, damping=1e-5
            )
            least = float(fine.errors(best)[0])
        for exponent in (4, 16, 64)[near:]:
            if least <= 2 * GOAL and not margin:
                break
            sharp = partial(_sharpened, fine, exponent)
            walls = self.space.walls(24, weight=300 * max(least, 0.1), margin=margin + 1e-3 * self.stride)
            best, _ = self.descend(sharp, best, walls, 30, good_cost=GOAL**2, min_gain=0.01, damping=1e-5)
            least = float(fine.errors(best)[0])
        return best[0], least

    def _polished(self, point: RealArray, error: float, truncation: int) -> RealArray:
        """Trades a little error for less sensitivity, then wins the error back, for as long as that pays."""
        rough, fine = self.landscape(truncation, rough=True), self.landscape(truncation)
        walls = self.space.walls(8, weight=10, margin=0.1 * self.stride if self.problem.limits else 0.0)
        size = float(np.linalg.norm(sensitivities(rough, point[None])))
        best, least = point, (max(error, 1), merit(error, size))
        evaluations = int(np.clip(self.trial.effort / (6 * rough.cost * self.space.size), 6, 25))
        for pull in (0.3, 0.1, 0.03):
            weighed = partial(_with_sensitivity, rough, pull / (size + 1))
            point = self.descend(weighed, point[None], walls, evaluations, min_gain=0.03)[0][0]
            size = float(np.linalg.norm(sensitivities(rough, point[None])))
        point, error = self._fit(point, fine)
        size = float(np.linalg.norm(sensitivities(rough, point[None])))
        return point if (max(error, 1), merit(error, size)) < least else best

    def _verified(self, point: RealArray, truncation: int) -> Find:
        """Makes the constraints exact and judges the design, refitting wherever the fit was deceived."""
        spec, space = self.spec, self.space
        extra: tuple[Target, ...] = ()
        margin, finds = 0.0, []
        for attempt in range(4):
            if attempt:
                truncation = self._enough(point, truncation)
                point, _ = self._fit(point, self.landscape(truncation, extra=extra), margin, near=True)
            believed = float(self.landscape(truncation, extra=extra).errors(point[None])[0])
            point, breach = space.made_feasible(point)
            candidate = space.candidate(point)
            model = SheetModel(candidate.stack, self.problem.period, candidate.profiles, spec.frequency)
            outcomes = judge(spec.targets, spec.accept, model)
            self.effort.spent += 0.1 if self.problem.has_ranges else 0.002
            error = max(excess(outcome, spec.accept) * outcome.target.weight for outcome in outcomes)
            size = float(np.linalg.norm(sensitivities(self.landscape(truncation, rough=True), point[None])))
            met, converged = all(one.met for one in outcomes), all(one.converged for one in outcomes)
            finds.append(Find(candidate, error, met, size, converged=converged))
            if error <= max(1.02 * believed, 2 * GOAL) or not converged:
                break
            margin += 1.2 * breach
            if self.problem.has_ranges:
                extra += tuple(
                    replace(
                        one.target,
                        incidence=Span(one.incidence, one.incidence),
                        frequency=Span(one.frequency, one.frequency),
                    )
                    for one in outcomes
                )
        best = min(finds, key=lambda find: find.rank)
        return replace(best, stepped_error=self._stepped_error(best.candidate, truncation))

    def _stepped_error(self, candidate: Candidate, truncation: int) -> float:
        steps = self.problem.steps
        if steps is None:
            return 0.0
        profiles = tuple(
            staircase(one, steps) if isinstance(one, FourierProfile) else one for one in candidate.profiles
        )
        model = SheetModel(candidate.stack, self.problem.period, profiles, self.spec.frequency)
        objective = self.landscape(truncation, rough=True).objective
        enough = min(max(truncation, 3 * steps // 2), 400 // len(profiles))
        return objective.worst_error([model.solve_truncated(one, enough) for one in objective.illuminations])


def _sharpened(landscape: Landscape, exponent: float, points: RealArray) -> Evaluated:
    return landscape.objective.sharpen(*landscape.residuals(points), exponent)


def _with_sensitivity(landscape: Landscape, weight: float, points: RealArray) -> Evaluated:
    residuals, jacobian = landscape.residuals(points)
    values, slopes = sensitivity_slopes(landscape, points[0])
    return np.append(residuals[0], weight * values)[None], np.vstack([jacobian[0], weight * slopes])[None]
