"""Basis functions along one axis of a patch, and their Fourier transforms ∫ g(x) exp(+jkx) dx.

The densities g are Legendre polynomials and edge functions. The first edge function is 1/sqrt(x (x + w)),
the charge at distance x from an edge that faces metal across a gap w, so a gap of any smallness costs
nothing. The others soften it by powers of x, for the corners. Each is a sum of decaying exponentials,
whose transforms are rational.

Every density but the first has zero mean, so its antiderivative f, a current that flows along the axis,
vanishes at both ends. In the first one's place f is the uniform current of an unbroken strip.

Arrays start with the axes (g or f; value, then the derivative for each variation; patch).
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from scipy.special import i0e, i1e, spherical_jn

from scattering.constants import ComplexArray, RealArray
from scattering.metal.rectangles.geometry import Spans

Parity = Literal["even", "odd"] | None

_DECAY_STEP = 1.1  # in ln λ; the ripple that it leaves changes the energy by less than 1e-6
_SOFTENING = (0.0, 0.45, 1.0)  # edge function e has its exponentials weighted by λ^−softening


@dataclass(frozen=True)
class AxisShape:
    """Which functions one axis has."""

    degree: int  # of the highest polynomial
    edge_functions: int  # at each edge
    parity: Parity = None  # of the densities about the centre
    uniform_current: bool = False  # keep the first function although the parity is odd
    film_length: float = 0.0  # m; resistance flattens the edge current within this distance


class AxisBasis:
    def __init__(
        self, spans: Spans, rates: tuple[Spans, ...], shape: AxisShape, pitch: float, finest: float
    ) -> None:
        """`pitch` is at least the longest span; `finest` is the shortest length that must be resolved."""
        self.shape, self.pitch = shape, pitch
        self.centre, self.length = np.array(spans.centre), np.array(spans.length)
        still = [(0.0,) * len(self.centre)]
        self._centre_rate = np.array(still + [rate.centre for rate in rates])
        self._length_rate = np.array(still + [rate.length for rate in rates])
        self._decays = np.exp(np.arange(0.5, math.log(pitch / finest), _DECAY_STEP)) / pitch

        clearance = np.array([spans.clearance_below, spans.clearance_above]).T
        clearance_rate = np.array(
            [still * 2] + [[rate.clearance_below, rate.clearance_above] for rate in rates]
        ).transpose(0, 2, 1)
        self._own, self._far = self._edge_weights(clearance, clearance_rate)
        self._mean = (self._own + self._far).sum(axis=-1).reshape(*self._own.shape[:2], -1, 1)
        self._mix, self.polynomials = _parity_mix(shape, self._own.shape[3])
        self.count = len(self._mix)
        self.has_first = shape.parity != "odd" or shape.uniform_current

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
        far -= far[0] * self._length_rate[..., None, None, None] * self._decays
        return own, far

    def about_centre(self, wavenumbers: RealArray) -> ComplexArray:
        """Transforms with x measured from the patch's centre; (2, variation, patch, function, k)."""
        # f's transform is g's over k, so step just off k = 0.
        k = np.where(np.abs(wavenumbers) * self.pitch < 1e-6, 1e-6 / self.pitch, wavenumbers)
        half_phase = 0.5 * self.length[:, None] * k
        degrees = np.arange(self.shape.degree + 1)[:, None]
        bessel = spherical_jn(np.arange(self.shape.degree + 2)[:, None], np.abs(half_phase)[:, None])
        bessel[:, 1::2] *= np.sign(k)
        slope = (degrees * bessel[:, degrees[:, 0] - 1] - (degrees + 1) * bessel[:, 1:]) / (2 * degrees + 1)
        polynomials = (0.5 * self._length_rate[..., None, None] * k) * slope + 0j
        polynomials[0] = bessel[:, :-1]
        polynomials *= 1j**degrees
        polynomials[1:] += 1j * k * self._centre_rate[1:, :, None, None] * polynomials[0]

        lower, upper = self._moved(self._exponential_parts(1j * k), 1j * k).transpose(2, 0, 1, 3, 4)
        turn = np.exp(1j * half_phase)[:, None]
        return self._combine(polynomials, lower * turn.conj() + upper * turn, 1j * k)

    def about_edges(self, wavenumbers: ComplexArray) -> ComplexArray:
        """A and B of the transform A exp(jk lower) + B exp(jk upper), which don't oscillate.

        Shape (2, variation, patch, edge, function, k).
        """
        s = 1j * wavenumbers
        powers = np.arange(1, self.shape.degree + 2)[:, None]
        inverse = np.cumprod(np.repeat(1 / (self.length[:, None, None] * s), len(powers), axis=1), axis=1)
        terms = -(self._length_rate / self.length)[..., None, None] * powers * inverse
        terms[0] = inverse
        polynomials = _legendre_edge_terms(self.shape.degree) @ terms[:, :, None]
        return self._combine(self._moved(polynomials, s), self._moved(self._exponential_parts(s), s), s)

    def _exponential_parts(self, s: ComplexArray) -> ComplexArray:
        decays = self._decays[:, None]
        parts = []
        for edge, sign in enumerate((-1, 1)):
            weights = np.stack([self._own[:, :, edge], self._far[:, :, edge]][::-sign], axis=2)
            transform = weights.reshape(-1, len(decays)) @ (decays / (decays + sign * s)).view(np.float64)
            parts.append(transform.view(np.complex128).reshape(*weights.shape[:-1], len(s)))
        return np.concatenate(parts, axis=3)

    def _moved(self, parts: ComplexArray, s: ComplexArray) -> ComplexArray:
        """Add to the derivatives the turn of exp(jk edge) as each edge moves."""
        edge_rate = self._centre_rate[1:, :, None] + self._length_rate[1:, :, None] * np.array([-0.5, 0.5])
        parts[1:] += edge_rate[..., None, None] * s * parts[0]
        return parts

    def _combine(
        self, polynomials: ComplexArray, exponentials: ComplexArray, s: ComplexArray
    ) -> ComplexArray:
        mean = self._mean if polynomials.ndim == 4 else self._mean[:, :, None]
        uniform = polynomials[..., :1, :]
        exponentials -= mean[0] * uniform
        exponentials[1:] -= mean[1:] * uniform[0]
        raw = np.concatenate([polynomials, exponentials], axis=-2)
        densities = (self._mix @ raw.view(np.float64)).view(np.complex128)
        currents = densities * (-1 / s)
        if self.has_first:
            currents[..., 0, :] = densities[..., 0, :] * self.pitch
        return np.stack([densities, currents])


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
