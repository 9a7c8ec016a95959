"""One attempt: from mapped atoms to atoms on the grid that meet the targets full wave (docs/retuning.md)."""

from dataclasses import dataclass

import numpy as np

from layouts.cell import SheetAtoms
from pipeline.retuning.descent import Descent
from pipeline.retuning.margin import widen_margin
from pipeline.retuning.metal_problem import MetalProblem
from pipeline.retuning.settings import SETTINGS
from scattering.constants import RealArray


@dataclass(frozen=True)
class Tuned:
    atoms: SheetAtoms
    error: float  # the worst, in units of what its target allows
    loss_explains: bool  # the stack absorbs about as much as the targets miss by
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
        position = widen_margin(descent, position)
    atoms = _onto_grid(descent, position)
    error = problem.error(problem.position(atoms))
    if error <= SETTINGS.hopeless:
        atoms, error = _anchored(descent, atoms)
    return Tuned(atoms, error, _loss_explains(problem, atoms, error), problem.solves)


def _loss_explains(problem: MetalProblem, atoms: SheetAtoms, error: float) -> bool:
    if any(target.absorption for target in problem.spec.targets):
        return False
    solutions, (share, most) = problem.solutions(problem.position(atoms)), SETTINGS.explained_by_loss
    lost = max(1 - (np.abs(one.matrix) ** 2).sum(axis=0).min() for one in solutions)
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


def _anchored(descent: Descent, atoms: SheetAtoms) -> tuple[SheetAtoms, float]:
    """Solve the atoms on the truer model and correct them, in turn, until that model holds no surprise."""
    problem = descent.problem
    for _ in range(SETTINGS.most_anchors):
        anchored = problem.position(atoms)
        problem.anchor(atoms)
        position = descent.settle(anchored, problem.steps_within(SETTINGS.settling_solves))
        atoms = _onto_grid(descent, position)
        if np.abs(position - anchored).max() < SETTINGS.trusted_step:
            break
    return atoms, problem.error(problem.position(atoms))


def _onto_grid(descent: Descent, position: RealArray) -> SheetAtoms:
    """Round one subcell at a time, the most telling first, and let those still free make up for it."""
    problem = descent.problem
    _, jacobian = problem.residuals(position)
    plain = problem.atoms(position)
    harm = np.abs(jacobian * (problem.position(plain) - position)).sum(axis=0)
    if harm.sum() < SETTINGS.settled:
        return plain
    moved, free = position.copy(), descent.lower < descent.upper
    damping = SETTINGS.rounding_damping * np.linalg.norm(jacobian, 2) ** 2 * np.eye(len(jacobian))
    for index in np.argsort([-np.abs(jacobian[:, part]).max() for part in problem.parts], kind="stable"):
        subcell, part = problem.subcells[index], problem.parts[index]
        moved[part], free[part] = subcell.position(subcell.atom(moved[part])), False
        left = jacobian[:, free]
        moved[free] -= left.T @ np.linalg.solve(left @ left.T + damping, jacobian @ (moved - position))
        moved = np.clip(moved, descent.lower, descent.upper)
    return min(problem.atoms(moved), plain, key=lambda atoms: problem.error(problem.position(atoms)))
