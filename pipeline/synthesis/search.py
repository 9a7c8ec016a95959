"""The global search: rounds of seeded trials, until the designs are good or stop getting better."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

from pipeline.context import Context, serial_map
from pipeline.records.findings import Finding
from pipeline.records.stage_results import Candidate
from pipeline.spec import Spec
from pipeline.synthesis.finds import GOAL, Find, best_distinct
from pipeline.synthesis.limits import MaskLimits
from pipeline.synthesis.problem import Problem
from pipeline.synthesis.robustness import BRITTLE, brittleness, fragility, is_brittle, robustness
from pipeline.synthesis.schedule import plan_round
from pipeline.synthesis.space import Space, middle_stack
from pipeline.synthesis.trial import run_trial

_MAX_CANDIDATES = 8
# Efforts are nominal seconds of one core.
_EFFORT_IN_PROCESS = 1.5  # about what it costs to start the workers
_EFFORT_ONCE_MET, _EFFORT_FOR_ROBUSTNESS, _TOTAL_EFFORT = 3.0, 8.0, 20.0
_COMFORTABLE = 0.5  # an error, in units of accept, that is not worth a round on the workers
_TRIALS_PER_ROUND = 6
_MAX_ROUNDS = 12
_STURDY, _FRAGILE = 15.0, 200.0  # sensitivities that are never, and always, worth another round
_STURDY_MOVE = 0.07  # of S for a 1 % error: it sends 0.5 % of the power astray

Measure = Callable[[Candidate], Candidate]  # adds the robustness


@dataclass(frozen=True)
class SearchResult:
    candidates: tuple[Candidate, ...]  # best first; those that meet the targets before those that don't
    interrupted: bool = False  # Ctrl-C ended the search early
    findings: tuple[Finding, ...] = ()


def search(spec: Spec, period: float, limits: MaskLimits | None, context: Context) -> SearchResult:
    """Sheet designs for the targets. Ctrl-C keeps the best so far, and is passed on if there is none yet."""
    problem = Problem(spec, period, limits)
    given = tuple(sheet.profile for sheet in spec.sheets if sheet.profile is not None)
    if len(given) == len(spec.sheets) and not (spec.targets and Space(spec, (), None).varied):
        candidate = _with_robustness(problem, Candidate(middle_stack(spec), given))
        return SearchResult((candidate,), findings=brittleness(candidate))
    finds: list[Find] = []
    measure = cache(partial(_with_robustness, problem))
    interrupted = False
    try:
        _run_rounds(problem, context, finds, measure)
        ranked = _in_order(problem, finds, measure)
    except KeyboardInterrupt:
        if not finds:
            raise
        ranked, interrupted = _in_order(problem, finds, measure), True
    candidates = tuple(measure(find.candidate) for find in ranked)
    return SearchResult(candidates, interrupted, _shortfall(ranked[0]) + brittleness(candidates[0]))


def _in_order(problem: Problem, finds: list[Find], measure: Measure) -> list[Find]:
    """A design that meets the targets and can be built comes before a more exact one that can't."""

    def standing(find: Find) -> tuple[bool, ...]:
        return (*find.rank[:3], find.met and is_brittle(measure(find.candidate)))

    if problem.limits is None:
        # Only a mask needs others to fall back on, so the measuring ends at the first that can be built.
        finds = finds[: next((index + 1 for index, find in enumerate(finds) if not standing(find)[-1]), None)]
    return sorted(finds, key=standing)


def _run_rounds(problem: Problem, context: Context, finds: list[Find], measure: Measure) -> None:
    """Keeps `finds` up to date, so that an interrupt loses only the round in hand."""
    spent, idle, agreeing, climbing = 0.0, 0, 0, False
    for number in range(_MAX_ROUNDS):
        context.progress(_progress(number, finds))
        in_process = climbing or spent < _EFFORT_IN_PROCESS
        trials = plan_round(problem, number, 1 if in_process else _TRIALS_PER_ROUND, finds, stale=idle > 1)
        before = finds[0] if finds else None
        for found, effort in (serial_map if in_process else context.parallel_map)(run_trial, trials):
            agreeing = agreeing + 1 if finds and _finds_again(finds[0], found) else 0
            finds[:] = best_distinct(finds + found, _MAX_CANDIDATES)
            spent += effort
        best = finds[0]
        if agreeing > _TRIALS_PER_ROUND and not best.met:
            return
        idle = 0 if before is None or _is_progress(before, best) else idle + len(trials)
        # A mask is made sturdy by retuning, so its search heeds only the worst sensitivities.
        brittle, climbing = best.met and best.sensitivity > _FRAGILE, False
        if best.met and problem.limits is None:
            moved = fragility(measure(_in_order(problem, finds, measure)[0].candidate))
            brittle = moved > BRITTLE
            # Robustness comes from spare harmonics, so the best design is given them one rung at a time.
            climbing = moved > _STURDY_MOVE and not _has_spare_harmonics(problem, number)
        if climbing and spent <= _EFFORT_FOR_ROBUSTNESS:
            idle = 0
        elif spent > _effort_worth_spending(best, brittle) or _is_settled(
            problem, best, brittle, number, idle
        ):
            return


def _finds_again(best: Find, found: list[Find]) -> bool:
    """When trial after trial ends on the same error, it is the least there is."""
    return bool(found) and abs(min(find.error for find in found) - best.error) < 0.005 * best.error


def _has_spare_harmonics(problem: Problem, number: int) -> bool:
    ladder = problem.harmonics_ladder
    return number >= len(ladder) or ladder[number] >= 4 * problem.widest_coupling


def _is_progress(before: Find, after: Find) -> bool:
    return (
        after.rank[:-1] < before.rank[:-1] or after.rank[-1] < (0.9 if after.met else 0.97) * before.rank[-1]
    )


def _effort_worth_spending(best: Find, brittle: bool) -> float:
    if not best.met or best.stepped_error > 1:
        return _TOTAL_EFFORT
    if brittle:
        return _EFFORT_FOR_ROBUSTNESS
    return _EFFORT_IN_PROCESS if best.error <= _COMFORTABLE else _EFFORT_ONCE_MET


def _is_settled(problem: Problem, best: Find, brittle: bool, number: int, idle: int) -> bool:
    """`idle` counts the trials since the best design last improved."""
    if problem.limits is not None and number == 0:
        return False  # a second round gives alternatives for retuning to fall back on
    if best.met and best.error <= 3 * GOAL and best.stepped_error <= 1:
        spare = _has_spare_harmonics(problem, number)
        # Targets that the first round meets with harmonics to spare have shown it their range of designs.
        surveyed = number == 0 and spare and not problem.has_open_tm_sign and best.sensitivity <= _FRAGILE
        if brittle and not surveyed:
            return idle >= _TRIALS_PER_ROUND
        return problem.limits is None or best.sensitivity <= (_FRAGILE if spare else _STURDY) or idle >= 1
    if best.met and best.error <= _COMFORTABLE and best.stepped_error <= 1 and not brittle:
        return idle >= 1
    if number < min(len(problem.harmonics_ladder), 3) - 1:
        return False
    return idle >= (2 if best.met else 3 * _TRIALS_PER_ROUND)


def _with_robustness(problem: Problem, candidate: Candidate) -> Candidate:
    if not problem.spec.targets:
        return candidate
    return replace(candidate, robustness=robustness(problem.spec, problem.period, candidate))


def _progress(number: int, finds: list[Find]) -> str:
    best = f", best error {finds[0].error:.2g} × accept" if finds else ""
    return f"searching, round {number + 1}{best}"


def _shortfall(best: Find) -> tuple[Finding, ...]:
    if not best.converged:
        return (Finding("search_not_converged"),)
    return () if best.met else (Finding.of("search_missed", error=best.error),)
