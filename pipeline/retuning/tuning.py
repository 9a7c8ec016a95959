"""One attempt: from mapped atoms to atoms on the grid that meet the targets full wave."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from layouts.cell import SheetAtoms
from pipeline.optimization.least_squares import Residuals, least_squares
from pipeline.retuning.knobs import FLAWLESS, Flaw
from pipeline.retuning.landscape import Landscape
from scattering.constants import RealArray

# Errors are in units of accept.
_COMFORTABLE, _ENOUGH, _CLOSE, _SETTLED = 0.8, 0.4, 0.2, 0.03
_HARMLESS_ETCH = 0.25  # the change under one standard deviation of etch bias that is not worth reducing
_ETCH_WEIGHT = 0.3
_MAX_STEP = 0.35
FEW_KNOBS = 16
_FINGERS = Flaw(fingers=True)


@dataclass(frozen=True)
class Tuned:
    atoms: SheetAtoms
    error: float  # the worst, in units of accept
    error_with_fingers: float  # the same, by the estimate of what the meanders' equivalent gaps lack
    lost: float  # the largest share of an incident wave's power that is absorbed
    seconds: float  # nominal


def tune(landscape: Landscape, start: SheetAtoms, etch_bias: float, seconds: float, seed: int) -> Tuned:
    """`seconds` is the nominal time for the first descent, and about that of each kind of step after it."""
    effort = int(np.clip(seconds / landscape.seconds_per_evaluation, 8, 150))
    position = _descend(landscape, landscape.residuals, landscape.position(start), effort, _CLOSE)
    position = _balance(landscape, position, effort // 2)
    if landscape.error(position) > 1 and len(position) <= FEW_KNOBS:
        position = _start_afresh(landscape, position, seconds, seed)
    if landscape.error(position) <= 1 and etch_bias:
        position = _harden(landscape, position, Flaw(etch_bias), min(effort // 4, 5))
    if landscape.error(position) <= 1 and _error_with_fingers(landscape, position) > _COMFORTABLE:
        position = _allow_for_fingers(landscape, position, min(effort // 2, 16))
    if landscape.error(position) <= 20:
        for _ in range(3):
            landscape.anchor(position)
            anchored, position = position, _settle(landscape, position, min(effort // 2, 8))
            if np.abs(position - anchored).max() < 0.1:
                break
    atoms = _onto_grid(landscape, position)
    final = landscape.position(atoms)
    lost = max(1 - (np.abs(one.matrix) ** 2).sum(axis=0).min() for one in landscape.solutions(final))
    errors = landscape.error(final), _error_with_fingers(landscape, final)
    return Tuned(atoms, *errors, float(lost), landscape.evaluations * landscape.seconds_per_evaluation)


def _error_with_fingers(landscape: Landscape, position: RealArray) -> float:
    return landscape.error(position, _FINGERS if landscape.has_fingers(position) else FLAWLESS)


def _allow_for_fingers(landscape: Landscape, position: RealArray, effort: int) -> RealArray:
    """Meet the targets both with that estimate and without it, so that the mask doesn't rest on either."""

    def both(at: RealArray) -> tuple[RealArray, RealArray]:
        values, slopes = zip(landscape.residuals(at), landscape.residuals(at, _FINGERS), strict=True)
        return np.concatenate(values), np.vstack(slopes)

    def worst(at: RealArray) -> float:
        return max(landscape.error(at), landscape.error(at, _FINGERS))

    found = _fit(landscape, both, position, effort, lambda at: worst(at) <= _ENOUGH)
    found = _descend(landscape, landscape.residuals, found, effort // 2, _COMFORTABLE)
    met = landscape.error(found) <= max(landscape.error(position), _COMFORTABLE)
    return found if met and worst(found) < worst(position) else position


def _settle(landscape: Landscape, position: RealArray, effort: int) -> RealArray:
    """Where the powers have room to spare, the phases are centred first."""
    if landscape.error(position) <= _COMFORTABLE:
        centred = _descend(landscape, landscape.residuals_with_phases_first, position, effort, _SETTLED)
        if landscape.error(centred) <= max(landscape.error(position), _ENOUGH):
            return centred
    settled = _descend(landscape, landscape.residuals, position, effort, _SETTLED)
    return min(position, _balance(landscape, settled, effort), key=landscape.error)


def _start_afresh(landscape: Landscape, best: RealArray, seconds: float, seed: int) -> RealArray:
    """A few large subcells are far from a sheet, and quick to solve, so they are searched as they are."""
    random = np.random.default_rng(seed % 2**63)
    last = landscape.evaluations + seconds / landscape.seconds_per_evaluation
    while landscape.evaluations < last and landscape.error(best) > 1:
        start = np.concatenate([knob.random_position(random) for knob in landscape.knobs])
        position = _descend(landscape, landscape.residuals, start, 25, _CLOSE, max_step=1.0)
        best = min(best, _balance(landscape, position, 20), key=landscape.error)
    return best


def _descend(
    landscape: Landscape,
    residuals: Residuals,
    start: RealArray,
    effort: int,
    goal: float,
    max_step: float = _MAX_STEP,
) -> RealArray:
    fit = least_squares(
        residuals,
        start,
        landscape.lower,
        landscape.upper,
        max_evaluations=effort,
        max_step=max_step,
        min_gain=0.03,
        done=lambda at: landscape.error(at) <= goal or _is_spent(landscape, residuals, at),
    )
    return fit.point


def _fit(
    landscape: Landscape,
    residuals: Residuals,
    start: RealArray,
    effort: int,
    done: Callable[[RealArray], bool],
) -> RealArray:
    """Least squares within the knobs' bounds, for a goal other than the targets' own error."""
    bounds = landscape.lower, landscape.upper
    return least_squares(
        residuals, start, *bounds, max_evaluations=effort, max_step=_MAX_STEP, done=done
    ).point


def _is_spent(landscape: Landscape, residuals: Residuals, position: RealArray) -> bool:
    """With the targets met, does a short step promise too little to be worth a solve?"""
    if landscape.error(position) > _ENOUGH:
        return False
    values, jacobian = residuals(position)
    reach = (
        np.maximum(landscape.lower - position, -0.05),
        np.minimum(landscape.upper - position, 0.05) + 1e-12,
    )
    return bool(2 * lsq_linear(jacobian, -values, reach, method="bvls").cost > 0.7 * values @ values)


def _balance(landscape: Landscape, position: RealArray, effort: int) -> RealArray:
    """Where least squares leaves a near miss, lower the worst error at the cost of the others."""
    if not _ENOUGH < landscape.error(position) < 3:
        return position
    balanced = _descend(
        landscape,
        lambda at: landscape.objective.sharpen(*landscape.residuals(at), 8.0),
        position,
        effort,
        _CLOSE,
    )
    # Spreading a miss that remains over all the targets would only hide its cause.
    return balanced if landscape.error(balanced) < min(1, landscape.error(position)) else position


def _harden(landscape: Landscape, position: RealArray, etch: Flaw, effort: int) -> RealArray:
    """Spend the knobs that the targets leave free on the response to an etch."""

    def with_etch(at: RealArray) -> tuple[RealArray, RealArray]:
        (values, slopes), (etched, etched_slopes) = (
            landscape.residuals(at),
            landscape.residuals(at, etch),
        )
        change, change_slopes = _ETCH_WEIGHT * (etched - values), _ETCH_WEIGHT * (etched_slopes - slopes)
        return np.concatenate([values, change]), np.vstack([slopes, change_slopes])

    def sensitivity(at: RealArray) -> float:
        return float(np.abs(landscape.residuals(at, etch)[0] - landscape.residuals(at)[0]).max())

    if sensitivity(position) <= _HARMLESS_ETCH:
        return position
    hardened = _fit(landscape, with_etch, position, effort, lambda at: sensitivity(at) <= _HARMLESS_ETCH)
    allowed = max(landscape.error(position), _ENOUGH)
    hardened = _descend(landscape, landscape.residuals, hardened, effort, _ENOUGH)
    gained = landscape.error(hardened) <= allowed and sensitivity(hardened) < sensitivity(position)
    return hardened if gained else position


def _onto_grid(landscape: Landscape, position: RealArray) -> SheetAtoms:
    """Round one subcell at a time, the most telling first, and let those still free make up for it."""
    _, jacobian = landscape.residuals(position)
    plain = landscape.atoms(position)
    harm = np.abs(jacobian * (landscape.position(plain) - position)).sum(axis=0)
    if harm.sum() < _SETTLED:
        return plain
    moved, free = position.copy(), np.ones(len(position), dtype=bool)
    damping = 1e-4 * np.linalg.norm(jacobian, 2) ** 2 * np.eye(len(jacobian))
    for index in np.argsort([-np.abs(jacobian[:, part]).max() for part in landscape.parts], kind="stable"):
        knob, part = landscape.knobs[index], landscape.parts[index]
        moved[part], free[part] = knob.position(knob.atom(moved[part])), False
        left = jacobian[:, free]
        moved[free] -= left.T @ np.linalg.solve(left @ left.T + damping, jacobian @ (moved - position))
        moved = np.clip(moved, landscape.lower, landscape.upper)
    return min(landscape.atoms(moved), plain, key=lambda atoms: landscape.error(landscape.position(atoms)))
