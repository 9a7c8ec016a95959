"""Smooth residuals of the elements of S, each kind evaluated for all its demands at once.

Amplitudes s are (..., element) and their slopes ds/dp are (..., element, parameter). Each kind gives real
residuals (..., residual) and slopes (..., residual, parameter). Those in one group make up one error.
"""

from dataclasses import dataclass, field

import numpy as np

from scattering.constants import ComplexArray, RealArray

Evaluated = tuple[RealArray, RealArray]

_FAINT_POWER = 1e-10  # keeps the direction of S defined at S = 0
_FAINT_LOSS = 1e-5  # below this the root of the lost power turns linear, so that it is smooth at 0


@dataclass
class Terms:
    """Residuals of one kind, a list item each."""

    elements: list[tuple[int, ...]] = field(default_factory=list)
    goals: list[complex] = field(default_factory=list)
    scales: list[float] = field(default_factory=list)
    groups: list[int] = field(default_factory=list)

    def add(self, elements: tuple[int, ...], goal: complex, scale: float, group: int) -> None:
        self.elements.append(elements)
        self.goals.append(goal)
        self.scales.append(scale)
        self.groups.append(group)


class Amplitudes:
    """S − goal."""

    def __init__(self, terms: Terms) -> None:
        self.first = np.array([elements[0] for elements in terms.elements], dtype=int)
        self.goals, self.scales = np.array(terms.goals, dtype=complex), np.array(terms.scales)
        self.groups = terms.groups * 2

    def __call__(self, s: ComplexArray, slopes: ComplexArray) -> Evaluated:
        return self._split(s[..., self.first], slopes[..., self.first, :])

    def _split(self, values: ComplexArray, slopes: ComplexArray) -> Evaluated:
        values, slopes = (values - self.goals) * self.scales, slopes * self.scales[:, None]
        return np.concatenate([values.real, values.imag], -1), np.concatenate([slopes.real, slopes.imag], -2)


class Phases(Amplitudes):
    """The chord from S/|S| to the goal on the unit circle, which has no jump at ±180°.

    With two elements, S is their product.
    """

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        self.second = np.array([elements[-1] for elements in terms.elements], dtype=int)
        self.paired = np.array([len(elements) == 2 for elements in terms.elements], dtype=bool)

    def products(self, s: ComplexArray) -> ComplexArray:
        return s[..., self.first] * np.where(self.paired, s[..., self.second], 1)

    def rates(self, s: ComplexArray, slopes: ComplexArray) -> RealArray:
        """Of each phase, in radians: Im(dS/S)."""
        value = self.products(s)[..., None]
        return (value.conj() * self._product_slopes(s, slopes)).imag / (np.abs(value) ** 2 + _FAINT_POWER)

    def _product_slopes(self, s: ComplexArray, slopes: ComplexArray) -> ComplexArray:
        slope = slopes[..., self.first, :]
        if self.paired.any():
            slope = slope * np.where(self.paired, s[..., self.second], 1)[..., None]
            slope += (self.paired * s[..., self.first])[..., None] * slopes[..., self.second, :]
        return slope

    def __call__(self, s: ComplexArray, slopes: ComplexArray) -> Evaluated:
        value, slope = self.products(s), self._product_slopes(s, slopes)
        size = np.sqrt(np.abs(value) ** 2 + _FAINT_POWER)
        direction = value / size
        outward = (direction.conj()[..., None] * slope).real
        return self._split(direction, (slope - direction[..., None] * outward) / size[..., None])


class Powers:
    """Σ|S|² − goal."""

    def __init__(self, terms: Terms, element_count: int) -> None:
        self.members = np.zeros((len(terms.elements), element_count))
        for row, elements in zip(self.members, terms.elements, strict=True):
            row[list(elements)] = 1
        self.goals, self.scales = np.array(terms.goals, dtype=float), np.array(terms.scales)
        self.groups = terms.groups

    def excess(self, s: ComplexArray) -> RealArray:
        return np.abs(s) ** 2 @ self.members.T - self.goals

    def __call__(self, s: ComplexArray, slopes: ComplexArray) -> Evaluated:
        values, gain = self._shape(self.excess(s))
        return values * self.scales, self.rates(s, slopes) * (gain * self.scales)[..., None]

    def rates(self, s: ComplexArray, slopes: ComplexArray) -> RealArray:
        return self.members @ (2 * (s.conj()[..., None] * slopes).real)

    def _shape(self, excess: RealArray) -> tuple[RealArray, RealArray | float]:
        return excess, 1.0


class AbsorptionResiduals(Powers):
    """The root of the absorbed power: loss then counts as one more unwanted order."""

    def _shape(self, excess: RealArray) -> tuple[RealArray, RealArray | float]:
        size = np.abs(excess) + _FAINT_LOSS
        return excess / np.sqrt(size), (size + _FAINT_LOSS) / (2 * size**1.5)
