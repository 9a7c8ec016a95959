"""The response against frequency and against the angle of incidence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pipeline.spec import Span, Spec, SweepSpec
from pipeline.studies.bandwidth import Band, Bandwidth, Criterion, Trace, find_bandwidths, overlap
from pipeline.studies.demands import Demand, design_waves, home_frequency, is_range
from pipeline.studies.effort import Effort
from pipeline.studies.sampling import sample
from pipeline.targets.solutions import Axis, Column, Solutions, Wave
from scattering.constants import RealArray

DEFAULT_POINTS = 41
_FREQUENCY_MARGIN = 0.1
_WIDEST_ANGLE = 80.0
# Solves that each part may take at the reference cost of `Effort`.
_SOLVES: dict[Axis, int] = {"frequency": 82, "incidence": 48}
_EDGE_SOLVES = 12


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
    def solved(self) -> NDArray[np.bool_]:
        """For each point: no value there was interpolated."""
        points = zip(*(cut.columns for cut in self.cuts), strict=True)
        return np.array([not any(column.interpolated for column in point) for point in points])

    @property
    def interpolated(self) -> int:
        return int(np.sum(~self.solved))

    @property
    def unconverged(self) -> int:
        return sum(not column.converged for cut in self.cuts for column in cut.columns)


def frequency_span(spec: Spec) -> Span:
    if spec.sweep.frequency:
        return spec.sweep.frequency
    named = [spec.frequency, *(f for t in spec.targets for f in (t.frequency.low, t.frequency.high))]
    return Span((1 - _FREQUENCY_MARGIN) * min(named), (1 + _FREQUENCY_MARGIN) * max(named))


def frequency_grid(spec: Spec) -> RealArray:
    return even_grid(frequency_span(spec), spec.sweep.points or DEFAULT_POINTS)


def sweep_frequency(spec: Spec, demands: Sequence[Demand], solutions: Solutions, effort: Effort) -> Sweep:
    """Each design wave keeps its angle."""
    traces = []
    for demand in demands:
        frequency = home_frequency(demand.outcome.target.frequency, spec.frequency)
        homes = dict.fromkeys(probe._replace(frequency=frequency) for probe in demand.probes())
        traces += [Trace(demand, home, "frequency") for home in homes]
    waves = [*design_waves(spec), *(wave for trace in traces for wave in trace.demand.needs(trace.home))]
    homes = dict.fromkeys(wave._replace(frequency=spec.frequency) for wave in waves)
    grid_of = partial(even_grid, frequency_span(spec))
    grid, thinned = _sampled("frequency", grid_of, list(homes), spec.sweep, solutions, effort)
    return _sweep("frequency", grid, list(homes), traces, solutions, effort, thinned)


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
    steepest = max(abs(wave.incidence) for wave in waves)

    def grid_of(points: int) -> RealArray:
        if spec.sweep.incidence:
            return even_grid(spec.sweep.incidence, points)
        half = np.linspace(0, max(_WIDEST_ANGLE, steepest + (90 - steepest) * 0.4), points)
        return np.concatenate([-half[:0:-1], half])  # reciprocity gives the negative angles for nothing

    grid, thinned = _sampled("incidence", grid_of, list(homes), spec.sweep, solutions, effort)
    return _sweep("incidence", grid, list(homes), traces, solutions, effort, thinned)


def _sampled(
    axis: Axis,
    grid_of: Callable[[int], RealArray],
    homes: Sequence[Wave],
    options: SweepSpec,
    solutions: Solutions,
    effort: Effort,
) -> tuple[RealArray, bool]:
    """The sweep's points, and whether it lost some. A number that the config sets is kept, and all solved."""
    if options.points:
        return grid_of(options.points), False
    grid = grid_of(DEFAULT_POINTS)
    lines = [[home.moved(axis, x).illumination for x in grid.tolist()] for home in homes]
    most = effort.solves(_SOLVES[axis])
    cost = solutions.count_unsolved(point for line in lines for point in line)
    if effort.is_dear or cost > most:
        known = sample(lines, grid, solutions, most)
        if known is not None:
            return grid[known], not known.all()
    if cost <= most:
        return grid, False
    affordable = DEFAULT_POINTS * most // cost
    return grid_of(max(3, affordable - 1 + affordable % 2)), True  # odd, to keep the middle


def even_grid(span: Span, points: int) -> RealArray:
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
    along = {home: tuple(home.moved(axis, x) for x in grid.tolist()) for home in homes}
    solutions.fetch(wave.illumination for point in zip(*along.values(), strict=True) for wave in point)
    cuts = tuple(Cut(home, waves, tuple(map(solutions.column, waves))) for home, waves in along.items())
    bandwidths = find_bandwidths(traces, grid, solutions, effort.solves(_EDGE_SOLVES))
    deviations = {trace: np.array([trace.at(solutions, x) for x in grid.tolist()]) for trace in traces}
    return Sweep(axis, grid, cuts, deviations, bandwidths, thinned)
