"""Floquet channels, their coupling to the sheets, and the result that every solver returns."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from scattering.constants import VACUUM_IMPEDANCE, ComplexArray, IntArray, RealArray
from scattering.stack import Polarization, Stack, plane_impedances, vacuum_wavenumber

Face = Literal["top", "bottom"]

# An order with cos²θ below this grazes: it is solved, but carries no power and is no channel.
_GRAZING_COSINE_SQUARED = 1e-13


@dataclass(frozen=True)
class Illumination:
    """One family of Floquet orders, k_zn = tangential_wavenumber + 2πn/D. One solve serves them all."""

    frequency: float  # Hz
    polarization: Polarization
    tangential_wavenumber: float  # rad/m, of order 0 along z
    wavenumber_y: float = 0.0  # rad/m; not 0 at conical incidence, which only the polygon solver takes

    @classmethod
    def at_angle(cls, frequency: float, polarization: Polarization, degrees: float) -> "Illumination":
        return cls(frequency, polarization, vacuum_wavenumber(frequency) * math.sin(math.radians(degrees)))

    def wavenumbers(self, period: float, orders: IntArray) -> RealArray:
        return self.tangential_wavenumber + (2 * math.pi / period) * orders


class Channel(NamedTuple):
    """A propagating order on one face. Its incoming and outgoing waves share the same wavevector."""

    face: Face
    order: int  # along z
    order_y: int = 0
    cross_polarized: bool = False  # TM under a TE illumination, and TE under a TM one


@dataclass(frozen=True, eq=False)
class Scattering:
    """The response to a unit-power wave (tangential E = 1/sqrt(Y_n)) in each open channel."""

    channels: tuple[Channel, ...]
    matrix: ComplexArray  # S, (outgoing, incoming)
    orders: IntArray  # the orders of `currents`
    currents: ComplexArray  # sheet current along E, averaged over y; (sheet, order, incoming)
    derivatives: ComplexArray | None = None  # dS/dparameter, (parameter, outgoing, incoming)
    resolution: str = ""  # the truncation or basis, in words
    error: float | None = None  # estimated largest error in S; None when it was not estimated
    converged: bool = True


class Model(Protocol):
    """A structure that can be solved at any frequency and angle."""

    @property
    def stack(self) -> Stack: ...

    @property
    def period(self) -> float: ...

    def solve(self, illumination: Illumination) -> Scattering: ...


def open_orders(period: float, illumination: Illumination) -> range:
    """The orders that propagate in air."""
    limit = vacuum_wavenumber(illumination.frequency) * math.sqrt(1 - _GRAZING_COSINE_SQUARED)
    spacing = 2 * math.pi / period
    offset = illumination.tangential_wavenumber
    return range(math.floor((-limit - offset) / spacing) + 1, math.ceil((limit - offset) / spacing))


def open_channels(period: float, illumination: Illumination, grounded: bool) -> tuple[Channel, ...]:
    faces: tuple[Face, ...] = ("top",) if grounded else ("top", "bottom")
    return tuple(Channel(face, order) for face in faces for order in open_orders(period, illumination))


@dataclass(frozen=True, eq=False)
class Ports:
    """The bare stack as seen from its channels.

    Sheet currents J (sheet, order) give S[out] = background[out] − ½ Σ_sheets coupling[:, out] J[:, n_out].
    """

    channels: tuple[Channel, ...]
    orders: IntArray  # of each channel
    background: ComplexArray  # S with no sheet currents, (outgoing, incoming)
    coupling: ComplexArray  # tangential E on each sheet from a unit-power wave, (sheet, channel)


def stack_ports(stack: Stack, period: float, illumination: Illumination, sheet_load: complex = 0.0) -> Ports:
    channels = open_channels(period, illumination, stack.grounded)
    orders = np.array([channel.order for channel in channels], dtype=np.int64)
    faces = np.array([channel.face == "bottom" for channel in channels], dtype=np.int64)
    wavenumbers = illumination.wavenumbers(period, orders)
    planes = (0, len(stack.slabs), *stack.sheet_planes)
    impedances = plane_impedances(
        stack, illumination.frequency, illumination.polarization, wavenumbers, planes, sheet_load
    )
    cosine = np.sqrt(1 - (wavenumbers / vacuum_wavenumber(illumination.frequency)) ** 2)
    admittance = (cosine if illumination.polarization == "TE" else 1 / cosine) / VACUUM_IMPEDANCE
    index = np.arange(len(channels))
    same_order = orders[:, None] == orders
    background = 2 * admittance * impedances[faces[:, None], faces, index] * same_order - np.eye(len(index))
    return Ports(channels, orders, background, 2 * np.sqrt(admittance) * impedances[2:, faces, index])
