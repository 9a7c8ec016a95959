"""Computes the lookup table of a cell."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from layouts.atoms import patch, size_range
from layouts.cell import Atom, AtomKind
from meta_atom_lut import meanders
from meta_atom_lut.model import equivalent_gap
from meta_atom_lut.table import Row, Table, TableSetup
from meta_atom_lut.uniform_sheet import (
    NARROWEST_STRIP,
    cached_admittances,
    gap_curve,
    place_fraction,
    size_place,
    strip_curve,
)
from scattering.constants import RealArray
from scattering.metal.rectangles.expansion import MEDIUM

_WIDEST_GAP = 0.8  # of the subcell; 1 % of the capacitance is left there, and smaller patches solve slowly
_ROWS = 41  # of each kind with one size
_PATCH_GAPS, _PATCH_WIDTHS = 10, 9
# Near its own resonance a subcell is no local admittance. Rows end where that has multiplied the static value
# by this much.
_MOST_RESONANT = 4.0


@lru_cache(maxsize=32)
def build_table(setup: TableSetup) -> Table:
    """Rows for each of the setup's kinds that fits its subcell; the table's setup names just those."""
    cell = setup.subcell
    if cell.field_axis == "y" and cell.isolation == 0 and "strip" not in setup.kinds:
        # No mask has an unbroken slot in TE, but at normal incidence it is the TM cell turned by 90°.
        turned = build_table(
            replace(setup, subcell=replace(cell, width=cell.height, height=cell.width, field_axis="z"))
        )
        return Table(replace(setup, kinds=turned.setup.kinds), turned.rows)
    groups = {kind: _BUILDERS[kind](setup) for kind in setup.kinds if _fits(kind, setup)}
    kinds = tuple(kind for kind, rows in groups.items() if len(rows) > 1)
    return Table(replace(setup, kinds=kinds), tuple(row for kind in kinds for row in groups[kind]))


def _fits(kind: AtomKind, setup: TableSetup) -> bool:
    if kind == "meander":
        return meanders.tallest_amplitude(setup.subcell, setup.process) is not None
    return size_range(kind, setup.subcell, setup.process) is not None


def _sizes(
    setup: TableSetup, limits: tuple[float, float] | None, pitch: float, count: int, most: float
) -> RealArray:
    """Sizes on the grid within `limits`, spread evenly along the curve of a grating of this pitch."""
    assert limits is not None
    low, high = limits[0], max(limits[0], min(limits[1], most * pitch))
    sizes = pitch * place_fraction(np.linspace(size_place(low / pitch), size_place(high / pitch), count))
    return np.unique([setup.process.snap(size) for size in sizes])


def _slot_rows(setup: TableSetup, atoms: list[Atom]) -> list[Row]:
    """The atoms come in order of rising capacitance; rows end where the subcell nears resonance."""
    curve, pitch = gap_curve(setup), setup.subcell.along_field
    gaps = np.array([equivalent_gap(setup, atom) for atom in atoms])
    impedances = curve.impedance(gaps)
    static = -np.log(np.sin(0.5 * np.pi * np.append(gaps, 0.25 * pitch) / pitch))
    quasi_static = float(curve.impedance(0.25 * pitch).imag) * static[-1] / static[:-1]
    usable = (gaps > 1.01 * curve.size_range[0]) & (
        impedances.imag < np.minimum(quasi_static / _MOST_RESONANT, 0)
    )
    usable[1:] &= np.diff(impedances.imag) > 0
    kept = int(np.logical_and.accumulate(usable).sum())
    return [
        Row(atom, complex(1 / impedance)) for atom, impedance in zip(atoms[:kept], impedances, strict=False)
    ]


def _gap_rows(setup: TableSetup) -> list[Row]:
    limits = size_range("gap", setup.subcell, setup.process)
    sizes = _sizes(setup, limits, setup.subcell.along_field, _ROWS, _WIDEST_GAP)
    return _slot_rows(setup, [Atom("gap", size) for size in sizes[::-1].tolist()])[::-1]


def _meander_rows(setup: TableSetup) -> list[Row]:
    tallest = meanders.tallest_amplitude(setup.subcell, setup.process)
    assert tallest is not None
    sizes = sorted({setup.process.snap(size) for size in np.linspace(0, tallest, _ROWS).tolist()})
    return _slot_rows(setup, [Atom("meander", size) for size in sizes])


def _strip_rows(setup: TableSetup) -> list[Row]:
    pitch, limits = setup.subcell.across_field, size_range("strip", setup.subcell, setup.process)
    assert limits is not None
    sizes = _sizes(setup, (max(limits[0], 1.1 * NARROWEST_STRIP * pitch), limits[1]), pitch, _ROWS, 0.7)
    impedances = strip_curve(setup).impedance(sizes)
    return [
        Row(Atom("strip", size), 1 / impedance)
        for size, impedance in zip(sizes.tolist(), impedances.tolist(), strict=True)
        if impedance.imag > 0
    ]


def _patch_rows(setup: TableSetup) -> list[Row]:
    cell, process = setup.subcell, setup.process
    gaps = _sizes(setup, size_range("patch", cell, process), cell.along_field, _PATCH_GAPS, _WIDEST_GAP)
    limits = patch.width_range(cell, process)
    assert limits is not None
    narrowest = min(max(limits[0], cell.across_field / 50), limits[1])
    widths = _sizes(setup, (narrowest, limits[1]), cell.across_field, _PATCH_WIDTHS, 0.92)
    sizes = [(gap, width) for width in widths.tolist() for gap in gaps.tolist()]
    values = cached_admittances(setup, sizes, MEDIUM).tolist()
    return [Row(Atom("patch", *size), value) for size, value in zip(sizes, values, strict=True)]


_BUILDERS: dict[AtomKind, Callable[[TableSetup], list[Row]]] = {
    "gap": _gap_rows,
    "meander": _meander_rows,
    "strip": _strip_rows,
    "patch": _patch_rows,
}
