"""Spends what freedom the targets leave on few and low shapes, by which the polygon solver's work goes."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from layouts.cell import SheetAtoms
from pipeline.retuning.descent import Descent
from pipeline.retuning.metal_problem import MetalProblem
from pipeline.retuning.settings import SETTINGS
from scattering.constants import RealArray


def simplified(descent: Descent, position: RealArray) -> RealArray:
    return _merged(*_lowered(descent, position))


def keeping_shapes(problem: MetalProblem, atoms: SheetAtoms) -> Descent:
    """A descent in which rectangles stay rectangles, and equal shapes stay equal and about as low."""
    position, shaped = problem.position(atoms), problem.shaped(atoms)
    ties = np.arange(len(position))
    for first, second in combinations(np.flatnonzero(shaped).tolist(), 2):
        if position[first] == position[second] and problem.are_alike(first, second):
            ties[second] = ties[first]
    upper = np.where(shaped, np.maximum(problem.modest, position) + SETTINGS.probe_step, problem.flat)
    return Descent(problem, problem.lower, np.minimum(problem.upper, np.maximum(upper, position)), ties)


def _lowered(descent: Descent, position: RealArray) -> tuple[Descent, RealArray]:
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


def _merged(descent: Descent, position: RealArray) -> RealArray:
    """The nearest two shapes become one, again and again, while all subcells make up for it."""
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
    return position
