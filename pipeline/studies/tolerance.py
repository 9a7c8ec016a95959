"""Sensitivities and Monte Carlo yield of the drawn geometry.

Samples are judged on a response surface, which a few of them, solved for real, put to the test. While its
error could move the yield out of its confidence interval, more of the closest calls are solved. A surface
that leaves too many in doubt is dropped, and the samples are solved instead.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from pipeline.context import ParallelMap
from pipeline.fabrication.process_errors import ProcessErrors, Source, SourceName
from pipeline.studies.demands import Demand, wrap_degrees
from pipeline.studies.effort import Effort
from pipeline.studies.response_surface import Columns, Form, ResponseSurface, Variants, fit_surface, stencil
from pipeline.targets.solutions import Solutions
from scattering.constants import RealArray

if TYPE_CHECKING:
    from pipeline.fabrication.metal_model import DrawnModel

GOOD_YIELD = 0.9
_NORMAL_95 = 1.959964
# Solves at the reference cost of `Effort`: for the surface, its first checks, and any further samples.
_SURFACE_SOLVES, _CHECK_SOLVES, _SAMPLE_SOLVES = 120, 8, 80
_FEWEST_CHECKS, _MOST_CHECKS, _FEWEST_SOLVED_SAMPLES = 2, 6, 10

Method = Literal["surface", "solved", "unverified"]  # unverified: the surface is rough, and solving too dear


@dataclass(frozen=True)
class Sensitivity:
    """What one source of error alone does to one demand, at the most sensitive of its probes."""

    rms: float  # of the change
    slope: float | None  # per metre or per unit of relative error; None for a source with several entries


@dataclass(frozen=True, eq=False)
class Tolerance:
    demands: tuple[Demand, ...]
    sources: tuple[Source, ...]
    sensitivities: tuple[dict[SourceName, Sensitivity], ...]  # of each demand
    deviations: RealArray  # (sample, demand), at each demand's worst probe
    method: Method
    form: Form
    checks: int
    surface_error: float  # the largest that the checks found, as a share of `accept`
    passed_range: tuple[int, int]  # how few and how many samples pass, if the surface is that far off
    requested: int  # samples
    yield_without: dict[SourceName, float]  # with that one source removed, on the surface
    scale_for_good_yield: float | None  # of every standard deviation at once, on the surface

    @property
    def margins(self) -> RealArray:
        return _margins(self.deviations, self.demands)

    @property
    def samples(self) -> int:
        return len(self.deviations)

    @property
    def passed(self) -> int:
        return int(np.sum(self.margins <= 1))

    @property
    def fraction(self) -> float:
        return self.passed / self.samples

    @property
    def interval(self) -> tuple[float, float]:
        """At 95 %. An unverified yield's is widened by the samples that are left in doubt."""
        fewest, most = self.passed_range if self.method == "unverified" else (self.passed, self.passed)
        return wilson_interval(fewest, self.samples)[0], wilson_interval(most, self.samples)[1]

    def passing(self, demands: Sequence[Demand]) -> float:
        """The share of the samples that meet these demands, whatever the others do."""
        chosen = self.deviations[:, [self.demands.index(demand) for demand in demands]]
        return float(np.mean(_margins(chosen, demands) <= 1))

    def weight(self, source: Source) -> float:
        """The largest rms change that the source makes, as a share of what is allowed."""
        changes = np.array([[found[source.name].rms for found in self.sensitivities]])
        return float(_margins(changes, self.demands)[0])

    def accept_for_good_yield(self) -> dict[str, float]:
        """The limits of `accept` that must widen for GOOD_YIELD, and how far."""
        count = math.ceil(GOOD_YIELD * self.samples)
        best = np.abs(self.deviations[np.argsort(self.margins)[:count]]).max(axis=0)
        wider: dict[str, float] = {}
        for demand, needed in zip(self.demands, best.tolist(), strict=True):
            key = "phase" if demand.is_phase else "power"
            if needed > wider.get(key, demand.allowed):
                wider[key] = needed
        return wider


def wilson_interval(passed: int, samples: int) -> tuple[float, float]:
    """The 95 % score interval of a proportion."""
    square = _NORMAL_95**2
    centre = (passed + square / 2) / (samples + square)
    half = _NORMAL_95 * math.sqrt(passed * (samples - passed) / samples + square / 4) / (samples + square)
    return centre - half if passed else 0.0, centre + half if passed < samples else 1.0


def study_tolerance(
    model: "DrawnModel",
    demands: tuple[Demand, ...],
    errors: ProcessErrors,
    draws: RealArray,
    effort: Effort,
    parallel_map: ParallelMap,
    solve_all: bool = False,
) -> Tolerance:
    waves = tuple(
        dict.fromkeys(w for demand in demands for probe in demand.probes() for w in demand.needs(probe))
    )
    variants = Variants(model, errors, waves)
    families = Solutions.of(model).count_families(waves)
    forms: tuple[Form, ...] = ("quadratic", "uncoupled")
    affordable = effort.solves(_SURFACE_SOLVES) // families
    form: Form = next(
        (form for form in forms if len(stencil(errors.common_size, form)) <= affordable), "linear"
    )
    surface = fit_surface(variants, form, parallel_map)
    trial = _Trial(
        demands,
        _worst_deviations(demands, surface.columns(draws)),
        lambda samples: _worst_deviations(demands, variants.solve(draws[samples], parallel_map)),
    )
    method: Method
    if solve_all:
        trial.check(list(range(len(draws))))
        method, deviations = "solved", trial.deviations
    else:
        batch = min(_MOST_CHECKS, max(_FEWEST_CHECKS, effort.solves(_CHECK_SOLVES) // families))
        method, deviations = _settle(trial, draws, batch, effort.solves(_SAMPLE_SOLVES) // families)

    return Tolerance(
        demands,
        errors.sources,
        tuple(
            {s.name: _sensitivity(demand, s, surface, errors.size) for s in errors.sources}
            for demand in demands
        ),
        deviations,
        method,
        form,
        len(trial.solved),
        trial.error,
        trial.passed_range,
        len(draws),
        {s.name: _surface_yield(demands, surface, draws - _only(s, draws)) for s in errors.sources},
        _scale_for_good_yield(demands, surface, draws),
    )


class _Trial:
    """The samples as the surface judges them, with real solves put in its place one batch after another."""

    def __init__(
        self, demands: Sequence[Demand], deviations: RealArray, solve: Callable[[list[int]], RealArray]
    ) -> None:
        self._demands, self._solve = demands, solve
        self.deviations = deviations
        self.solved: list[int] = []
        self.error = 0.0  # the surface's largest so far, as a share of `accept`

    @property
    def margins(self) -> RealArray:
        return _margins(self.deviations, self._demands)

    @property
    def passed_range(self) -> tuple[int, int]:
        margins = self.margins
        doubt = self.error * np.maximum(1, margins)
        doubt[self.solved] = 0
        return int(np.sum(margins + doubt <= 1)), int(np.sum(margins - doubt <= 1))

    @property
    def excess_doubt(self) -> int:
        """By how many samples the surface's error could take the yield out of its interval."""
        samples, (fewest, most) = len(self.deviations), self.passed_range
        low, high = wilson_interval(int(np.sum(self.margins <= 1)), samples)
        return max(0, math.ceil(low * samples) - fewest) + max(0, most - math.floor(high * samples))

    def closest_calls(self, count: int) -> list[int]:
        margins = self.margins
        ranked = np.argsort(np.abs(margins - 1) / np.maximum(1, margins), kind="stable").tolist()
        return [sample for sample in ranked if sample not in self.solved][:count]

    def check(self, samples: list[int]) -> None:
        if samples := [sample for sample in dict.fromkeys(samples) if sample not in self.solved]:
            real = self._solve(samples)
            misfit = _margins(np.abs(real) - np.abs(self.deviations[samples]), self._demands)
            # A sample that fails tenfold may be judged ten times as roughly.
            self.error = max(self.error, float(np.max(misfit / np.maximum(1, self.margins[samples]))))
            self.deviations[samples] = real
            self.solved += samples


def _settle(trial: _Trial, draws: RealArray, batch: int, spare: int) -> tuple[Method, RealArray]:
    """How the samples were judged in the end, and their deviations. `spare` bounds the further solves."""
    passing = np.flatnonzero(trial.margins <= 1)
    farthest = passing[np.argsort(-np.linalg.norm(draws[passing], axis=1))[:1]].tolist()
    trial.check(list(dict.fromkeys([*farthest, *trial.closest_calls(batch)]))[:batch])
    while 0 < trial.excess_doubt <= spare:
        calls = trial.closest_calls(min(spare, batch))
        trial.check(calls)
        spare -= len(calls)
    if not trial.excess_doubt:
        return "surface", trial.deviations
    # The first samples of a draw are a fair choice, as the closest calls are not.
    count = min(len(draws), spare)
    fewest, most = trial.passed_range
    if count < min(len(draws), _FEWEST_SOLVED_SAMPLES) or (most - fewest) / len(draws) < count**-0.5:
        return "unverified", trial.deviations
    trial.check(list(range(count)))
    return "solved", trial.deviations[:count]


def _worst_deviations(demands: Sequence[Demand], columns: Columns) -> RealArray:
    """(sample, demand). A phase that doesn't exist is as wrong as a phase can be."""
    worst = []
    for demand in demands:
        at_probes = np.array([demand.deviation(columns.__getitem__, probe) for probe in demand.probes()])
        at_probes = np.nan_to_num(at_probes, nan=180.0)
        worst.append(np.take_along_axis(at_probes, np.abs(at_probes).argmax(axis=0)[None], axis=0)[0])
    return np.column_stack(worst)


def _margins(deviations: RealArray, demands: Sequence[Demand]) -> RealArray:
    """Each sample's largest deviation as a share of what is allowed: it passes at 1 or less."""
    allowed = np.array([max(demand.allowed, 1e-12) for demand in demands])
    return np.max(np.abs(deviations) / allowed, axis=1)


def _only(source: Source, draws: RealArray) -> RealArray:
    kept = np.zeros_like(draws)
    kept[:, source.entries] = draws[:, source.entries]
    return kept


def _surface_yield(demands: Sequence[Demand], surface: ResponseSurface, draws: RealArray) -> float:
    return float(np.mean(_margins(_worst_deviations(demands, surface.columns(draws)), demands) <= 1))


def _scale_for_good_yield(
    demands: Sequence[Demand], surface: ResponseSurface, draws: RealArray
) -> float | None:
    scales = (1.0, 0.8, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1, 0.05, 0.02)
    return next((s for s in scales if _surface_yield(demands, surface, s * draws) >= GOOD_YIELD), None)


def _sensitivity(demand: Demand, source: Source, surface: ResponseSurface, size: int) -> Sensitivity:
    """From each entry at ±1σ: a x + b x² has the mean square a² + 3b², and entries are independent."""
    steps = np.eye(size)[source.entries]
    waves = {wave for probe in demand.probes() for wave in demand.needs(probe)}
    columns = surface.columns(np.vstack([np.zeros(size), steps, -steps]), waves)
    found = []
    for probe in demand.probes():
        values = np.nan_to_num(demand.deviation(columns.__getitem__, probe))
        change = values[1:] - values[0]
        up, down = np.split(wrap_degrees(change) if demand.is_phase else change, 2)
        odd, even = (up - down) / 2, (up + down) / 2
        rms = math.sqrt(np.sum(odd**2) + 2 * np.sum(even**2) + np.sum(even) ** 2)
        found.append(Sensitivity(rms, float(odd[0]) / source.sigma if source.is_scalar else None))
    return max(found, key=lambda sensitivity: sensitivity.rms)
