"""An estimate of what the equivalent gap lacks in TE: a meander's fingers carry no current across E."""

import math
from dataclasses import replace
from functools import cache

from scipy.optimize import brentq

from meta_atom_lut.equivalent import Equivalent
from meta_atom_lut.table import TableSetup
from meta_atom_lut.uniform_sheet import NARROWEST_GAP, lossless, sheet_admittance
from scattering.metal.rectangles.expansion import COARSE


def with_fingers(setup: TableSetup, plain: Equivalent, amplitude: float) -> Equivalent:
    """A narrower rectangle with the same capacitance, and with the meandered patch's weaker loop currents.

    Those go as the patch's breadth squared times its length, of which the fingers take two amplitudes.
    """
    pitch = setup.subcell.along_field
    breadth = plain.breadth * math.sqrt(1 - 2 * amplitude / pitch)

    @cache
    def reactance(log_gap: float, breadth: float) -> float:
        return (1 / sheet_admittance(lossless(setup), math.exp(log_gap), breadth, resolution=COARSE)).imag

    widest = math.log(plain.gap)
    narrowest = max(widest - 1 - 25 * amplitude / pitch, math.log(NARROWEST_GAP * pitch))

    def excess(log_gap: float) -> float:
        return reactance(log_gap, breadth) - reactance(widest, plain.breadth)

    if excess(narrowest) * excess(widest) >= 0:  # beyond the solver's smallest gap
        return plain
    return replace(plain, gap=math.exp(brentq(excess, narrowest, widest, xtol=2e-3)), breadth=breadth)
