"""The last steps of retuning: onto the grid, and onto models that are truer than the quick one."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from layouts.cell import SheetAtoms
from pipeline.retuning.descent import Descent
from pipeline.retuning.few_shapes import keeping_shapes
from pipeline.retuning.metal_problem import MetalProblem
from pipeline.retuning.settings import SETTINGS
from scattering.constants import RealArray


def on_finer_basis(descent: Descent, atoms: SheetAtoms) -> SheetAtoms:
    """Anchor and correct in turn, until the correction is small."""
    problem = descent.problem
    for _ in range(SETTINGS.most_anchors):
        anchored = problem.position(atoms)
        problem.anchor_on_rectangles(atoms)
        position = descent.settle(anchored, problem.steps_within(SETTINGS.settling_solves))
        atoms = onto_grid(descent, position)
        if np.abs(position - anchored).max() < SETTINGS.trusted_step:
            break
    return atoms


def on_real_shapes(
    problem: MetalProblem, atoms: SheetAtoms, progress: Callable[[str], None]
) -> tuple[SheetAtoms, float]:
    """The best atoms that were solved on their polygons, and their worst error with the solver's added."""
    descent, steps = keeping_shapes(problem, atoms), SETTINGS.mending_steps
    best = atoms, math.inf
    for _ in range(SETTINGS.most_anchors):
        error, anchored = problem.anchor_on_verdict(atoms, progress), problem.position(atoms)
        best = min(best, (atoms, error), key=lambda one: one[1])
        # A shape that changes is meshed anew, which moves the anchor a little; so the rectangles go first.
        mover = _holding(descent, anchored, problem.shaped(atoms))
        position = mover.settle(anchored, steps)
        if problem.error(position) > SETTINGS.ample:
            mover, position = descent, descent.settle(position, 2 * steps)
        gain = problem.error(anchored) - problem.error(position)
        if gain < (SETTINGS.worth_an_anchor if error <= SETTINGS.good else SETTINGS.worth_a_retry * error):
            break
        atoms = onto_grid(mover, position)
    return best


def _holding(descent: Descent, position: RealArray, held: np.ndarray) -> Descent:
    lower, upper = (np.where(held, position, bound) for bound in (descent.lower, descent.upper))
    return replace(descent, lower=lower, upper=upper)


def onto_grid(descent: Descent, position: RealArray) -> SheetAtoms:
    """Round one subcell at a time, the most telling first, and let those still free make up for it."""
    problem = descent.problem
    _, jacobian = problem.residuals(position)
    plain = problem.atoms(position)
    harm = np.abs(jacobian * (problem.position(plain) - position)).sum(axis=0)
    if harm.sum() < SETTINGS.settled:
        return plain
    moved, free, ties = position.copy(), descent.lower < descent.upper, descent.labels
    damping = SETTINGS.rounding_damping * np.linalg.norm(jacobian, 2) ** 2 * np.eye(len(jacobian))
    for index in np.argsort([-np.abs(jacobian[:, part]).max() for part in problem.parts], kind="stable"):
        subcell, part = problem.subcells[index], problem.parts[index]
        alike = np.isin(ties, ties[part])
        moved[alike], free[alike] = subcell.position(subcell.atom(moved[part])), False
        spread = (ties[:, None] == np.unique(ties[free])) * 1.0
        left = jacobian @ spread
        moved -= spread @ left.T @ np.linalg.solve(left @ left.T + damping, jacobian @ (moved - position))
        moved = np.clip(moved, descent.lower, descent.upper)
    return min(problem.atoms(moved), plain, key=lambda atoms: problem.error(problem.position(atoms)))
