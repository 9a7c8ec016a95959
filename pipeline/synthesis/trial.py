"""One seeded batch of starts, carried from screening to verified designs."""

from dataclasses import dataclass

import numpy as np

from pipeline.records.stage_results import Candidate
from pipeline.synthesis.finds import Find, distinct
from pipeline.synthesis.problem import Problem
from pipeline.synthesis.refining import refine
from pipeline.synthesis.space import SheetRules
from pipeline.synthesis.starts import nearby_starts, random_starts
from pipeline.synthesis.workbench import Workbench
from scattering.constants import RealArray

# Gauss-Newton evaluations at each level of the screening, and the share of the starts that get them.
_LEVELS = ((9, 1.0), (12, 0.6), (24, 0.3))
_SOLVED = 1e-5  # sums of squared errors in S
_PROMISING = 2e-3


@dataclass(frozen=True)
class Trial:
    problem: Problem
    rules: tuple[SheetRules | None, ...]
    seed: tuple[int, ...]
    effort: float  # nominal seconds for the screening; refining may take a few times as much
    keep: int  # how many designs to refine
    parents: tuple[Candidate, ...] = ()  # earlier designs to carry on from, best first
    depth: int = 1  # of the truncation while screening; see Workbench


def run_trial(trial: Trial) -> tuple[list[Find], float]:
    """The designs found, and the effort spent."""
    bench = Workbench(trial.problem, trial.rules, trial.depth)
    finds: list[Find] = []
    # A wild start may overflow; it then has the highest cost and drops out.
    with np.errstate(all="ignore"):
        bench.effort_limit = 2 * trial.effort + 1
        points = _screen(bench, trial)
        bench.effort_limit = bench.effort.spent + 3 * trial.effort + 1
        for point in points:
            if bench.effort.spent < bench.effort_limit - 0.5:
                finds += refine(bench, point, trial.effort, leading=not finds)
    return finds, bench.effort.spent


def _screen(bench: Workbench, trial: Trial) -> RealArray:
    """A few steps from every start, then more from ever fewer. Gives the distinct best."""
    space, longer = bench.space, bench.longer(bench.first_truncation)
    rough, walls = bench.rough(bench.first_truncation), space.walls(6, weight=10)
    random = np.random.default_rng(trial.seed)
    count = int(np.clip(trial.effort / (20 * rough.cost), 6, 256))
    points = random_starts(space, count, random)
    parents = np.array([space.point_of(parent) for parent in trial.parents]).reshape(-1, space.size)
    if len(parents):
        points[: count // 3] = nearby_starts(space, parents, count // 3, random)
    enough = 3 + 2 * trial.keep
    for evaluations, share in _LEVELS:
        points, costs = bench.descend(
            rough.residuals,
            points[: max(round(share * count), trial.keep + 1)],
            walls,
            evaluations,
            good_cost=_SOLVED,
            min_gain=0.05,
            damping=0.01,
            enough=enough,
        )
        # A descent exploits a short truncation, so the ranking is by a longer one.
        costs = np.maximum(costs, bench.rough(longer).costs(points))
        points, costs = points[np.argsort(costs, kind="stable")], np.sort(costs)
        if (costs <= _SOLVED).sum() >= enough:
            break
    promising = np.flatnonzero(costs <= _PROMISING)
    if len(promising) > 1:
        doubt = np.where(costs[promising] <= 10 * _SOLVED, 1, 3)
        order = np.argsort(doubt * bench.sensitivity(points[promising], longer), kind="stable")
        points[promising] = points[promising[order]]
    points = np.concatenate([parents[:1], points])
    return points[distinct(map(space.candidate, points), trial.keep + bool(len(parents)))]
