"""The last steps of retuning: onto the grid, and onto models that are truer than the quick one."""

import math
from dataclasses import replace
from itertools import combinations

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
    problem, steps = descent.problem, SETTINGS.mending_steps
    best = atoms, math.inf
    for _ in range(SETTINGS.most_anchors):
        error, anchored = problem.anchor_on_verdict(atoms), problem.position(atoms)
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


def with_modest_shapes(descent: Descent, position: RealArray) -> tuple[Descent, RealArray]:
    """Lowers the tallest waves step by step, as far as the other subcells can make up for it."""
    problem = descent.problem
    allowed = max(problem.error(position) + SETTINGS.settled, SETTINGS.ample)
    while (excess := float((position - problem.modest).max())) > SETTINGS.probe_step:
        upper = np.minimum(descent.upper, problem.modest + max(0.0, excess - SETTINGS.lowering_step))
        moved = _mended(replace(descent, upper=upper), position, np.minimum(position, upper))
        if problem.error(moved) > allowed:
            break
        position = moved
    upper = np.minimum(descent.upper, np.maximum(problem.modest, position) + SETTINGS.probe_step)
    return replace(descent, upper=upper), position


def _mended(descent: Descent, before: RealArray, moved: RealArray) -> RealArray:
    return descent.to(max(descent.problem.error(before), SETTINGS.close), moved, SETTINGS.mending_steps)


def with_few_shapes(descent: Descent, position: RealArray) -> tuple[Descent, RealArray]:
    """The polygon solver's work goes by the distinct shapes, so the nearest two become one, again and again.

    All subcells make up for each merge. The descent that is returned keeps the merged ones alike.
    """
    problem, ties = descent.problem, np.arange(len(position))
    allowed = max(problem.error(position) + SETTINGS.settled, SETTINGS.ample)
    refused: set[tuple[int, int]] = set()
    while len(refused) < SETTINGS.most_merges_refused:
        shapes = np.unique(ties[problem.shaped(problem.atoms(position))]).tolist()
        sizes = np.bincount(ties)
        # Ward's distance: what a merge adds to the squared moves of the parameters.
        distances = {
            (a, b): (position[a] - position[b]) ** 2 / (1 / sizes[a] + 1 / sizes[b])
            for a, b in combinations(shapes, 2)
            if problem.are_alike(a, b) and (a, b) not in refused
        }
        pair = min(distances, key=distances.__getitem__, default=None)
        if pair is None or (len(shapes) <= SETTINGS.few_shapes and distances[pair] > SETTINGS.same_shape**2):
            break
        merged, moved = np.where(ties == pair[1], pair[0], ties), position.copy()
        moved[merged == pair[0]] = position[merged == pair[0]].mean()
        moved = _mended(replace(descent, ties=merged), position, moved)
        if problem.error(moved) <= allowed:
            ties, position = merged, moved
        else:
            refused.add(pair)
    return replace(descent, ties=ties), position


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
