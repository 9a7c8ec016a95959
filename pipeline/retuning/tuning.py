"""One attempt: from mapped atoms to atoms on the grid that meet the targets full wave (docs/retuning.md)."""

from dataclasses import dataclass

import numpy as np

from layouts.cell import SheetAtoms
from pipeline.retuning.anchoring import on_finer_basis, onto_grid
from pipeline.retuning.descent import Descent
from pipeline.retuning.few_shapes import keeping_shapes, simplified
from pipeline.retuning.margin import widen_margin
from pipeline.retuning.metal_problem import MetalProblem
from pipeline.retuning.settings import SETTINGS
from scattering.constants import RealArray


@dataclass(frozen=True)
class Tuned:
    atoms: SheetAtoms
    error: float  # the worst, in units of what its target allows
    loss_explains: bool  # the stack absorbs about as much as the targets miss by
    is_modest: bool  # its shapes are quick to solve
    solves: float  # as the settings count them


def tune(problem: MetalProblem, start: SheetAtoms) -> Tuned:
    descent, steps = (
        Descent(problem, problem.lower, problem.upper),
        problem.steps_within(SETTINGS.descent_solves),
    )
    position = descent.balance(descent.to(SETTINGS.close, problem.position(start), steps), steps // 2)
    if problem.error(position) > 1 and len(position) <= SETTINGS.most_parameters_restarted:
        position = _restart(descent, position)
    if problem.error(position) <= 1:
        position = widen_margin(descent, position, SETTINGS.margin_solves)
        position = simplified(descent, position)
        descent = keeping_shapes(problem, problem.atoms(position))
    atoms = onto_grid(descent, position)
    if problem.error(position) <= SETTINGS.hopeless:
        atoms = on_finer_basis(descent, atoms)
    position = problem.position(atoms)
    error, is_modest = (
        problem.error(position),
        bool((position <= problem.modest + 2 * SETTINGS.probe_step).all()),
    )
    return Tuned(atoms, error, _loss_explains(problem, atoms, error), is_modest, problem.solves)


def _loss_explains(problem: MetalProblem, atoms: SheetAtoms, error: float) -> bool:
    if error <= SETTINGS.good or any(target.absorption for target in problem.spec.targets):
        return False
    lost, (share, most) = problem.absorbed(problem.position(atoms)), SETTINGS.explained_by_loss
    return bool(share * error * problem.power_allowed < lost < most)


def _restart(descent: Descent, best: RealArray) -> RealArray:
    """A few large subcells are far from a sheet, and quick to solve, so they are searched as they are."""
    problem, steps = descent.problem, SETTINGS.restart_steps
    random, last = np.random.default_rng(problem.spec.seed % 2**63), problem.solves + SETTINGS.restart_solves
    while problem.solves < last and problem.error(best) > 1:
        start = np.concatenate([one.random_position(random) for one in problem.subcells])
        position = descent.to(SETTINGS.close, start, steps, max_step=SETTINGS.restart_max_step)
        best = min(best, descent.balance(position, steps), key=problem.error)
    return best
