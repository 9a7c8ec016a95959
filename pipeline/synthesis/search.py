"""The global search: rounds of seeded trials, until the designs are good or stop getting better."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.context import Context, serial_map
from pipeline.design import Candidate
from pipeline.spec import Spec
from pipeline.synthesis.finds import GOAL, Find, best_distinct
from pipeline.synthesis.limits import MaskLimits
from pipeline.synthesis.problem import Problem
from pipeline.synthesis.robustness import brittleness_warnings, is_brittle, robustness
from pipeline.synthesis.space import Space, middle_stack
from pipeline.synthesis.trial import Trial, run_trial
from scattering.profiles import FourierProfile, Profile

_MAX_CANDIDATES = 8
# Efforts are nominal seconds of one core.
_FIRST_EFFORT, _FULL_EFFORT = 0.05, 0.4
_EFFORT_IN_PROCESS = 1.5  # about what it costs to start the workers
_EFFORT_ONCE_MET, _TOTAL_EFFORT = 6.0, 15.0
_COMFORTABLE = 0.5  # an error, in units of accept, that is not worth a round on the workers
_TRIALS_PER_ROUND = 6
_MAX_ROUNDS = 12
_STURDY, _BRITTLE = 15.0, 200.0  # sensitivities that are never, and always, worth another round
# For fresh trials in turn: the sign of a TM susceptance, and the starts' size over the typical admittance.
_FRESH_STARTS = ((-1, 0.3), (1, 1.0), (-1, 0.5), (0, 2.0), (-1, 0.3), (0, 0.5), (-1, 1.0), (1, 0.5))


@dataclass(frozen=True)
class SearchResult:
    candidates: tuple[Candidate, ...]  # best first; those that meet the targets before those that don't
    interrupted: bool = False  # Ctrl-C ended the search early
    warnings: tuple[str, ...] = ()


def search(spec: Spec, period: float, limits: MaskLimits | None, context: Context) -> SearchResult:
    """Sheet designs for the targets. Ctrl-C keeps the best so far, and is passed on if there is none yet."""
    problem = Problem(spec, period, limits)
    given = tuple(sheet.profile for sheet in spec.sheets if sheet.profile is not None)
    if len(given) == len(spec.sheets) and not (spec.targets and Space(spec, (), None).varied):
        candidate = _with_robustness(problem, Candidate(middle_stack(spec), given))
        return SearchResult((candidate,), warnings=brittleness_warnings(candidate))
    finds: list[Find] = []
    interrupted = False
    try:
        _run_rounds(problem, context, finds)
    except KeyboardInterrupt:
        if not finds:
            raise
        interrupted = True
    candidates = [_with_robustness(problem, find.candidate) for find in finds]
    # A design that meets the targets and can be built comes before a more exact one that can't.
    order = sorted(
        range(len(finds)), key=lambda i: (finds[i].rank[:3], finds[i].met and is_brittle(candidates[i]))
    )
    warnings = _warnings(finds[order[0]]) + brittleness_warnings(candidates[order[0]])
    return SearchResult(tuple(candidates[index] for index in order), interrupted, warnings)


def _run_rounds(problem: Problem, context: Context, finds: list[Find]) -> None:
    """Keeps `finds` up to date, so that an interrupt loses only the round in hand."""
    spent, idle = 0.0, 0
    for number in range(_MAX_ROUNDS):
        context.progress(_progress(number, finds))
        in_process = spent < _EFFORT_IN_PROCESS
        trials = [
            _trial(problem, number, index, finds) for index in range(1 if in_process else _TRIALS_PER_ROUND)
        ]
        before = finds[0] if finds else None
        for found, effort in (serial_map if in_process else context.parallel_map)(run_trial, trials):
            finds[:] = best_distinct(finds + found, _MAX_CANDIDATES)
            spent += effort
        idle = 0 if before is None or _is_progress(before, finds[0]) else idle + len(trials)
        if spent > _effort_worth_spending(finds[0]) or _is_settled(problem, finds, number, idle):
            return


def _trial(problem: Problem, number: int, index: int, finds: list[Find]) -> Trial:
    """Later rounds have more starts, more harmonics and more varied admittances.

    Every third trial builds on the best so far, and the others start afresh with fewer harmonics.
    """
    seed = (problem.spec.seed % 2**63, number, index)
    random = np.random.default_rng((*seed, 1))
    ladder = problem.harmonics_ladder
    harmonics = ladder[max(min(number, len(ladder) - 1) - index % 3, 0)]
    # Loss is a last resort, unless the targets ask for it.
    unmet = number >= 2 and not finds[0].met
    lossy = problem.needs_loss or (unmet and not problem.accounts_for_all_power and (number + index) % 2 == 0)
    headroom = 6.0 * 1.5 ** min(number // 2, 3)
    parents = () if index % 3 else tuple(find.candidate for find in finds[index // 3 :][:3])
    sheets = range(len(problem.spec.sheets))
    if index % 3:
        sign, scale = _FRESH_STARTS[(4 * number + index - index // 3 - 1) % len(_FRESH_STARTS)]
        signs = [sign if len(sheets) == 1 else int(random.choice([1, -1, sign])) for _ in sheets]
    elif parents and number > 1:
        signs, scale = [_susceptance_sign(profile) for profile in parents[0].profiles], 1.0
    else:
        signs, scale = [-number for _ in sheets], 1.0
    rules = tuple(problem.rules(sheet, harmonics, lossy, signs[sheet], headroom, scale) for sheet in sheets)
    return Trial(
        problem,
        rules,
        seed,
        effort=min(_FIRST_EFFORT * 2**number, _FULL_EFFORT),
        keep=3 if problem.limits else min(number + 1, 3),
        parents=parents,
        # Weak inductive sheets with no loss guide TM waves far out.
        depth=3 if scale < 1 and any(one and one.guides_tm and not one.lossy for one in rules) else 1,
    )


def _susceptance_sign(profile: Profile) -> int:
    if not isinstance(profile, FourierProfile):
        return 0
    least, greatest = profile.extremes(1j)
    return (least > 0) - (greatest < 0)


def _is_progress(before: Find, after: Find) -> bool:
    return (
        after.rank[:-1] < before.rank[:-1] or after.rank[-1] < (0.9 if after.met else 0.97) * before.rank[-1]
    )


def _effort_worth_spending(best: Find) -> float:
    if not best.met or best.stepped_error > 1 or best.sensitivity > _BRITTLE:
        return _TOTAL_EFFORT
    return _EFFORT_IN_PROCESS if best.error <= _COMFORTABLE else _EFFORT_ONCE_MET


def _is_settled(problem: Problem, finds: list[Find], number: int, idle: int) -> bool:
    """`idle` counts the trials since the best design last improved."""
    best, ladder = finds[0], problem.harmonics_ladder
    if problem.limits is not None and number == 0:
        return False  # a second round gives alternatives for retuning to fall back on
    if best.met and best.error <= 3 * GOAL and best.stepped_error <= 1:
        # Robustness comes from spare harmonics, so a search that has had few goes on while it gains.
        spare = number >= len(ladder) or ladder[number] >= 4 * problem.widest_coupling
        return best.sensitivity <= (_BRITTLE if spare else _STURDY) or idle >= 1
    if number < min(len(ladder), 3) - 1:
        return False
    return idle >= (2 if best.met else 2 * _TRIALS_PER_ROUND)


def _with_robustness(problem: Problem, candidate: Candidate) -> Candidate:
    if not problem.spec.targets:
        return candidate
    return replace(candidate, robustness=robustness(problem.spec, problem.period, candidate))


def _progress(number: int, finds: list[Find]) -> str:
    best = f", best error {finds[0].error:.2g} × accept" if finds else ""
    return f"searching, round {number + 1}{best}"


def _warnings(best: Find) -> tuple[str, ...]:
    if not best.converged:
        return ("No design that was found has a converged solution, so its figures can't be trusted.",)
    if not best.met:
        return (
            f"No design that was found meets the targets: the least error is {best.error:.3g} × `accept`. "
            "More harmonics or sheets, a free thickness, less loss or another seed may help.",
        )
    return ()
