"""The worst point of a target's ranges: a grid, the places where orders open, then the peaks closely."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pipeline.spec import Target
from pipeline.targets.demands import sample_angles, sample_frequencies
from pipeline.targets.outcome import Outcome
from scattering.constants import SPEED_OF_LIGHT

Probe = Callable[[float, float], Outcome]  # of incidence and frequency


def grid_points(target: Target, period: float, density: float) -> list[tuple[float, float]]:
    """Each incidence and frequency that `worst_point` is sure to try."""
    angles, frequencies = _grid(target, density)
    points = [(angle, frequency) for angle in angles for frequency in frequencies]
    return points + (_order_openings(angles, frequencies, period) if len(points) > 1 else [])


def worst_point(probe: Probe, target: Target, period: float, density: float) -> Outcome:
    """The outcome with the largest error; it counts as converged only if every point tried did."""
    seen: dict[tuple[float, float], Outcome] = {}

    def error(incidence: float, frequency: float) -> float:
        if (incidence, frequency) not in seen:
            seen[incidence, frequency] = probe(incidence, frequency)
        return seen[incidence, frequency].nominal_excess

    angles, frequencies = _grid(target, density)
    errors = np.array([[error(angle, frequency) for frequency in frequencies] for angle in angles])
    if errors.size > 1:
        for point in _order_openings(angles, frequencies, period):
            error(*point)
        for row, column in _peaks(errors)[: math.ceil(density / 2) + 1]:
            steps = (_step(angles), _step(frequencies))
            _climb(
                error, (angles[row], frequencies[column]), steps, target, halvings=2 + int(math.log2(density))
            )
    # Past its aim a bound has no error, and the worst point is the one nearest to the bound.
    worst = max(seen.values(), key=lambda one: (one.nominal_excess, -one.goal.harmless * one.achieved))
    if all(outcome.converged for outcome in seen.values()):
        return worst
    return replace(worst, converged=False)


def _grid(target: Target, density: float) -> tuple[list[float], list[float]]:
    both = target.incidence.low < target.incidence.high and target.frequency.low < target.frequency.high
    spacing = math.sqrt(density / 2) if both else density
    return sample_angles(target.incidence, spacing), sample_frequencies(target.frequency, spacing)


def _step(samples: list[float]) -> float:
    return samples[1] - samples[0] if len(samples) > 1 else 0.0


def _peaks(errors: np.ndarray) -> list[tuple[int, int]]:
    """Local maxima that could hide the worst point, highest first."""
    padded = np.pad(errors, 1, constant_values=-1.0)
    neighbours = np.maximum.reduce([padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]])
    rows, columns = np.nonzero((errors >= neighbours) & (errors > errors.max() / 10))
    return sorted(zip(rows.tolist(), columns.tolist(), strict=True), key=lambda place: -errors[place])


def _climb(
    error: Callable[[float, float], float],
    point: tuple[float, float],
    steps: tuple[float, float],
    target: Target,
    halvings: int,
) -> None:
    angles, frequencies = target.incidence, target.frequency
    for halving in range(1, halvings + 1):
        for along_angle, along_frequency in ((steps[0], 0.0), (0.0, steps[1])):
            trials = [
                (
                    min(max(point[0] + way * along_angle / 2**halving, angles.low), angles.high),
                    min(
                        max(point[1] + way * along_frequency / 2**halving, frequencies.low), frequencies.high
                    ),
                )
                for way in (0, -1, 1)
            ]
            point = max(trials, key=lambda trial: error(*trial))


def _order_openings(
    angles: list[float], frequencies: list[float], period: float
) -> list[tuple[float, float]]:
    """Where an order grazes, sin θ + n λ/D = ±1: the response has a cusp there, which a grid would miss."""
    highest = math.floor(2 * period * frequencies[-1] / SPEED_OF_LIGHT)
    grazing = [
        (way, way * order * SPEED_OF_LIGHT / period) for order in range(1, highest + 1) for way in (1, -1)
    ]
    if len(angles) == 1:
        found = [shift / (way - math.sin(math.radians(angles[0]))) for way, shift in grazing]
        return [(angles[0], frequency) for frequency in found if frequencies[0] < frequency < frequencies[-1]]
    low, high = (math.sin(math.radians(angle)) for angle in (angles[0], angles[-1]))
    sines = [(way - shift / frequency, frequency) for frequency in frequencies for way, shift in grazing]
    return [(math.degrees(math.asin(sine)), frequency) for sine, frequency in sines if low < sine < high]
