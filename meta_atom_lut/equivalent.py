"""The rectangle that stands for an atom in the full-wave model: the one with the table's admittance."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from layouts.atoms import room
from layouts.cell import Atom
from meta_atom_lut.lookup import admittance
from meta_atom_lut.meanders import facing_length
from meta_atom_lut.table import Table, TableSetup
from meta_atom_lut.uniform_sheet import SizeCurve, gap_curve, sheet_admittance, strip_curve
from scattering.metal.rectangles.expansion import MEDIUM

_TRIAL_RESISTANCE = 0.1  # ohms per square, about that of a good metal at millimetre waves


@dataclass(frozen=True)
class Equivalent:
    gap: float  # m; 0 for a strip
    breadth: float  # m, across E
    # An etch bias b multiplies the gap by (1 + b/slot)^exponent.
    slot: float = 1.0
    exponent: float = 1.0

    def etched_gap(self, bias: float) -> float:
        # An etch that would close the slot leaves a thousandth of it.
        return float(self.gap * max(1 + bias / self.slot, 1e-3) ** self.exponent)


def etched_setup(table: Table) -> TableSetup:
    """A calibration's etch widens the isolation too, which counts once the incidence is oblique."""
    cell = table.setup.subcell
    if not table.etch_bias or not cell.isolation:
        return table.setup
    bias = min(max(table.etch_bias, -0.5 * cell.isolation), 0.5 * room.breadth(cell))
    return replace(table.setup, subcell=replace(cell, isolation=cell.isolation + bias))


def equivalent(table: Table, atom: Atom, breadth: float) -> Equivalent:
    """`breadth` is that of the metal drawn beside a gap or a meander. A patch stands for itself."""
    setup = table.setup
    if atom.kind == "patch":
        return Equivalent(atom.size, atom.width or breadth, atom.size)
    if atom.kind == "strip":
        return Equivalent(0.0, _size(strip_curve(setup), table, atom))
    etched = etched_setup(table)
    curve, breadth = gap_curve(etched), breadth - (etched.subcell.isolation - setup.subcell.isolation)
    straight = atom if atom.kind == "gap" else Atom("gap", setup.process.min_gap)
    step = 1.001
    narrow, wide = (_size(curve, table, Atom("gap", straight.size * factor)) for factor in (1, step))
    exponent = float(np.log(wide / narrow) / np.log(step)) or 1.0
    if atom.kind == "meander":  # each length of a narrow slot loses as much as a straight one
        exponent *= facing_length(atom.size, setup.subcell, setup.process)
    return Equivalent(_size(curve, table, atom), breadth, straight.size, exponent)


def _size(curve: SizeCurve, table: Table, atom: Atom) -> float:
    return float(curve.size((1 / admittance(table, atom)).imag))


@lru_cache(maxsize=16)
def sheet_resistance(table: Table) -> float:
    """The process's sheet resistance, raised to explain any further loss in the table's measured gaps."""
    setup, stated = etched_setup(table), table.setup.process.sheet_resistance
    rows = [row for row in table.rows if row.origin == "measured" and row.atom.kind == "gap"]
    if not any(row.admittance.real > 0 for row in rows):
        return stated
    curve = gap_curve(setup)
    trial = replace(setup, process=replace(setup.process, sheet_resistance=stated + _TRIAL_RESISTANCE))
    extra = []
    for row in rows[:: 1 + len(rows) // 6]:
        gap = _size(curve, table, row.atom)
        computed = float(curve.impedance(gap).real)
        raised = (1 / sheet_admittance(trial, gap, room.breadth(setup.subcell), resolution=MEDIUM)).real
        extra.append(_TRIAL_RESISTANCE * ((1 / row.admittance).real - computed) / (raised - computed))
    return stated + max(0.0, float(np.median(extra)))
