"""The static capacitance that a meander adds to the straight minimum gap, from the shape that is drawn."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from layouts.atoms import meander, size_range
from layouts.cell import Process, Subcell
from meta_atom_lut.cache import cached
from meta_atom_lut.electrostatics.mesh import Slot
from meta_atom_lut.electrostatics.solver import converged_capacitance, slot_capacitance
from meta_atom_lut.table import TableSetup
from meta_atom_lut.uniform_sheet import lossless, permittivities
from scattering.constants import RealArray
from scattering.stack import Stack, vacuum_wavenumber

_TALLEST = 2.0  # amplitude, in meander periods
_SOLVED_AMPLITUDES = np.array([0.0, 0.08, 0.2, 0.38, 0.65, 1.0])  # of the tallest
_MOST_WAVES = 5  # solved together; each further wave adds what it does in an endless meander
_COLUMNS = 6


def tallest_amplitude(subcell: Subcell, process: Process) -> float | None:
    """The largest amplitude that is tabulated, or None if no meander fits the subcell."""
    drawable = size_range("meander", subcell, process)
    if drawable is None or drawable[1] < 0.1 * process.min_gap:
        return None
    return min(drawable[1], process.snap(_TALLEST * subcell.meander_period))


def trusted_amplitude(setup: TableSetup) -> float:
    """Beyond this the fingers' own inductance, which the equivalent gap lacks, passes 0.2 % of C."""
    return 0.1 / (vacuum_wavenumber(setup.frequency) * math.sqrt(0.5 * sum(permittivities(setup))))


def gain_curve(setup: TableSetup, etch_bias: float = 0.0) -> Callable[[ArrayLike], RealArray]:
    """From amplitude to the static capacitance over that of the straight slot, both etched alike."""
    process = replace(setup.process.lossless(), metal_thickness=0.0)
    return _gain_curve(_nearby(lossless(setup).stack, setup.subcell), setup.subcell, process, etch_bias)


def slot_stretch(amplitude: ArrayLike, subcell: Subcell, process: Process) -> RealArray:
    """The length of the slot's centre line over that of a straight slot."""
    wavelength = meander.drawn_period(subcell, process)
    phases = np.linspace(0, math.pi, 64, endpoint=False)
    slopes = 2 * math.pi / wavelength * np.asarray(amplitude)[..., None] * np.cos(phases)
    share = meander.periods(subcell, process) * wavelength / (subcell.across_field - subcell.isolation)
    return 1 + share * (np.sqrt(1 + slopes**2).mean(axis=-1) - 1)


@lru_cache(maxsize=512)
def facing_length(amplitude: float, subcell: Subcell, process: Process) -> float:
    """∫ (minimum gap / distance to the other bank) along the drawn edge, over that of a straight slot.

    It scales the capacitance of the slot's walls, and what an etch takes. Rounded tips make it less than
    the stretch.
    """
    edge = np.column_stack(meander.edge(amplitude, subcell, process))
    points = shapely.get_coordinates(shapely.segmentize(shapely.LineString(edge), process.min_gap))
    breadth = edge[-1, 0] - edge[0, 0]
    shifts = [0.0] if subcell.isolation else [-breadth, 0.0, breadth]
    other_bank = shapely.multilinestrings([np.array([shift, 0.0]) - edge for shift in shifts])
    distances = shapely.distance(shapely.points(0.5 * (points[1:] + points[:-1])), other_bank)
    return float(np.linalg.norm(np.diff(points, axis=0), axis=1) @ (process.min_gap / distances) / breadth)


def _nearby(stack: Stack, subcell: Subcell) -> Stack:
    """Thicker slabs than this look alike to the static field, and so share a result."""
    depth = subcell.along_field + subcell.across_field
    return replace(
        stack, slabs=tuple(replace(slab, thickness=min(slab.thickness, depth)) for slab in stack.slabs)
    )


@lru_cache(maxsize=32)
def _gain_curve(
    stack: Stack, subcell: Subcell, process: Process, bias: float
) -> Callable[[ArrayLike], RealArray]:
    tallest = tallest_amplitude(subcell, process)
    if tallest is None:
        raise ValueError("no meander fits this subcell")
    amplitudes = tallest * _SOLVED_AMPLITUDES

    def compute() -> RealArray:
        with ThreadPoolExecutor(2) as threads:
            return np.array(
                list(threads.map(lambda a: capacitance(stack, a, subcell, process, bias), amplitudes))
            )

    capacitances = cached(("meander", stack, subcell, process, bias), compute)
    knee = 0.25 * subcell.meander_period  # the gain grows as a² below it and as a above
    spline = CubicSpline(np.hypot(amplitudes, knee), capacitances / capacitances[0])
    return lambda amplitude: spline(np.hypot(amplitude, knee))


def capacitance(
    stack: Stack, amplitude: float, subcell: Subcell, process: Process, bias: float = 0.0
) -> float:
    """Farads per square of a uniform sheet of this meander, in thin metal."""
    waves, wavelength = meander.periods(subcell, process), meander.drawn_period(subcell, process)

    def slot(across: float, isolation: float) -> Slot:
        cell = replace(subcell, isolation=isolation, meander_period=wavelength)
        cell = replace(cell, width=across) if subcell.field_axis == "y" else replace(cell, height=across)
        edge = meander.edge(amplitude, cell, process, bias)
        return Slot(*edge, process.min_gap + bias, wavelength, (across, subcell.along_field))

    endless = slot(wavelength, 0.0)
    converged = converged_capacitance(stack, endless)
    if subcell.isolation == 0:
        return converged
    # The whole cell takes a coarse mesh. Each of its waves has the error of the endless one on that mesh.
    solved = min(waves, _MOST_WAVES)
    across = subcell.across_field - (waves - solved) * wavelength
    whole = slot_capacitance(stack, slot(across, subcell.isolation), _COLUMNS) * across
    correction = waves * converged - solved * slot_capacitance(stack, endless, _COLUMNS)
    return (whole + correction * wavelength) / subcell.across_field
