"""One period of a meander's edge: a curve parallel to a cosine, with a dome on the finger and in the notch.

A rule checker compares edges whose normals differ by more than 90°. Left alone, a finger would end in a
cusp and the notch opposite in a bend of half the gap's radius, and both would fail. So each is cut where
it is as wide as its rule, and closed by the roundest dome that stays within 90° of the flanks. A full
semicircle would pass only on a finger 1.5 times as wide, and at 15 µm and 3 µm rules the fingers would
then no longer interleave.
"""

import math
from dataclasses import dataclass

import numpy as np

from layouts.cell import Process
from layouts.grid import Points

_MOST_SEGMENTS = 40  # of one flank; a whole period then fits one polygon of a file
_FILE_UNIT = 1e-9  # m
_DOME = np.array([0.0, 0.5])  # where half a dome has vertices, in its half-widths; its corner follows
_ROUNDING = 0.7072  # the farthest that snapping moves a vertex, in steps
_DOME_NOISE = 16  # snapping tilts the short edges of a dome and a flank by up to this × grid / rule


@dataclass(frozen=True)
class _Parallel:
    """The curve `offset` above amplitude·cos(wavenumber·t), measured along the normal."""

    amplitude: float
    wavenumber: float
    offset: float

    def slope(self, t: float) -> float:
        return self.amplitude * self.wavenumber * math.sin(self.wavenumber * t)

    def at(self, t: Points) -> tuple[Points, Points]:
        slope = self.amplitude * self.wavenumber * np.sin(self.wavenumber * t)
        rise = self.offset / np.hypot(1, slope)
        return t + rise * slope, self.amplitude * np.cos(self.wavenumber * t) + rise

    def parameter(self, half_width: float, side: int) -> float:
        """How far from a crest (side +1) or a trough (−1) the notch or the finger has this half-width."""
        low, high = 0.0, math.pi / self.wavenumber
        for _ in range(48):
            t = (low + high) / 2
            slope = self.slope(t)
            if t + side * self.offset * slope / math.hypot(1, slope) < half_width:
                low = t
            else:
                high = t
        return high


def half_slot(amplitude: float, process: Process) -> float:
    """Half the slot's normal width: the rule, plus what snapping can take from a sloping edge."""
    return process.min_gap / 2 + _ROUNDING * min(process.grid, amplitude)


def half_period(amplitude: float, period: float, process: Process, bias: float) -> tuple[Points, Points]:
    """The edge from the middle of a notch (u = 0) to the tip of a finger (u = period/2)."""
    wavenumber = 2 * math.pi / period
    finished = _Parallel(amplitude, wavenumber, half_slot(amplitude, process))
    etched = _Parallel(amplitude, wavenumber, finished.offset + bias / 2)
    noise = _DOME_NOISE * process.grid / min(process.min_gap, process.min_width)
    steepest_dome = max(0.0, 1 / max(1.0, amplitude * wavenumber) - noise)

    def corner(half_width: float, side: int) -> tuple[float, float, float]:
        """The parameter, half-width and end slope of a dome, once the etch has moved its corner."""
        flank = finished.slope(finished.parameter(half_width, side))
        dome = min(flank, steepest_dome)
        flank_angle, dome_angle = math.atan(flank), math.atan(dome)
        mitre = math.sin((flank_angle + dome_angle) / 2) / math.cos((flank_angle - dome_angle) / 2)
        half_width += side * mitre * bias / 2
        return etched.parameter(half_width, side), half_width, dome

    # In a gentle bend a finger thinner than the gap is cut as wide as the notch, to stay clear of its dome.
    bend_radius = 1 / (amplitude * wavenumber**2)
    finger = max(process.min_width / 2, min(process.min_gap / 2, bend_radius))
    start, notch, notch_slope = corner(process.min_gap / 2 + process.grid / 2, +1)
    before_end, tip, tip_slope = corner(finger + process.grid / 2, -1)

    tip_slope = min(tip_slope, notch_slope * min(1, tip / notch))  # or it closes in on the notch

    # A chord's sag goes as period / segments², so this holds it near 0.2 % of the gap.
    segments = min(_MOST_SEGMENTS, math.ceil(4.6 * math.sqrt(period / process.min_gap)))
    # KLayout checks a run of edges as one chord if each is within half a nanometre of the last one's line.
    segments = min(segments, math.ceil(0.4 * math.sqrt(amplitude / _FILE_UNIT)))
    u, v = _flank(etched, start, period / 2 - before_end, segments)
    dome = (1 - _DOME**2) / 2
    return (
        np.concatenate([notch * _DOME, u, period / 2 - tip * _DOME[::-1]]),
        np.concatenate([v[0] + notch_slope * notch * dome, v, v[-1] - tip_slope * tip * dome[::-1]]),
    )


def _flank(curve: _Parallel, start: float, end: float, segments: int) -> tuple[Points, Points]:
    """Chords of about equal sag, lifted so that none cuts into the slot."""
    fine = np.linspace(start, end, 129)
    phase = curve.wavenumber * fine
    speed = np.hypot(1, curve.amplitude * curve.wavenumber * np.sin(phase))
    density = np.sqrt((np.abs(np.cos(phase)) + 0.05) / speed)  # √curvature × arc length, never 0
    total = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    t = np.interp(np.linspace(0, total[-1], segments + 1), total, fine)
    u, v = curve.at(t)

    inside_u, inside_v = curve.at(t[:-1, None] + np.diff(t)[:, None] * np.linspace(0, 1, 9))
    sag = 1.03 * (inside_v - np.interp(inside_u, u, v)).max(axis=1).clip(min=0)
    return u, v + np.maximum(np.append(sag[0], sag), np.append(sag, sag[-1]))
