"""A slot of the minimum gap along v = a·sin(2πu/L). Its size is the amplitude a."""

import math

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from layouts.atoms import room
from layouts.atoms.meander_wave import half_period, half_slot
from layouts.cell import Atom, Process, Subcell
from layouts.grid import Points, grid_range, steps_above, steps_below

# Fingers interleave once a period exceeds two fingers and two gaps; this much more makes them useful.
_PERIOD_RESERVE = 1.2


def shortest_period(process: Process) -> float:
    finger_and_gap = max(process.min_width, process.min_gap) + process.min_gap + 3 * process.grid
    return steps_above(2 * _PERIOD_RESERVE * finger_and_gap, process.grid) * process.grid


def periods(subcell: Subcell, process: Process) -> int:
    """How many whole periods fit, beside the lead-ins if the metal has sides."""
    grid = process.grid
    if subcell.isolation == 0:
        # A height rounded to the grid may fall a little short of its whole number of periods.
        return math.floor((subcell.across_field + grid / 2) / subcell.meander_period + 1e-9)
    slack = 2 * grid + 1e-3 * subcell.meander_period  # for snapping, and for the sag of a flank's chords
    lead_in = process.min_gap / 2 + process.min_width + slack
    free = steps_below(room.breadth(subcell), grid) * grid - 2 * lead_in
    return max(0, math.floor(free / subcell.meander_period + 1e-9))


def drawn_period(subcell: Subcell, process: Process) -> float:
    """L. In unbroken metal it is stretched to divide the subcell, so that the slot joins the next one."""
    if subcell.isolation == 0:
        return subcell.across_field / max(1, periods(subcell, process))
    return subcell.meander_period


def edge(amplitude: float, subcell: Subcell, process: Process, bias: float = 0.0) -> tuple[Points, Points]:
    """The lower edge of the metal at v > 0: a polyline (u, v) with u increasing from side to side.

    The other bank is this edge turned by 180°. A straight slot has just two vertices.
    """
    side, count = room.breadth(subcell, bias) / 2, periods(subcell, process)
    if amplitude < 1e-3 * process.grid or count == 0:
        return np.array([-side, side]), np.full(2, (process.min_gap + bias) / 2)

    period = drawn_period(subcell, process)
    half_u, half_v = half_period(amplitude, period, process, bias)
    crests = period * (np.arange(-(count // 2) - 2, count // 2 + 2) + 0.25)
    u = (crests[:, None] + np.concatenate([-half_u[:0:-1], half_u[:-1]])).ravel()
    v = np.tile(np.concatenate([half_v[:0:-1], half_v[:-1]]), len(crests))

    if subcell.isolation == 0:
        level = float(np.interp(side, u, v))
        inside = np.abs(u) < side * (1 - 1e-12)
        return np.r_[-side, u[inside], side], np.r_[level, v[inside], level]

    # The wave ends where it meets the level of the lead-in: this far before a rising zero of the sine.
    level = half_slot(amplitude, process) + bias / 2
    lead = float(np.interp(-level, -half_v, half_u)) - period / 4
    shift = -lead if count % 2 == 0 else lead
    start, end = shift - count * period / 2, shift + count * period / 2
    inside = (u > start + 1e-9 * period) & (u < end - 1e-9 * period)
    return np.r_[-side, start, u[inside], end, side], np.r_[level, level, v[inside], level, level]


def metal(atom: Atom, subcell: Subcell, process: Process, bias: float) -> BaseGeometry:
    u, v = edge(atom.size, subcell, process, bias)
    border = subcell.along_field / 2
    bank = np.column_stack([np.r_[u, u[-1], u[0]], np.r_[v, border, border]])
    return shapely.multipolygons(shapely.polygons([bank, -bank]))


def size_range(subcell: Subcell, process: Process) -> tuple[float, float] | None:
    grid = process.grid
    too_short = subcell.meander_period < shortest_period(process) - grid / 2
    if too_short or not room.fills_breadth(subcell, process) or periods(subcell, process) == 0:
        return None
    # The notch reaches half a slot beyond the crest; the rest allows for its lifted chords and for snapping.
    clearance = 1.05 * half_slot(grid, process) + grid
    return grid_range(0.0, (room.widest_opening(subcell, process) / 2 - clearance) / 1.005, grid)


def candidates(shape: BaseGeometry, subcell: Subcell, process: Process, bias: float) -> list[Atom]:
    """The amplitudes on the grid, nearest first, whose notches are about as deep as the shape's."""
    banks = sorted(shapely.get_parts(shape), key=lambda bank: bank.bounds[3])
    if len(banks) != 2 or size_range(subcell, process) is None:
        return []
    heights = shapely.get_coordinates(banks[1])[:, 1]
    depth = heights[heights < heights.max()].max()
    period, grid = drawn_period(subcell, process), process.grid
    amplitude = max(grid, depth - (process.min_gap + bias) / 2)
    for _ in range(30):  # the depth grows with the amplitude at a rate near 1
        error = depth - half_period(amplitude, period, process, bias)[1][0]
        amplitude = max(grid, amplitude + error)
        if abs(error) < 0.05 * grid:
            break
    nearest = round(amplitude / grid)
    steps = sorted(range(max(1, nearest - 2), nearest + 3), key=lambda step: abs(step * grid - amplitude))
    return [Atom("meander", step * grid) for step in steps]
