"""Basis functions along one axis of a patch, and their Fourier transforms ∫ g(x) exp(+jkx) dx.

The densities g are Legendre polynomials and edge functions. The first edge function is 1/sqrt(x (x + w)),
the charge at distance x from an edge that faces metal across a gap w, so a gap of any smallness costs
nothing. The others soften it by powers of x, for the corners. Each is a sum of decaying exponentials,
whose transforms are rational.

Every density but the first has zero mean, so its antiderivative f, a current that flows along the axis,
vanishes at both ends. Its transform is that of g over −jk.

Arrays start with the axes (value, then the derivative for each variation; patch).
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from scipy.special import i0e, i1e

from scattering.constants import ComplexArray, RealArray
from scattering.metal.rectangles.geometry import Spans, Variation

Parity = Literal["even", "odd"] | None

_DECAY_STEP = 1.1  # in ln λ; the ripple that it leaves changes the energy by less than 1e-6
_SOFTENING = (0.0, 0.45, 1.0)  # edge function e has its exponentials weighted by λ^−softening
_SERIES_TERMS = 24  # of a Bessel function's power series; enough up to the argument 10


@dataclass(frozen=True)
class AxisShape:
    """Which functions one axis has."""

    degree: int  # of the highest polynomial
    edge_functions: int  # at each edge
    parity: Parity = None  # of the densities about the centre
    # Odd densities are preceded by one whose f is the uniform current of an unbroken strip.
    uniform_current: bool = False
    film_length: float = 0.0  # m; resistance flattens the edge current within this distance

    @property
    def has_first(self) -> bool:
        """Does the first function stand apart, with a mean or a uniform current?"""
        return self.parity != "odd" or self.uniform_current


class AxisBasis:
    def __init__(
        self, spans: Spans, variations: tuple[Variation, ...], shape: AxisShape, pitch: float, finest: float
    ) -> None:
        """`pitch` is about the longest span; `finest` is the shortest length that must be resolved."""
        self.shape, self.pitch = shape, pitch
        self.centre, self.length = np.array(spans.centre), np.array(spans.length)
        rates = np.array([Variation(), *variations])
        self._centre_rate, self._length_rate = rates[:, 0, None, None, None], rates[:, 1, None, None, None]
        self._decays = np.exp(np.arange(0.5, math.log(pitch / finest), _DECAY_STEP)) / pitch

        clearance = np.array([spans.clearance_below, spans.clearance_above]).T
        own, far = self._edge_weights(clearance, rates[:, None, 2:])
        self._mix, self.polynomials = _parity_mix(shape, own.shape[3])
        self.count = len(self._mix)
        mix_polynomials, mix_edges = np.split(self._mix, [shape.degree + 1], axis=1)

        # Each function as weights of the polynomials, and of the exponentials that start at either edge.
        mean = (own + far).sum(axis=-1).reshape(*own.shape[:2], -1)
        self._of_polynomials = np.zeros((*own.shape[:2], *mix_polynomials.shape))
        self._of_polynomials[0] = mix_polynomials
        self._of_polynomials[..., 0] -= mean @ mix_edges.T
        at_edges = [[own[:, :, 0], far[:, :, 1]], [far[:, :, 0], own[:, :, 1]]]
        self._of_exponentials = np.stack(
            [mix_edges @ np.block([[lower, 0 * lower], [0 * upper, upper]]) for lower, upper in at_edges],
            axis=2,
        )

    def _edge_weights(self, clearance: RealArray, rate: RealArray) -> tuple[RealArray, RealArray]:
        """Each λ exp(−λx)'s weight at its own edge and at the far one; (variation, patch, edge, function, λ).

        1/sqrt(x (x + w)) = ∫ exp(−λw/2) I0(λw/2) exp(−λx) dλ.
        """
        argument = 0.5 * clearance[..., None] * self._decays
        weights = 0.5 * self._decays * _scaled_bessel_slope(argument) * rate[..., None]
        weights[0] = i0e(argument)
        profiles = [
            (self._decays * self.pitch) ** -power for power in _SOFTENING[: self.shape.edge_functions]
        ]
        if self.shape.film_length and profiles:
            profiles.append(1 / (1 + (self._decays * self.shape.film_length) ** 2))
        own = weights[..., None, :] * np.reshape(profiles, (-1, len(self._decays)))
        far = -own * np.exp(-self.length[:, None] * self._decays)[:, None, None]
        far -= far[0] * self._length_rate[..., None] * self._decays
        return own, far

    def about_centre(self, k: RealArray) -> ComplexArray:
        """Transforms with x measured from the patch's centre; (variation, patch, function, k)."""
        half_phase = 0.5 * self.length[:, None] * k
        degrees = np.arange(self.shape.degree + 1)[:, None]
        bessel = _spherical_bessel(self.shape.degree + 1, half_phase)
        turns = 1j**degrees
        polynomials = bessel[:, :-1] * turns
        turn, s = np.exp(1j * half_phase)[:, None], 1j * k.astype(complex)
        lower, upper = self._moved(self._exponentials(s), s).transpose(2, 0, 1, 3, 4)
        densities = _real_times(self._of_polynomials, polynomials)
        if len(densities) > 1:
            slope = degrees * bessel[:, degrees[:, 0] - 1] - (degrees + 1) * bessel[:, 1:]
            stretched = _real_times(self._of_polynomials[0], slope * (turns / (2 * degrees + 1)))
            densities[1:] += (0.5 * k * self._length_rate[1:]) * stretched
            densities[1:] += (s * self._centre_rate[1:]) * densities[0]
        densities += lower * turn.conj() + upper * turn
        return self._with_uniform_current(densities, s)

    def about_edges(self, k: ComplexArray) -> ComplexArray:
        """A and B of the transform A exp(jk lower) + B exp(jk upper), which don't oscillate.

        Shape (variation, patch, edge, function, k).
        """
        s = 1j * k
        powers = np.arange(1, self.shape.degree + 2)
        weights = self._of_polynomials[:, :, None] @ _legendre_edge_terms(self.shape.degree)
        weights -= weights[0] * (self._length_rate / self.length[:, None, None])[..., None] * powers
        weights *= (self.pitch / self.length)[:, None, None, None] ** powers
        inverse = np.cumprod(np.tile(1 / (self.pitch * s), (len(powers), 1)), axis=0)
        parts = _real_times(weights, inverse) + self._exponentials(s)
        return self._with_uniform_current(self._moved(parts, s), s)

    def _exponentials(self, s: ComplexArray) -> ComplexArray:
        decays = self._decays[:, None]
        return _real_times(self._of_exponentials, np.vstack([decays / (decays - s), decays / (decays + s)]))

    def _moved(self, parts: ComplexArray, s: ComplexArray) -> ComplexArray:
        """Add to the derivatives the turn of exp(jk edge) as each edge moves."""
        edge_rates = self._centre_rate.reshape(-1, 1) + self._length_rate.reshape(-1, 1) * [-0.5, 0.5]
        for variation, edge in np.argwhere(edge_rates):
            parts[variation, :, edge] += (edge_rates[variation, edge] * s) * parts[0, :, edge]
        return parts

    def _with_uniform_current(self, densities: ComplexArray, s: ComplexArray) -> ComplexArray:
        if self.shape.uniform_current:
            densities[..., 0, :] *= -self.pitch * s
        return densities


def _real_times(real: RealArray, values: np.ndarray) -> ComplexArray:
    """real @ complex values, in real arithmetic."""
    pairs = np.ascontiguousarray(values).view(np.float64)
    if values.ndim == 2:  # one product, not one for each patch
        return (real.reshape(-1, len(pairs)) @ pairs).view(complex).reshape(*real.shape[:-1], -1)
    return (real @ pairs).view(complex)


def _spherical_bessel(highest: int, x: RealArray) -> RealArray:
    """j_0 … j_highest of x (patch, k), as (patch, order, k); ten times as fast as SciPy's.

    The upward recurrence is stable where |x| exceeds the order, and the power series serves below.
    """
    small = np.abs(x) <= highest
    inverse = 1 / np.where(small, 1.0, x)
    values = np.empty((highest + 1, *x.shape))
    below, values[0] = np.cos(x) * inverse, np.sin(x) * inverse
    for order in range(highest):
        below, values[order + 1] = values[order], (2 * order + 1) * inverse * values[order] - below
    powers = np.vander(x[small], highest + 1, increasing=True)
    values[:, small] = (powers * (np.vander(x[small] ** 2, _SERIES_TERMS, True) @ _bessel_series(highest))).T
    return values.swapaxes(0, 1)


@cache
def _bessel_series(highest: int) -> RealArray:
    """j_n(x) = x^n Σ_r term[r, n] x^2r."""
    r, n = np.ogrid[1:_SERIES_TERMS, : highest + 1]
    return np.cumprod(np.vstack([1 / np.cumprod(2.0 * n + 1), -0.5 / (r * (2 * n + 2 * r + 1))]), axis=0)


def _scaled_bessel_slope(x: RealArray) -> RealArray:
    """d/dx of exp(−x) I0(x); the difference cancels at large x, where the asymptote takes over."""
    return np.where(x < 1e6, i1e(x) - i0e(x), -0.5 * i0e(x) / np.maximum(x, 1.0))


@cache
def _legendre_edge_terms(degree: int) -> RealArray:
    """By parts, P_n/L has at each edge the transform Σ_r term[edge, n, r] (jkL)^−(r + 1)."""
    terms = np.zeros((2, degree + 1, degree + 1))
    for n in range(degree + 1):
        for r in range(n + 1):
            size = math.factorial(n + r) / (math.factorial(r) * math.factorial(n - r))
            terms[:, n, r] = -((-1) ** n) * size, (-1) ** r * size
    return terms


@cache
def _parity_mix(shape: AxisShape, per_edge: int) -> tuple[RealArray, int]:
    """Rows that pick the functions of one parity from (polynomials, lower edge, upper edge).

    Also how many of the rows are polynomials; they come first.
    """
    identity = np.eye(shape.degree + 1 + 2 * per_edge)
    polynomials, lower, upper = np.split(identity, [shape.degree + 1, shape.degree + 1 + per_edge])
    if shape.parity is None:
        return identity, len(polynomials)
    if shape.parity == "even":
        kept, edges = polynomials[0::2], lower + upper
    else:
        kept, edges = np.vstack([polynomials[: int(shape.uniform_current)], polynomials[1::2]]), lower - upper
    return np.vstack([kept, edges]), len(kept)
