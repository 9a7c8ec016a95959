"""The targeted quantities, as functions of the scattered waves, for judging away from the design point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.spec import Accept, Span, Spec
from pipeline.targets.outcome import Outcome
from pipeline.targets.solutions import Column, Item, Solutions, Wave
from scattering.constants import RealArray

_MOST_UNTARGETED_WAVES = 15


@dataclass(frozen=True)
class Demand:
    """One quantity of one target."""

    outcome: Outcome  # on the best model
    allowed: float
    offset: float = 0.0  # the best model's deviation less the study model's, at the outcome's point

    @property
    def is_phase(self) -> bool:
        return self.outcome.quantity == "phase"

    def wave(self, frequency: float, incidence: float) -> Wave:
        target = self.outcome.target
        return Wave(frequency, target.polarization, incidence, target.from_below)

    @property
    def worst_wave(self) -> Wave:
        return self.wave(self.outcome.frequency, self.outcome.incidence)

    def probes(self) -> tuple[Wave, ...]:
        """The waves that stand for the target: its worst one, and a grid over its ranges."""
        target = self.outcome.target
        both = is_range(target.frequency) and is_range(target.incidence)
        count = 3 if both else 5
        grid = [
            self.wave(frequency, incidence)
            for frequency in spread(target.frequency, count)
            for incidence in spread(target.incidence, count)
        ]
        return tuple(dict.fromkeys([self.worst_wave, *grid]))

    def needs(self, wave: Wave) -> tuple[Wave, ...]:
        """Every wave that the quantity depends on: a sum of two phases has a second."""
        plus = self.outcome.target.plus
        return (wave, wave._replace(incidence=plus.incidence)) if plus and self.is_phase else (wave,)

    def deviation(self, column: Callable[[Wave], Column], wave: Wave) -> RealArray:
        """Achieved less wanted; phases in degrees, wrapped, and NaN for a wave that isn't there."""
        target = self.outcome.target
        start = self.offset - self.outcome.wanted
        if target.order is None or self.outcome.quantity == "absorption":
            return start + 1 - column(wave).total_power
        amplitude = column(wave).amplitude(target.side, target.order)
        if not self.is_phase:
            return start + np.abs(amplitude) ** 2
        if target.plus:
            amplitude = amplitude * column(self.needs(wave)[1]).amplitude(target.plus.side, target.plus.order)
        return np.where(amplitude == 0, np.nan, wrap_degrees(start + np.angle(amplitude, deg=True)))


def demands_of(outcomes: Sequence[Outcome], accept: Accept, solutions: Solutions) -> tuple[Demand, ...]:
    """Demands that, on the study model's `solutions`, give the outcomes' own values at their own points."""
    demands = [Demand(item, accept.phase if item.quantity == "phase" else accept.power) for item in outcomes]
    solutions.fetch(wave.illumination for demand in demands for wave in demand.needs(demand.worst_wave))
    corrected = []
    for demand in demands:
        coarse = float(demand.deviation(solutions.column, demand.worst_wave))
        offset = demand.outcome.achieved - demand.outcome.wanted - coarse
        offset = float(wrap_degrees(offset)) if demand.is_phase else offset
        corrected.append(replace(demand, offset=offset if np.isfinite(offset) else 0.0))
    return tuple(corrected)


def design_waves(spec: Spec) -> tuple[Wave, ...]:
    """The incident waves that the config names; a range gives its ends, a band its middle."""
    waves = []
    for target in spec.targets:
        incidences = [*spread(target.incidence, 2), *([target.plus.incidence] if target.plus else [])]
        frequency = home_frequency(target.frequency, spec.frequency)
        waves += [Wave(frequency, target.polarization, angle, target.from_below) for angle in incidences]
    named = {wave.incidence for wave in waves}
    others = evenly([angle for angle in spec.incidences if angle not in named], _MOST_UNTARGETED_WAVES)
    waves += [Wave(spec.frequency, spec.polarization, angle) for angle in others]
    return tuple(dict.fromkeys(waves)) or (Wave(spec.frequency, spec.polarization, 0.0),)


def home_frequency(band: Span, design_frequency: float) -> float:
    """The one frequency that stands for a target's band."""
    return design_frequency if band.low <= design_frequency <= band.high else (band.low + band.high) / 2


def is_range(span: Span) -> bool:
    return span.high > span.low


def spread(span: Span, count: int) -> list[float]:
    return np.linspace(span.low, span.high, count).tolist() if is_range(span) else [span.low]


def wrap_degrees(degrees: RealArray | float) -> RealArray:
    return (np.asarray(degrees) + 180) % 360 - 180


def evenly(items: Sequence[Item], most: int) -> list[Item]:
    """All the items, or `most` of them from the first to the last."""
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, min(most, len(items)))]
