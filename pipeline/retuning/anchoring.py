"""The last steps of retuning: onto the grid, and onto models that are truer than the quick one."""

import math
from dataclasses import replace

import numpy as np

from layouts.cell import SheetAtoms
from pipeline.retuning.descent import Descent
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


def on_real_shapes(descent: Descent, atoms: SheetAtoms) -> tuple[SheetAtoms, float]:
    """The best atoms that were solved on their polygons, and their worst error with the solver's added."""
    problem, steps = descent.problem, descent.problem.steps_within(SETTINGS.settling_solves)
    rectangles, atoms = _with_few_shapes(descent, atoms)
    best = atoms, math.inf
    for _ in range(SETTINGS.most_anchors):
        error, anchored = problem.anchor_on_verdict(atoms), problem.position(atoms)
        best = min(best, (atoms, error), key=lambda one: one[1])
        rectangles = _holding(descent, anchored, rectangles.lower == rectangles.upper)
        mover, position = rectangles, rectangles.settle(anchored, steps)
        gain = problem.error(anchored) - problem.error(position)
        if error - gain > SETTINGS.good:
            mover, position = descent, descent.settle(anchored, steps)
            gain = problem.error(anchored) - problem.error(position)
        if gain < (SETTINGS.worth_an_anchor if error <= SETTINGS.good else SETTINGS.settled):
            break
        atoms = onto_grid(mover, position)
    return best


def _with_few_shapes(descent: Descent, atoms: SheetAtoms) -> tuple[Descent, SheetAtoms]:
    """The polygon solver's work goes by the distinct shapes, so those that are nearly alike become one.

    Also gives the descent that moves only the rectangles, which make up for it.
    """
    problem, start = descent.problem, descent.problem.position(atoms)
    shaped = np.repeat(problem.shaped(atoms), [len(part) for part in problem.parts])
    for spread in SETTINGS.shape_spreads:
        merged = start.copy()
        for sort in dict.fromkeys(problem.subcells):
            own = [part[0] for one, part in zip(problem.subcells, problem.parts, strict=True) if one is sort]
            waiting = np.array(sorted(filter(shaped.__getitem__, own), key=start.__getitem__), dtype=int)
            while len(waiting):
                alike = start[waiting] <= start[waiting[0]] + spread
                merged[waiting[alike]], waiting = start[waiting[alike]].mean(), waiting[~alike]
        rectangles = _holding(descent, merged, shaped)
        goal = problem.error(start) + SETTINGS.settled
        steps = problem.steps_within(SETTINGS.settling_solves)
        position = rectangles.settle(merged, steps) if problem.error(merged) > goal else merged
        if problem.error(position) <= goal:
            return rectangles, onto_grid(rectangles, position)
    return _holding(descent, start, shaped), atoms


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
    moved, free = position.copy(), descent.lower < descent.upper
    damping = SETTINGS.rounding_damping * np.linalg.norm(jacobian, 2) ** 2 * np.eye(len(jacobian))
    for index in np.argsort([-np.abs(jacobian[:, part]).max() for part in problem.parts], kind="stable"):
        subcell, part = problem.subcells[index], problem.parts[index]
        moved[part], free[part] = subcell.position(subcell.atom(moved[part])), False
        left = jacobian[:, free]
        moved[free] -= left.T @ np.linalg.solve(left @ left.T + damping, jacobian @ (moved - position))
        moved = np.clip(moved, descent.lower, descent.upper)
    return min(problem.atoms(moved), plain, key=lambda atoms: problem.error(problem.position(atoms)))
