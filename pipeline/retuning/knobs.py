"""The parameters that retuning turns: smooth, of like scale, and bounded by what can be drawn."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from layouts.cell import Atom
from meta_atom_lut.equivalent import equivalent, etched_setup
from meta_atom_lut.film import film_lookup
from meta_atom_lut.fingers import with_fingers
from meta_atom_lut.lookup import admittance, nearest_atom, usable_susceptances
from meta_atom_lut.table import Table
from meta_atom_lut.uniform_sheet import gap_curve, place_fraction, strip_curve
from scattering.constants import VACUUM_IMPEDANCE, RealArray

_LINEAR_RANGE = 2 / VACUUM_IMPEDANCE  # S; a knob follows B below this, and ln B above


class Setting(NamedTuple):
    """A subcell's rectangle, in metres, and its slopes (gap or breadth, parameter)."""

    gap: float
    breadth: float
    slopes: RealArray


class Flaw(NamedTuple):
    """How the real metal may differ from the model."""

    etch_bias: float = 0.0
    fingers: bool = False  # meanders get the estimate of `with_fingers`


FLAWLESS = Flaw()


class Knob(Protocol):
    """The parameters of one subcell."""

    lower: RealArray
    upper: RealArray

    def position(self, atom: Atom) -> RealArray: ...

    def random_position(self, random: np.random.Generator) -> RealArray: ...

    def setting(self, position: RealArray, flaw: Flaw) -> Setting: ...

    def atom(self, position: RealArray) -> Atom:
        """The nearest atom on the grid."""


class SusceptanceKnob:
    """asinh(B/B0) of a gap that runs on into a meander, or of a strip. The full-wave model sees only B."""

    def __init__(self, table: Table, inductive: bool, breadth: float) -> None:
        self._table, self._inductive, self._breadth = table, inductive, breadth
        self._curve = strip_curve(table.setup) if inductive else gap_curve(etched_setup(table))
        self._susceptances = usable_susceptances(table)["inductive" if inductive else "capacitive"]
        self.lower, self.upper = (self.position(nearest_atom(table, 1j * end)) for end in self._susceptances)
        self._samples = np.linspace(self.lower[0], self.upper[0], 48)
        self._sampled_change = cache(self._change)

    def position(self, atom: Atom) -> RealArray:
        return np.arcsinh([-1 / (1 / admittance(self._table, atom)).imag / _LINEAR_RANGE])

    def random_position(self, random: np.random.Generator) -> RealArray:
        return random.uniform(self.lower, self.upper)

    def setting(self, position: RealArray, flaw: Flaw) -> Setting:
        reactance = -1 / (_LINEAR_RANGE * math.sinh(position[0]))
        size = float(self._curve.size(reactance))
        slope = -reactance / math.tanh(position[0]) / float(self._curve.reactance_slope(size))
        if self._inductive:
            return Setting(0.0, max(size - flaw.etch_bias, 0.5 * size), np.array([[0.0], [slope]]))
        if flaw == FLAWLESS:
            return Setting(size, self._breadth, np.array([[slope], [0.0]]))
        step = self._samples[1] - self._samples[0]
        below = int(np.clip(np.searchsorted(self._samples, position[0]) - 1, 0, len(self._samples) - 2))
        first, second = (np.array(self._sampled_change(index, flaw)) for index in (below, below + 1))
        rates = (second - first) / step
        sizes = np.array([size, self._breadth]) * np.exp(first + rates * (position[0] - self._samples[below]))
        slopes = sizes * (np.array([slope / size, 0.0]) + rates)
        return Setting(float(sizes[0]), float(sizes[1]), slopes[:, None])

    def _change(self, sample: int, flaw: Flaw) -> tuple[float, float]:
        """In the logarithms of the gap and of the breadth."""
        setup, atom = self._table.setup, self.atom(self._samples[sample, None])
        plain = replace(equivalent(self._table, atom, self._breadth), breadth=self._breadth)
        flawed = with_fingers(setup, plain, atom.size) if flaw.fingers and atom.kind == "meander" else plain
        breadth = max(flawed.breadth - flaw.etch_bias * (setup.subcell.isolation > 0), 0.5 * flawed.breadth)
        return math.log(flawed.etched_gap(flaw.etch_bias) / plain.gap), math.log(breadth / plain.breadth)

    def atom(self, position: RealArray) -> Atom:
        # The table is looked up by Im Y, which loss sets a little apart from −1/Im Z.
        lossless = _LINEAR_RANGE * math.sinh(position[0])
        wanted = lossless
        for _ in range(3):
            atom = nearest_atom(self._table, 1j * float(np.clip(wanted, *self._susceptances)))
            value = admittance(self._table, atom)
            if not value.real:
                break
            wanted = lossless * (value.imag / abs(value)) ** 2
        return atom


class FilmKnob:
    """The gap and the width of a resistive patch, in the table's coordinates."""

    def __init__(self, table: Table) -> None:
        self._lookup = film_lookup(table)
        self.lower, self.upper = self._lookup.lower, self._lookup.upper

    def position(self, atom: Atom) -> RealArray:
        return self._lookup.place(atom)

    def random_position(self, random: np.random.Generator) -> RealArray:
        """Wide gaps do little, so it leans towards narrow ones."""
        return self.lower + random.random(2) ** [3, 1] * (self.upper - self.lower)

    def setting(self, position: RealArray, flaw: Flaw) -> Setting:
        gap, width = (self._lookup.pitches * place_fraction(position)).tolist()
        slopes = np.diag(self._lookup.pitches / (math.pi * np.cosh(position)))
        return Setting(gap + flaw.etch_bias, max(width - flaw.etch_bias, 0.5 * width), slopes)

    def atom(self, position: RealArray) -> Atom:
        return self._lookup.atom_at(position)


def knobs_for(table: Table, atoms: Sequence[Atom], breadths: Sequence[float]) -> list[Knob]:
    return [
        FilmKnob(table) if atom.kind == "patch" else _shared_knob(table, atom.kind == "strip", breadth)
        for atom, breadth in zip(atoms, breadths, strict=True)
    ]


def _shared_knob(table: Table, inductive: bool, breadth: float) -> SusceptanceKnob:
    return _cached_knob(table, inductive, 0.0 if inductive else breadth)


_cached_knob = lru_cache(maxsize=16)(SusceptanceKnob)
