"""What is drawn, in metres: the process, the subcell, its atom, and one period of them."""

import math
from dataclasses import dataclass
from typing import Literal

from scattering.conductors import Conductor

AtomKind = Literal["gap", "meander", "strip", "patch"]


@dataclass(frozen=True)
class Process:
    min_gap: float
    min_width: float
    grid: float = 1e-9
    metal_thickness: float = 0.0
    sheet_resistance: float = 0.0  # ohms per square
    conductivity: float = math.inf  # S/m
    roughness: float = 0.0  # rms

    @property
    def conductor(self) -> Conductor:
        return Conductor(self.sheet_resistance, self.conductivity, self.metal_thickness, self.roughness)

    def lossless(self) -> "Process":
        """The same rules and thickness in a perfect conductor."""
        return Process(self.min_gap, self.min_width, self.grid, self.metal_thickness)

    def snap(self, length: float) -> float:
        return round(length / self.grid) * self.grid


@dataclass(frozen=True)
class Subcell:
    width: float  # D/K along z; it need not lie on the grid
    height: float  # p along y
    isolation: float  # the slot, parallel to E, between neighbouring atoms; may be 0 when E is along z
    meander_period: float
    field_axis: Literal["y", "z"]  # the direction of E: y in TE, z in TM

    @property
    def along_field(self) -> float:
        return self.height if self.field_axis == "y" else self.width

    @property
    def across_field(self) -> float:
        return self.width if self.field_axis == "y" else self.height


@dataclass(frozen=True)
class Atom:
    """One subcell's metal.

    gap: a straight slot of width `size` across E, through the subcell's centre.
    meander: a slot of the process's minimum gap along a cosine of amplitude `size`.
    strip: an unbroken strip of width `size` along E.
    patch: a centred rectangle, `size` shorter than the subcell along E and `width` across it.
    """

    kind: AtomKind
    size: float
    width: float | None = None


SheetAtoms = tuple[tuple[Atom, ...], ...]  # (sheet, subcell)


@dataclass(frozen=True)
class UnitCell:
    """One period of every sheet."""

    period: float
    subcell: Subcell
    atoms: SheetAtoms
    # Centre along z and extent across E of each atom, (sheet, subcell), where a file's grid has set them.
    centres: tuple[tuple[float, ...], ...] | None = None
    breadths: tuple[tuple[float, ...], ...] | None = None
    free: bool = False  # the atoms stand at their `centres`, not in equal subcells
