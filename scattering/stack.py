"""The layered medium, as one transmission line for each tangential wavenumber."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scattering.conductors import PERFECT, Conductor
from scattering.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE, ComplexArray, RealArray

Polarization = Literal["TE", "TM"]

# Stands in for k_x/k0 = 0. Every response is continuous there, so this gives the limit to about 1e-9.
_GRAZING = -1e-9j


@dataclass(frozen=True)
class Slab:
    permittivity: float
    thickness: float  # m
    loss_tangent: float = 0.0

    @property
    def complex_permittivity(self) -> complex:
        return self.permittivity * complex(1, -self.loss_tangent)


@dataclass(frozen=True)
class Stack:
    """Slabs from the lit side down, with air above, and air or a ground below.

    Plane i is the top face of slab i; plane len(slabs) is the bottom face of the stack.
    """

    slabs: tuple[Slab, ...]
    sheet_planes: tuple[int, ...]  # increasing
    grounded: bool
    ground: Conductor = PERFECT  # counts only where `grounded`


def vacuum_wavenumber(frequency: float) -> float:
    return 2 * math.pi * frequency / SPEED_OF_LIGHT


def densest_wavenumber(stack: Stack, frequency: float) -> float:
    """That of the slab with the highest permittivity. The bare stack guides no wave beyond it."""
    return vacuum_wavenumber(frequency) * math.sqrt(max([1.0] + [slab.permittivity for slab in stack.slabs]))


def normal_wavenumber(permittivity: complex, tangential: RealArray) -> ComplexArray:
    """k_x/k0 for k_t/k0, on the branch Im k_x <= 0 that decays or travels away from its source."""
    root = -1j * np.sqrt(tangential * tangential - permittivity + 0j)
    root[root == 0] = _GRAZING
    return root


def plane_impedances(
    stack: Stack,
    frequency: float,
    polarization: Polarization,
    tangential_wavenumbers: RealArray,
    planes: Sequence[int],
    sheet_load: complex = 0.0,
) -> ComplexArray:
    """Tangential E on each of `planes` per unit current driven into each, in ohms; shape (plane, plane, k).

    A sheet current J drives −J. `sheet_load` is a uniform admittance (S) put on every sheet plane: a real
    one bounds the result even at a guided wave or a grazing order.

    Z_ij = V_up(i) V_down(j) / Wronskian, from the two solutions that obey the upper and the lower boundary.
    Each slab's growth exp(+j k_x d) is divided out, so only decaying factors appear.
    """
    k0 = vacuum_wavenumber(frequency)
    tangential = np.atleast_1d(tangential_wavenumbers) / k0
    load = sheet_load * VACUUM_IMPEDANCE
    sections = [_line_section(slab, k0, polarization, tangential) for slab in stack.slabs]
    in_air = normal_wavenumber(1.0, tangential)
    one = np.ones_like(in_air)
    radiating = (one, in_air) if polarization == "TE" else (in_air, one)
    last = len(stack.slabs)

    upward = [radiating]  # (V, I) just above each plane
    for plane, (diagonal, series, shunt, _) in enumerate(sections):
        voltage, current = upward[-1]
        if plane in stack.sheet_planes:
            current = current + load * voltage
        upward.append((diagonal * voltage + series * current, shunt * voltage + diagonal * current))

    downward = []  # (V, I) with the plane's own load included
    voltage, current = (
        (stack.ground.impedance(frequency) / VACUUM_IMPEDANCE * one, one) if stack.grounded else radiating
    )
    for plane in range(last, -1, -1):
        if plane < last:
            diagonal, series, shunt, _ = sections[plane]
            voltage, current = diagonal * voltage + series * current, shunt * voltage + diagonal * current
        if plane in stack.sheet_planes:
            current = current + load * voltage
        downward.append((voltage, current))
    downward.reverse()

    between: dict[tuple[int, int], ComplexArray] = {}
    for upper in set(planes):
        (up_voltage, up_current), (down_voltage, down_current) = upward[upper], downward[upper]
        factor = VACUUM_IMPEDANCE * up_voltage / (up_voltage * down_current + up_current * down_voltage)
        for lower in range(upper, max(planes) + 1):
            if lower > upper:
                factor = factor * sections[lower - 1][3]
            between[upper, lower] = factor * downward[lower][0]
    return np.array([[between[min(i, j), max(i, j)] for j in planes] for i in planes])


def _line_section(
    slab: Slab, k0: float, polarization: Polarization, tangential: RealArray
) -> tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray]:
    """A (= D), B and C of the slab in units of η0, each times exp(−j k_x d); and that factor."""
    permittivity = slab.complex_permittivity
    normal = normal_wavenumber(permittivity, tangential)
    change = np.expm1((-1j * k0 * slab.thickness) * normal)
    sine = -0.5 * change * (change + 2)  # j sin(k_x d) exp(−j k_x d)
    admittance = normal if polarization == "TE" else permittivity / normal
    return 1 - sine, sine / admittance, sine * admittance, change + 1
