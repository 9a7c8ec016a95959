"""The response against frequency and against the angle of incidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.spec import Span, Spec, SweepSpec
from pipeline.studies.bandwidth import Axis, Band, Bandwidth, Criterion, Trace, find_bandwidths, overlap
from pipeline.studies.demands import Demand, design_waves, home_frequency, is_range
from pipeline.studies.effort import Effort
from pipeline.studies.solving import Column, Solutions, Wave
from scattering.constants import RealArray

_FREQUENCY_MARGIN = 0.1
_WIDEST_ANGLE = 80.0
# Solves that each part may take at the reference cost of `Effort`.
_FREQUENCY_SOLVES, _ANGLE_SOLVES, _EDGE_SOLVES = 82, 41, 12


@dataclass(frozen=True, eq=False)
class Cut:
    """One wave carried along a sweep's axis."""

    home: Wave
    waves: tuple[Wave, ...]
    columns: tuple[Column, ...]


@dataclass(frozen=True, eq=False)
class Sweep:
    axis: Axis
    grid: RealArray  # Hz or degrees
    cuts: tuple[Cut, ...]
    deviations: dict[Trace, RealArray]  # on the grid; NaN where not converged
    bandwidths: tuple[Bandwidth, ...]
    thinned: bool  # it has fewer points than the default, because the model is large

    @property
    def has_one_centre(self) -> bool:
        """Whether the targets' bands lie around one point, as they don't in a design for two frequencies."""
        return len({getattr(trace.home, self.axis) for trace in self.deviations}) == 1

    def common_band(self, criterion: Criterion) -> Band | None:
        """Where every target holds at once."""
        bands = [item.band for item in self.bandwidths if item.criterion == criterion]
        return overlap(bands) if bands and self.has_one_centre else None

    @property
    def unconverged(self) -> int:
        return sum(not column.converged for cut in self.cuts for column in cut.columns)


def frequency_span(spec: Spec) -> Span:
    if spec.sweep.frequency:
        return spec.sweep.frequency
    named = [spec.frequency, *(f for t in spec.targets for f in (t.frequency.low, t.frequency.high))]
    return Span((1 - _FREQUENCY_MARGIN) * min(named), (1 + _FREQUENCY_MARGIN) * max(named))


def sweep_frequency(spec: Spec, demands: Sequence[Demand], solutions: Solutions, effort: Effort) -> Sweep:
    """Each design wave keeps its angle."""
    traces = []
    for demand in demands:
        frequency = home_frequency(demand.outcome.target.frequency, spec.frequency)
        homes = dict.fromkeys(probe._replace(frequency=frequency) for probe in demand.probes())
        traces += [Trace(demand, home, "frequency") for home in homes]
    waves = [*design_waves(spec), *(wave for trace in traces for wave in trace.demand.needs(trace.home))]
    homes = dict.fromkeys(wave._replace(frequency=spec.frequency) for wave in waves)
    # Waves that share a family at the design frequency part company beside it.
    families = solutions.count_families(home._replace(frequency=1.013 * spec.frequency) for home in homes)
    points = _points(spec.sweep, effort.solves(_FREQUENCY_SOLVES) // families)
    grid = _grid(frequency_span(spec), points)
    return _sweep("frequency", grid, list(homes), traces, solutions, effort, points < spec.sweep.points)


def sweep_angle(spec: Spec, demands: Sequence[Demand], solutions: Solutions, effort: Effort) -> Sweep:
    """One cut for each frequency, polarisation and lit face among the design waves."""
    traces = []
    for demand in demands:
        target = demand.outcome.target
        middle = (target.incidence.low + target.incidence.high) / 2
        traces.append(
            Trace(demand, demand.wave(home_frequency(target.frequency, spec.frequency), middle), "incidence")
        )
    waves = design_waves(spec)
    homes = dict.fromkeys(wave._replace(incidence=0.0) for wave in waves)
    families = solutions.count_families(homes)
    points = _points(spec.sweep, effort.solves(_ANGLE_SOLVES) // families)
    if spec.sweep.incidence:
        grid = _grid(spec.sweep.incidence, points)
    else:  # reciprocity gives the negative angles for nothing
        steepest = max(abs(wave.incidence) for wave in waves)
        half = np.linspace(0, max(_WIDEST_ANGLE, steepest + (90 - steepest) * 0.4), points)
        grid = np.concatenate([-half[:0:-1], half])
    return _sweep("incidence", grid, list(homes), traces, solutions, effort, points < spec.sweep.points)


def points_are_set(sweep: SweepSpec) -> bool:
    return sweep.points != SweepSpec().points


def _points(sweep: SweepSpec, affordable: int) -> int:
    """A number that the config sets is kept. The default is cut to an odd number that is affordable."""
    if points_are_set(sweep) or affordable >= sweep.points:
        return sweep.points
    return max(3, affordable - 1 + affordable % 2)


def _grid(span: Span, points: int) -> RealArray:
    # Rounded, so that a point that should be the design point is, and shares its solve.
    values = np.linspace(span.low, span.high, points if is_range(span) else 1)
    return np.array([float(f"{value:.13g}") for value in values])


def _sweep(
    axis: Axis,
    grid: RealArray,
    homes: Sequence[Wave],
    traces: Sequence[Trace],
    solutions: Solutions,
    effort: Effort,
    thinned: bool,
) -> Sweep:
    along = {home: tuple(home._replace(**{axis: x}) for x in grid.tolist()) for home in homes}
    solutions.fetch(wave.illumination for point in zip(*along.values(), strict=True) for wave in point)
    cuts = tuple(Cut(home, waves, tuple(map(solutions.column, waves))) for home, waves in along.items())
    bandwidths = find_bandwidths(traces, grid, solutions, effort.solves(_EDGE_SOLVES))
    deviations = {trace: np.array([trace.at(solutions, x) for x in grid.tolist()]) for trace in traces}
    return Sweep(axis, grid, cuts, deviations, bandwidths, thinned)
