"""Reads a table both ways: from an atom to its admittance, and from an admittance to the nearest atom."""

import math
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from layouts.atoms import size_range
from layouts.cell import Atom, AtomKind
from meta_atom_lut.film import film_lookup
from meta_atom_lut.meanders import trusted_amplitude
from meta_atom_lut.table import Table, TableSetup
from meta_atom_lut.uniform_sheet import place_fraction, size_place
from scattering.constants import RealArray


class Branch:
    """The rows of one kind with one size, interpolated monotonically. Its range is what can be drawn."""

    def __init__(self, table: Table, kind: AtomKind) -> None:
        rows = [row for row in table.rows if row.atom.kind == kind and _within_cell(row.atom, table.setup)]
        self.kind, self._setup = kind, table.setup
        places = self._place(np.array([row.atom.size for row in rows]))
        admittances = np.array([row.admittance for row in rows])
        self._sign = math.copysign(1, admittances[0].imag)
        logarithms = np.log(np.abs(admittances.imag))
        dense = np.linspace(places[0], places[-1], 2000)
        self._curve = CubicSpline(places, logarithms)
        if len(np.unique(np.sign(np.diff(self._curve(dense))))) > 1:
            self._curve = PchipInterpolator(places, logarithms)
        self._loss = PchipInterpolator(places, admittances.real / admittances.imag)
        self._ends = places[[0, -1]]
        values = self._curve(dense)
        self._inverse = (values, dense) if values[0] < values[-1] else (values[::-1], dense[::-1])

        drawable = size_range(kind, table.setup.subcell, table.setup.process) or (math.inf, 0.0)
        grid, largest = table.setup.process.grid, rows[-1].atom.size
        if kind == "meander":  # where our model stops holding, only measured rows are used
            measured = [row.atom.size for row in rows if row.origin == "measured"]
            largest = min(largest, max([trusted_amplitude(table.setup), *measured]))
        self.sizes = (
            math.ceil(max(rows[0].atom.size, drawable[0]) / grid - 1e-6) * grid if drawable[1] else math.inf,
            math.floor(min(largest, drawable[1]) / grid + 1e-6) * grid,
        )

    def admittance(self, size: float) -> complex:
        """Beyond the rows, the curve goes straight on."""
        place = self._place(np.array(size))
        inside = np.clip(place, *self._ends)
        susceptance = self._sign * np.exp(self._curve(inside) + self._curve(inside, 1) * (place - inside))
        return complex(susceptance * self._loss(inside), susceptance)

    def susceptances(self) -> tuple[float, float]:
        low, high = sorted(self.admittance(size).imag for size in self.sizes)
        return low, high

    def atom(self, susceptance: float) -> Atom:
        """The nearest one on the grid."""
        wanted = abs(float(np.clip(susceptance, *self.susceptances())))
        size = self._size(np.interp(math.log(wanted), *self._inverse))
        return Atom(self.kind, self._setup.process.snap(float(np.clip(size, *self.sizes))))

    def _place(self, size: RealArray) -> RealArray:
        """A coordinate in which ln|B| is smooth. A meander's gain grows as a² at first, and then as a."""
        if self.kind == "meander":
            return np.hypot(size / self._setup.subcell.meander_period, 0.25)
        return size_place(size / _pitch(self.kind, self._setup))

    def _size(self, place: RealArray) -> RealArray:
        if self.kind == "meander":
            return self._setup.subcell.meander_period * np.sqrt(np.maximum(place**2 - 0.25**2, 0))
        return _pitch(self.kind, self._setup) * place_fraction(place)


def _pitch(kind: AtomKind, setup: TableSetup) -> float:
    return setup.subcell.across_field if kind == "strip" else setup.subcell.along_field


def _within_cell(atom: Atom, setup: TableSetup) -> bool:
    return atom.size < _pitch(atom.kind, setup)


@lru_cache(maxsize=32)
def branches(table: Table) -> dict[AtomKind, Branch]:
    """The kinds with one size that have something drawable."""
    found: dict[AtomKind, Branch] = {}
    for kind in table.setup.kinds:
        rows = [row for row in table.rows if row.atom.kind == kind and _within_cell(row.atom, table.setup)]
        if kind != "patch" and len(rows) > 1:
            branch = Branch(table, kind)
            if branch.sizes[0] <= branch.sizes[1]:
                found[kind] = branch
    return found


def usable_susceptances(table: Table) -> dict[str, tuple[float, float]]:
    """The range of the "capacitive" atoms (gaps, running on into meanders) and of the "inductive" ones."""
    ranges: dict[str, tuple[float, float]] = {}
    for kind, branch in branches(table).items():
        family, (low, high) = "inductive" if kind == "strip" else "capacitive", branch.susceptances()
        known = ranges.get(family, (low, high))
        ranges[family] = min(low, known[0]), max(high, known[1])
    return ranges


def admittance(table: Table, atom: Atom) -> complex:
    if atom.kind == "patch":
        return film_lookup(table).admittance(atom)
    known = branches(table)
    # A flat meander and the minimum gap are one shape, and a mask read back can't tell them apart.
    if atom.kind == "gap" and "gap" not in known:
        return known["meander"].admittance(0.0)
    return known[atom.kind].admittance(atom.size)


def nearest_atom(table: Table, wanted: complex) -> Atom:
    """The drawable atom, on the grid, that comes nearest. Atoms with one size match the susceptance alone."""
    if "patch" in table.setup.kinds:
        return film_lookup(table).atom(wanted)
    atoms = [branch.atom(wanted.imag) for branch in branches(table).values()]
    best = min(atoms, key=lambda atom: abs(admittance(table, atom).imag - wanted.imag))
    return Atom("gap", table.setup.process.min_gap) if best == Atom("meander", 0.0) else best


def is_extrapolated(table: Table, atom: Atom) -> bool:
    """Does the atom lean on a row that a calibration had no data for?"""
    rows = sorted((row for row in table.rows if row.atom.kind == atom.kind), key=lambda row: row.atom.size)
    slack = 0.5 * table.setup.process.grid
    below = [row for row in rows if row.atom.size <= atom.size + slack][-1:]
    above = [row for row in rows if row.atom.size >= atom.size - slack][:1]
    return any(row.origin == "extrapolated" for row in below + above)
