"""How a model stands against the targets, each at the worst point of its ranges."""

from collections.abc import Iterable, Sequence
from functools import partial

from pipeline.spec import Accept, Target
from pipeline.targets.goals import Goal, goals_of
from pipeline.targets.outcome import Outcome
from pipeline.targets.solutions import Solutions
from pipeline.targets.worst_point import grid_points, worst_point
from scattering.channels import Model
from scattering.sheets.mode_matching import SheetModel
from scattering.sheets.profiles import FourierProfile

# Samples in a range, as a multiple of the objective's, by what a solve costs.
_SERIES_DENSITY, _STEPS_DENSITY, _FULL_WAVE_DENSITY = 16, 4, 2


def judge(
    targets: Sequence[Target], accept: Accept, model: Model, solutions: Solutions | None = None
) -> tuple[Outcome, ...]:
    """An outcome for each quantity of each target. Pass the model's `solutions` to keep what was solved."""
    solutions = solutions or Solutions.of(model)
    goals, density = goals_of(targets, accept), _density(model)
    solutions.fetch(
        needed.illumination
        for goal in goals
        for incidence, frequency in grid_points(goal.target, model.period, density)
        for needed in goal.needs(goal.wave(frequency, incidence))
    )
    return tuple(
        worst_point(partial(outcome_at, goal, solutions), goal.target, model.period, density)
        for goal in goals
    )


def worst_excess(outcomes: Iterable[Outcome]) -> float:
    """The largest error in units of what is allowed: up to 1 meets every target."""
    return max((outcome.excess for outcome in outcomes), default=0.0)


def outcome_at(goal: Goal, solutions: Solutions, incidence: float, frequency: float) -> Outcome:
    wave = goal.wave(frequency, incidence)
    converged = all(solutions.column(needed).converged for needed in goal.needs(wave))
    amplitudes = tuple(goal.amplitudes(solutions.column, wave).tolist())
    return Outcome(goal, incidence, frequency, amplitudes, converged)


def _density(model: Model) -> float:
    if not isinstance(model, SheetModel):
        return _FULL_WAVE_DENSITY
    smooth = all(isinstance(profile, FourierProfile) for profile in model.profiles)
    return _SERIES_DENSITY if smooth else _STEPS_DENSITY
