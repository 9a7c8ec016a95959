"""Our computed admittance of any atom.

A meander, or a gap in thick metal, is far smaller than its patch. It acts as the straight gap in thin metal
that has the same static capacitance, and the full-wave solver gives that gap's admittance.
"""

import math
from collections.abc import Sequence

import numpy as np

from layouts.atoms import room
from layouts.cell import Atom
from meta_atom_lut import meanders
from meta_atom_lut.table import TableSetup
from meta_atom_lut.uniform_sheet import permittivities, sheet_admittance, static_gap_curve
from scattering.constants import VACUUM_PERMITTIVITY, ComplexArray

_TRIAL_BIAS = 0.15  # of the minimum gap; a meander's gain is linear in ln(slot width) to either side


def admittances(
    setup: TableSetup, atoms: Sequence[Atom], etch_bias: float = 0.0, incidence: float = 0.0
) -> ComplexArray:
    """Siemens per square for a uniform sheet of each atom, after an etch that widens gaps by `etch_bias`."""
    values = []
    for atom in atoms:
        if atom.kind == "strip":
            gap, breadth = 0.0, atom.size - etch_bias
        elif atom.kind == "patch":
            gap, breadth = atom.size + etch_bias, (atom.width or room.breadth(setup.subcell)) - etch_bias
        else:
            gap, breadth = equivalent_gap(setup, atom, etch_bias), room.breadth(setup.subcell, etch_bias)
        values.append(sheet_admittance(setup, gap, breadth, incidence))
    return np.array(values, dtype=complex)


def equivalent_gap(setup: TableSetup, atom: Atom, etch_bias: float = 0.0) -> float:
    """The straight gap in thin metal with the static capacitance of this gap or meander."""
    cell, process = setup.subcell, setup.process
    wavy = atom.kind == "meander" and atom.size > 0
    slot_width = (process.min_gap if atom.kind == "meander" else atom.size) + etch_bias
    if not wavy and not process.metal_thickness:
        return slot_width
    # The etch of the isolation changes both capacitances alike, so one curve serves every bias.
    curve, angular_frequency = static_gap_curve(setup)
    capacitance = -1 / (angular_frequency * float(curve.impedance(slot_width).imag))
    slot_length = room.breadth(cell)
    if wavy:
        capacitance *= _meander_gain(setup, atom.size, etch_bias)
        slot_length *= meanders.facing_length(atom.size, cell, process) if process.metal_thickness else 1.0
    # The slot's walls are parallel plates, filled with what lies above the sheet.
    walls = (
        VACUUM_PERMITTIVITY * permittivities(setup)[0] * process.metal_thickness * slot_length / slot_width
    )
    capacitance += walls * cell.along_field / cell.across_field
    return float(curve.size(-1 / (angular_frequency * capacitance)))


def _meander_gain(setup: TableSetup, amplitude: float, etch_bias: float) -> float:
    gain = float(meanders.gain_curve(setup)(amplitude))
    if not etch_bias:
        return gain
    etched = float(meanders.gain_curve(setup, _TRIAL_BIAS * setup.process.min_gap)(amplitude))
    return gain + (etched - gain) * math.log1p(etch_bias / setup.process.min_gap) / math.log1p(_TRIAL_BIAS)
