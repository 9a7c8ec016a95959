"""One quantity of one target: its value for given waves, and how far that is from what is wanted."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pipeline.spec import Accept, Target
from pipeline.targets.solutions import Column, Wave
from scattering.constants import ComplexArray, RealArray

Quantity = Literal["power", "phase", "absorption"]
Columns = Callable[[Wave], Column]

_QUANTITIES: tuple[Quantity, ...] = ("power", "phase", "absorption")
_LEAST_ALLOWED = 1e-9  # keeps the excess finite for a bound that leaves no room
_NO_WAVE = 1e-12  # an |S| that has no phase


@dataclass(frozen=True)
class Goal:
    """Met while the deviation from `aim` is at most `allowed`. Powers are fractions, and phases degrees.

    For a plain target these are its value and `accept`. For a bound, the aim lies as far inside it as the
    other targets leave room for, and `allowed` reaches back to the bound.
    """

    target: Target
    quantity: Quantity
    aim: float
    allowed: float
    harmless: int = 0  # the sign of the deviations that do no harm: +1 for a minimum, −1 for a maximum

    @classmethod
    def of(cls, target: Target, quantity: Quantity, accept: Accept) -> "Goal":
        aim, bounds = getattr(target, quantity), target.bounds
        if quantity == "phase" or bounds is None:
            return cls(target, quantity, aim, accept.phase if quantity == "phase" else accept.power)
        harmless = (bounds.high == math.inf) - (bounds.low == -math.inf)
        allowed = max(min(aim - bounds.low, bounds.high - aim), _LEAST_ALLOWED)
        return cls(target, quantity, aim, allowed, harmless)

    @property
    def is_phase(self) -> bool:
        return self.quantity == "phase"

    @property
    def is_bound(self) -> bool:
        return self.target.bounds is not None and not self.is_phase

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that meets it; infinite where there is none."""
        if self.target.bounds is not None and self.is_bound:
            return self.target.bounds.low, self.target.bounds.high
        return self.aim - self.allowed, self.aim + self.allowed

    def wave(self, frequency: float, incidence: float) -> Wave:
        return Wave(
            frequency, self.target.polarization, incidence, self.target.from_below, self.target.azimuth
        )

    def needs(self, wave: Wave) -> tuple[Wave, ...]:
        """Every incident wave that the quantity depends on: a sum of two phases has a second."""
        plus = self.target.plus
        return (wave, wave._replace(incidence=plus.incidence)) if plus and self.is_phase else (wave,)

    def amplitudes(self, columns: Columns, wave: Wave) -> ComplexArray:
        """The elements of S that the quantity is made of, (..., element); 0 for an order that is closed."""
        target = self.target
        if target.order is None:
            return columns(wave).s
        named = [columns(wave).amplitude(target.side, target.order)]
        if target.plus and self.is_phase:
            named.append(columns(self.needs(wave)[1]).amplitude(target.plus.side, target.plus.order))
        return np.stack(named, axis=-1)

    def value(self, amplitudes: ComplexArray) -> RealArray:
        """|S|², 1 − Σ|S|² or the phase of ΠS. A wave that isn't there has the phase furthest from the aim."""
        if self.is_phase:
            product = amplitudes.prod(axis=-1)
            return np.where(np.abs(product) > _NO_WAVE, np.angle(product, deg=True), wrapped(self.aim + 180))
        power = (np.abs(amplitudes) ** 2).sum(axis=-1)
        return 1 - power if self.quantity == "absorption" else power

    def deviation(self, value: ArrayLike) -> RealArray:
        difference = np.asarray(value) - self.aim
        return wrapped(difference) if self.is_phase else difference

    def excess(self, value: ArrayLike) -> RealArray:
        """The error in units of what is allowed: up to 1 is met."""
        return relative_error(self.deviation(value), self.allowed, self.harmless)

    def extremes(self, amplitudes: ComplexArray, uncertainty: float) -> tuple[float, float]:
        """The values that the quantity lies between, if each element of S may be off by `uncertainty`."""
        sizes, value = np.abs(amplitudes), float(self.value(amplitudes))
        if self.is_phase:
            turn = sum(math.degrees(math.asin(uncertainty / s)) if s > uncertainty else 180 for s in sizes)
            turn = min(turn, 180 - abs(float(self.deviation(value)))) if uncertainty else 0.0
            return value - turn, value + turn
        weakest, strongest = np.maximum(sizes - uncertainty, 0), sizes + uncertainty
        low, high = sorted(float(self.value(one.astype(complex))) for one in (weakest, strongest))
        return min(max(low, 0.0), value), max(min(high, 1.0), value)


def goals_of(targets: Iterable[Target], accept: Accept) -> tuple[Goal, ...]:
    return tuple(
        Goal.of(target, quantity, accept)
        for target in targets
        for quantity in _QUANTITIES
        if getattr(target, quantity) is not None
    )


def relative_error(deviation: ArrayLike, allowed: ArrayLike, harmless: ArrayLike) -> RealArray:
    """|deviation| over what is allowed, and 0 on the harmless side. Every verdict and search uses this."""
    return np.where(np.sign(deviation) == harmless, 0.0, np.abs(deviation)) / np.asarray(allowed)


def wrapped(degrees: ArrayLike) -> RealArray:
    """Into −180° to 180°."""
    return (np.asarray(degrees) + 180) % 360 - 180
