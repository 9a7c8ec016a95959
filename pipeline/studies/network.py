"""The device as an N-port. A port is a direction: a wave comes in along it with k_z and leaves with −k_z."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import polar, sqrtm

from pipeline.spec import Span
from pipeline.studies.effort import Effort
from pipeline.studies.sampling import Line, sample
from pipeline.targets.solutions import Solutions, Wave
from scattering.channels import Face, Illumination, Scattering, open_channels, open_orders
from scattering.constants import SPEED_OF_LIGHT, ComplexArray, RealArray
from scattering.stack import Polarization, vacuum_wavenumber

MOST_PORTS = 500
_MOST_ENTRIES = 250_000  # of S over the whole band: about 8 MB of Touchstone
_SOLVES = 48  # at the reference cost of `Effort`
_CUTOFF_CLEARANCE = 1e-3  # relative; at a cutoff itself a port carries no power
_LOSSLESS = 1e-3  # in SᴴS − 1
_LEAST_INVERTIBLE = 0.5  # singular value of S; an absorber's are smaller
# Directions this close in sin θ are one port. A period rounded to the mask's grid, or an angle typed
# with three digits, would otherwise split every retroreflecting port in two.
_SAME_SINE = 1e-3


class Port(NamedTuple):
    polarization: Polarization
    face: Face
    wavenumber: float  # k_z of the incoming wave, rad/m

    def incidence(self, frequency: float) -> float:
        return math.degrees(math.asin(self.wavenumber / vacuum_wavenumber(frequency)))


@dataclass(frozen=True)
class PortSet:
    """The open orders of some Floquet families, and of their mirror images, by which those orders leave."""

    frequency: float
    period: float
    grounded: bool
    families: tuple[Illumination, ...]  # at `frequency`, with 0 <= k_z <= β/2

    @classmethod
    def around(cls, waves: Sequence[Wave], frequency: float, period: float, grounded: bool) -> "PortSet":
        spacing, same = 2 * math.pi / period, _SAME_SINE * vacuum_wavenumber(frequency)
        families: list[Illumination] = []
        for wave in waves:
            illumination = wave._replace(frequency=frequency).illumination
            reduced = abs(math.remainder(illumination.tangential_wavenumber, spacing))
            known = [f.tangential_wavenumber for f in families if f.polarization == wave.polarization]
            snapped = next((k for k in (0.0, spacing / 2, *known) if abs(k - reduced) < same), reduced)
            families.append(replace(illumination, tangential_wavenumber=snapped))
        return cls(frequency, period, grounded, tuple(dict.fromkeys(families)))

    def port(self, family: Illumination, face: Face, order: int, sign: int) -> Port:
        """The port whose incoming wave is that order of the family (sign 1) or its mirror image (−1)."""
        spacing = 2 * math.pi / self.period
        turns = sign * (round(family.tangential_wavenumber / spacing, 14) + order)
        return Port(family.polarization, face, turns * spacing + 0.0)

    @cached_property
    def ports(self) -> tuple[Port, ...]:
        """Top face first, and on each face from the largest angle of incidence to the smallest."""
        ports = {
            self.port(family, channel.face, channel.order, sign)
            for family in self.families
            for channel in open_channels(self.period, family, self.grounded)
            for sign in (1, -1)
        }
        return tuple(
            sorted(ports, key=lambda port: (port.polarization, port.face != "top", -port.wavenumber))
        )

    def waves_beside(self, waves: Sequence[Wave]) -> list[Wave]:
        """The incoming wave of each port that is not among these already."""
        same = _SAME_SINE * vacuum_wavenumber(self.frequency)
        return [
            Wave(self.frequency, port.polarization, port.incidence(self.frequency), port.face == "bottom")
            for port in self.ports
            if not any(
                (wave.frequency, wave.polarization, wave.channel.face) == (self.frequency, *port[:2])
                and abs(wave.illumination.tangential_wavenumber - port.wavenumber) < same
                for wave in waves
            )
        ]

    @property
    def cutoffs(self) -> Span:
        """The nearest frequencies at which an open order closes and a closed one opens."""
        closing, opening = [], []
        for family in self.families:
            orders = open_orders(self.period, family)
            ends = np.array([orders[0], orders[-1], orders[0] - 1, orders[-1] + 1])
            frequencies = np.abs(family.wavenumbers(self.period, ends)) * SPEED_OF_LIGHT / (2 * math.pi)
            closing.append(frequencies[:2].max())
            opening.append(frequencies[2:].min())
        return Span(float(max(closing)), float(min(opening)))

    def matrix(self, solutions: Solutions, frequency: float) -> tuple[ComplexArray, bool]:
        """S (outgoing port, incoming port), and whether it has converged."""
        index = {port: number for number, port in enumerate(self.ports)}
        matrix, converged = np.zeros((len(index), len(index)), dtype=complex), True
        for family in self.families:
            solution = solutions.scattering(replace(family, frequency=frequency))
            arriving = [
                index[self.port(family, channel.face, channel.order, 1)] for channel in solution.channels
            ]
            leaving = [
                index[self.port(family, channel.face, channel.order, -1)] for channel in solution.channels
            ]
            # The mirror family follows by reciprocity; one that is its own mirror is written over, as solved.
            matrix[np.ix_(arriving, leaving)] = solution.matrix.T
            matrix[np.ix_(leaving, arriving)] = solution.matrix
            converged &= solution.converged
        return matrix, converged

    def matrix_from(self, solved: Sequence[tuple[Illumination, Scattering]]) -> ComplexArray | None:
        """S at the port set's frequency from these solutions alone; None unless they hold all of it."""
        spacing, same = 2 * math.pi / self.period, _SAME_SINE * vacuum_wavenumber(self.frequency)
        known = Solutions(_never_solve, self.period)
        for (illumination, solution), family, sign in product(solved, self.families, (1, -1)):
            off = math.remainder(
                illumination.tangential_wavenumber - sign * family.tangential_wavenumber, spacing
            )
            snapped = replace(illumination, tangential_wavenumber=illumination.tangential_wavenumber - off)
            alike = open_orders(self.period, snapped) == open_orders(self.period, illumination)
            if abs(off) < same and alike and solution.converged:
                known.estimate(snapped, replace(solution, derivatives=None))
        if not all(map(known.is_known, self.families)):
            return None
        matrix = self.matrix(known, self.frequency)[0]
        return (matrix + matrix.T) / 2  # the ports' own directions lie midway between a wave and its twin


def _never_solve(illumination: Illumination) -> Scattering:
    raise LookupError(illumination)


@dataclass(frozen=True, eq=False)
class Network:
    port_set: PortSet
    frequencies: RealArray  # increasing; the port set's own is among them
    s: ComplexArray  # (frequency, outgoing port, incoming port)
    converged: tuple[bool, ...]
    interpolated: int = 0  # how many frequencies were not solved for
    pinned: bool = False  # corrected to equal a better solution at the design frequency

    @property
    def file_name(self) -> str:
        return f"channels.s{self.s.shape[1]}p"

    @property
    def design_index(self) -> int:
        return int(np.searchsorted(self.frequencies, self.port_set.frequency))

    @property
    def asymmetry(self) -> float:
        return float(np.abs(self.s - self.s.swapaxes(1, 2)).max())

    @property
    def unitarity_error(self) -> float:
        """The largest entry of SᴴS − 1. It is the loss, if there is any."""
        return float(np.abs(self.s.conj().swapaxes(1, 2) @ self.s - np.eye(self.s.shape[1])).max())

    @property
    def is_lossless(self) -> bool:
        return self.unitarity_error <= _LOSSLESS


def solve_network(port_set: PortSet, grid: RealArray, solutions: Solutions, effort: Effort | None) -> Network:
    """S at the design frequency, and on as much of `grid` as lies between the cutoffs.

    With an `effort`, the points are interpolated or thinned as that requires; with none, all are solved.
    """

    def lines(frequencies: RealArray) -> list[Line]:
        return [{f: replace(one, frequency=f) for f in frequencies.tolist()} for one in port_set.families]

    def point(frequency: float) -> list[Illumination]:
        return [replace(family, frequency=frequency) for family in port_set.families]

    frequencies = _band(port_set, grid, _MOST_ENTRIES // len(port_set.ports) ** 2)
    if effort:
        most = effort.solves(_SOLVES)
        affordable = max(3, most // len(port_set.families))
        too_many = len(frequencies) > affordable
        if (effort.is_dear or too_many) and sample(lines(frequencies), solutions, most):
            known = [f for f in frequencies.tolist() if all(map(solutions.is_known, point(f)))]
            frequencies = np.union1d(known, [port_set.frequency])
        elif too_many:
            frequencies = _band(port_set, grid, affordable)
    points = list(map(point, frequencies.tolist()))
    solutions.fetch(illumination for each in points for illumination in each)
    matrices, converged = zip(*(port_set.matrix(solutions, f) for f in frequencies.tolist()), strict=True)
    interpolated = sum(not all(map(solutions.is_solved, each)) for each in points)
    return Network(port_set, frequencies, np.array(matrices), converged, interpolated)


def pinned(network: Network, better: ComplexArray) -> Network:
    """The network with one fixed correction that makes it `better` at the design frequency.

    As much as possible is U S Uᵀ with U unitary, which keeps S reciprocal and its loss as it was:
    for a lossless device U = (better S⁻¹)^½ is exact. The rest is added.
    """
    s, own = network.s, network.s[network.design_index]
    if np.linalg.svd(own, compute_uv=False).min() > _LEAST_INVERTIBLE:
        turn = polar(sqrtm(better @ np.linalg.inv(own)))[0]
        s = turn @ s @ turn.T
    return replace(network, s=s + (better - s[network.design_index]), pinned=True)


def _band(port_set: PortSet, grid: RealArray, most: int) -> RealArray:
    design, cutoffs = port_set.frequency, port_set.cutoffs
    if most < 3 or grid.size == 0:
        return np.array([design])
    low = max(grid[0], min(design, cutoffs.low * (1 + _CUTOFF_CLEARANCE)))
    high = min(grid[-1], max(design, cutoffs.high * (1 - _CUTOFF_CLEARANCE)))
    if low > high:
        return np.array([design])
    if (low, high) == (grid[0], grid[-1]):  # the sweep's own points, some of which are solved already
        points = grid[
            np.append(np.arange(0, grid.size - 1, math.ceil((grid.size - 1) / (most - 1)) or 1), -1)
        ]
    else:
        points = np.linspace(low, high, min(most, grid.size))
    return np.union1d(points[np.abs(points - design) > 1e-9 * design], [design])
