"""The admittance of a uniform sheet of identical rectangles, full wave, and its curves against size."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from layouts.atoms import room
from meta_atom_lut.cache import cached
from meta_atom_lut.table import TableSetup
from scattering.channels import Channel, Illumination, stack_ports
from scattering.conductors import PERFECT
from scattering.constants import VACUUM_PERMITTIVITY, ComplexArray, RealArray
from scattering.metal.rectangles.expansion import FINE, MEDIUM, Resolution
from scattering.metal.rectangles.rows import Row, Rows
from scattering.stack import plane_impedances

# Of the subcell. Below the first, rounding blurs a gap; beyond the second, next to no metal is left.
NARROWEST_GAP, WIDEST_GAP = 1e-9, 0.94
NARROWEST_STRIP = 1 / 400


def sheet_admittance(
    setup: TableSetup, gap: float, breadth: float, incidence: float = 0.0, resolution: Resolution = FINE
) -> complex:
    """The uniform sheet, in siemens, that reflects as the rectangles do. A gap of 0 makes strips."""
    cell = setup.subcell
    row = Row((gap,), (breadth,), (0.5 * cell.width,))
    rows = Rows(setup.stack, cell.width, cell.height, setup.polarization, (row,), setup.process.conductor)
    illumination = Illumination.at_angle(setup.frequency, setup.polarization, incidence)
    solution = rows.solve(illumination, resolution)
    lit = solution.channels.index(Channel("top", 0))
    current = solution.currents[0, -solution.orders[0], lit]
    # Y = J/E, where E is the incident field less what the mean current itself radiates.
    incident = stack_ports(setup.stack, cell.width, illumination).coupling[0, lit]
    wavenumber, planes = np.array([illumination.tangential_wavenumber]), setup.stack.sheet_planes
    impedance = plane_impedances(setup.stack, setup.frequency, setup.polarization, wavenumber, planes).item()
    admittance = complex(current / (incident - impedance * current))
    return admittance if abs(admittance.real) > 1e-9 * abs(admittance) else complex(0, admittance.imag)


class SizeCurve:
    """Impedance against the size of a gap or a strip that takes the fraction s of its pitch.

    The static solution of a grating, ln(1/sin(πs/2)), is divided out, and the rest is smooth in ln tan(πs/2).
    """

    def __init__(self, pitch: float, is_gap: bool, places: RealArray, impedances: ComplexArray) -> None:
        self._pitch, self._power = pitch, -1 if is_gap else 1
        self._ratio = CubicSpline(places, impedances / self._static(places))
        dense = np.linspace(places[0], places[-1], 3000)
        reactance = self._at(dense).imag
        # Reactance falls as either grows. A wave guided by the metal can break that at the small end.
        turns = np.flatnonzero(np.diff(reactance) >= 0)
        start = turns[-1] + 1 if len(turns) else 0
        self._inverse = CubicSpline(-reactance[start:], dense[start:]) if len(dense) - start > 1 else None
        self.size_range = (float(self._size(dense[start])), float(self._size(dense[-1])))

    def impedance(self, size: ArrayLike) -> ComplexArray:
        return self._at(self._place(size))

    def reactance_slope(self, size: ArrayLike) -> RealArray:
        """dX/dsize, in ohms per metre."""
        place, step = self._place(size), 1e-4
        change = (self._at(place + step) - self._at(place - step)).imag
        return change / (self._size(place + step) - self._size(place - step))

    def size(self, reactance: ArrayLike) -> RealArray:
        """The size of this reactance, or the nearest within `size_range`."""
        assert self._inverse is not None
        return self._size(self._inverse(np.clip(-np.asarray(reactance), *self._inverse.x[[0, -1]])))

    def _at(self, place: RealArray) -> ComplexArray:
        return self._ratio(place) * self._static(place)

    def _static(self, place: RealArray) -> RealArray:
        return np.log1p(np.exp(-2 * place)) ** self._power

    def _place(self, size: ArrayLike) -> RealArray:
        return size_place(np.asarray(size) / self._pitch)

    def _size(self, place: RealArray) -> RealArray:
        return self._pitch * place_fraction(place)


def size_place(fraction: ArrayLike) -> RealArray:
    return np.log(np.tan(0.5 * math.pi * np.asarray(fraction)))


def place_fraction(place: ArrayLike) -> RealArray:
    return np.arctan(np.exp(place)) / (0.5 * math.pi)


def gap_curve(setup: TableSetup) -> SizeCurve:
    """Straight gaps in thin metal, down to the tiny ones that stand for meanders."""
    return _gap_curve(_electrical(setup), FINE)


def static_gap_curve(setup: TableSetup) -> tuple[SizeCurve, float]:
    """The same without loss, far below any resonance; and that angular frequency."""
    slow = lossless(_electrical(setup))
    slow = replace(slow, frequency=setup.frequency / 300)
    return _gap_curve(slow, MEDIUM), 2 * math.pi * slow.frequency


def lossless(setup: TableSetup) -> TableSetup:
    slabs = tuple(replace(slab, loss_tangent=0.0) for slab in setup.stack.slabs)
    stack = replace(setup.stack, slabs=slabs, ground=PERFECT)
    return replace(setup, stack=stack, process=setup.process.lossless())


def strip_curve(setup: TableSetup) -> SizeCurve:
    return _strip_curve(_electrical(setup))


def permittivities(setup: TableSetup) -> tuple[float, float]:
    """Of what touches the sheet from above and from below."""
    media = [1.0, *(slab.permittivity for slab in setup.stack.slabs), 1.0]
    plane = setup.stack.sheet_planes[0]
    return media[plane], media[plane + 1]


def narrow_gap_capacitance(setup: TableSetup) -> float:
    """What the sheet gains, in farads, each time a narrow gap shrinks by the factor e."""
    cell = setup.subcell
    fill = room.breadth(cell) / cell.across_field
    return VACUUM_PERMITTIVITY * sum(permittivities(setup)) * cell.along_field / math.pi * fill


def _electrical(setup: TableSetup) -> TableSetup:
    """Without what rectangles don't depend on, so that more setups share a curve."""
    process = replace(setup.process, min_gap=0.0, min_width=0.0, grid=0.0)
    if process.conductivity == math.inf:  # then the thickness doesn't set the loss
        process = replace(process, metal_thickness=0.0)
    return replace(setup, process=process, subcell=replace(setup.subcell, meander_period=0.0), kinds=())


@lru_cache(maxsize=64)
def _gap_curve(setup: TableSetup, resolution: Resolution) -> SizeCurve:
    # Even steps in asinh crowd the samples at wide gaps, where the curve bends.
    first, last = np.arcsinh(size_place([NARROWEST_GAP, WIDEST_GAP]) / 3)
    places = 3 * np.sinh(np.linspace(first, last, 20))
    pitch, breadth = setup.subcell.along_field, room.breadth(setup.subcell)
    sizes = [(gap, breadth) for gap in pitch * place_fraction(places)]
    return SizeCurve(pitch, True, places, 1 / cached_admittances(setup, sizes, resolution))


@lru_cache(maxsize=16)
def _strip_curve(setup: TableSetup) -> SizeCurve:
    places = np.linspace(size_place(NARROWEST_STRIP), size_place(0.9), 14)
    pitch = setup.subcell.across_field
    sizes = [(0.0, width) for width in pitch * place_fraction(places)]
    return SizeCurve(pitch, False, places, 1 / cached_admittances(setup, sizes, FINE))


def cached_admittances(
    setup: TableSetup, sizes: list[tuple[float, float]], resolution: Resolution
) -> ComplexArray:
    """For each (gap, breadth), at normal incidence."""

    def compute() -> RealArray:
        values = [sheet_admittance(setup, gap, breadth, resolution=resolution) for gap, breadth in sizes]
        return np.array(values).view(np.float64)

    return cached(("rectangles", _electrical(setup), sizes, resolution), compute).view(np.complex128)
