"""Fabricated samples, judged on a response surface that real solves of the closest calls put to the test.

While the surface's error could move the yield out of its confidence interval, more of the closest calls are
solved. A surface that leaves too many in doubt is dropped, and the samples are solved instead.
"""

import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from pipeline.targets.goals import Goal
from scattering.constants import RealArray

_NORMAL_95 = 1.959964
_FEWEST_SOLVED_SAMPLES = 10

Method = Literal["surface", "solved", "unverified"]  # unverified: the surface is rough, and solving too dear


def wilson_interval(passed: float, samples: int) -> tuple[float, float]:
    """The 95 % score interval of a proportion."""
    square = _NORMAL_95**2
    centre = (passed + square / 2) / (samples + square)
    half = _NORMAL_95 * math.sqrt(passed * (samples - passed) / samples + square / 4) / (samples + square)
    return centre - half if passed else 0.0, centre + half if passed < samples else 1.0


def excesses(values: RealArray, goals: Sequence[Goal]) -> RealArray:
    """From each goal's value (..., goal), its error in units of what is allowed: up to 1 passes."""
    return np.stack([goal.excess(values[..., number]) for number, goal in enumerate(goals)], axis=-1)


class SampleSet:
    """The goals' values in each sample: the surface's, with real solves put in their place batch by batch."""

    def __init__(
        self, goals: Sequence[Goal], values: RealArray, solve: Callable[[list[int]], RealArray]
    ) -> None:
        self._goals, self._solve = goals, solve
        self.values = values  # (sample, goal)
        self.solved: list[int] = []
        self.error = 0.0  # the surface's largest so far, in units of what is allowed

    @property
    def excess(self) -> RealArray:
        return excesses(self.values, self._goals).max(axis=1)

    @property
    def passed_range(self) -> tuple[int, int]:
        """How few and how many samples pass, if the surface is as far off as it was found to be."""
        excess = self.excess
        doubt = self.error * np.maximum(1, excess)
        doubt[self.solved] = 0
        return int(np.sum(excess + doubt <= 1)), int(np.sum(excess - doubt <= 1))

    def excess_doubt(self, requested: int) -> int:
        """By how many samples the surface's error could take the yield out of the interval of `requested`."""
        samples, (fewest, most) = len(self.values), self.passed_range
        low, high = wilson_interval(float(np.mean(self.excess <= 1)) * requested, requested)
        return max(0, math.ceil(low * samples) - fewest) + max(0, most - math.floor(high * samples))

    def closest_calls(self, count: int) -> list[int]:
        excess, solved = self.excess, set(self.solved)
        ranked = np.argsort(np.abs(excess - 1) / np.maximum(1, excess), kind="stable").tolist()
        return [sample for sample in ranked if sample not in solved][:count]

    def check(self, samples: Sequence[int]) -> None:
        if unsolved := sorted(set(samples) - set(self.solved)):
            real = self._solve(unsolved)
            misfit = np.abs(excesses(real, self._goals) - excesses(self.values[unsolved], self._goals))
            # A sample that fails tenfold may be judged ten times as roughly.
            self.error = max(self.error, float(np.max(misfit.T / np.maximum(1, self.excess[unsolved]))))
            self.values[unsolved] = real
            self.solved += unsolved

    def settle(self, draws: RealArray, requested: int, batch: int, spare: int) -> Method:
        """Says how the samples were judged in the end. `spare` bounds the solves after the first batch."""
        passing = np.flatnonzero(self.excess <= 1)
        farthest = passing[np.argsort(-np.linalg.norm(draws[passing], axis=1))[:1]].tolist()
        self.check(list(dict.fromkeys([*farthest, *self.closest_calls(batch)]))[:batch])
        while 0 < self.excess_doubt(requested) * requested <= spare * len(draws):
            calls = self.closest_calls(min(spare, batch))
            self.check(calls)
            spare -= len(calls)
        if not self.excess_doubt(requested):
            return "surface"
        # The first samples of a draw are a fair choice, as the closest calls are not.
        count = min(len(draws), spare)
        fewest, most = self.passed_range
        if count < min(len(draws), _FEWEST_SOLVED_SAMPLES) or (most - fewest) / len(draws) < count**-0.5:
            return "unverified"
        self.check(range(count))
        self.values, self.solved = self.values[:count], list(range(count))
        return "solved"
