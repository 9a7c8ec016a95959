"""The shape of each kind of atom, a module each. The table solves these shapes and the mask draws them.

A kind's module works in metres, with u across E and v along E from the subcell's centre. `bias` is the
widening of every gap: each metal edge recedes by half of it.
"""

from typing import Protocol

import shapely
from shapely.geometry.base import BaseGeometry

from layouts.atoms import gap, meander, patch, strip
from layouts.cell import Atom, AtomKind, Process, Subcell


class Kind(Protocol):
    def metal(self, atom: Atom, subcell: Subcell, process: Process, bias: float) -> BaseGeometry:
        """The metal in (u, v), not yet snapped to the grid."""

    def size_range(self, subcell: Subcell, process: Process) -> tuple[float, float] | None:
        """The smallest and largest size that obey the rules beside any neighbour, or None."""

    def candidates(self, shape: BaseGeometry, subcell: Subcell, process: Process, bias: float) -> list[Atom]:
        """The atoms of this kind that a shape in (u, v) might be. The caller redraws them to find out."""


KINDS: dict[AtomKind, Kind] = {
    "gap": gap,
    "meander": meander,
    "strip": strip,
    "patch": patch,
}


def metal(atom: Atom, subcell: Subcell, process: Process, bias: float = 0.0) -> BaseGeometry:
    """The atom's metal in the mask's axes (x = z, y) about the subcell's centre, not yet snapped."""
    return swap_axes(KINDS[atom.kind].metal(atom, subcell, process, bias), subcell)


def size_range(kind: AtomKind, subcell: Subcell, process: Process) -> tuple[float, float] | None:
    """The smallest and largest size on the grid that obey the rules, or None if the kind doesn't fit."""
    return KINDS[kind].size_range(subcell, process)


def swap_axes(shape: BaseGeometry, subcell: Subcell) -> BaseGeometry:
    """From (u, v) to the mask's (x, y), or back: they are the same in TE, and exchanged in TM."""
    return shape if subcell.field_axis == "y" else shapely.transform(shape, lambda points: points[:, ::-1])
