"""What the stages hand on: plain frozen values, so that each stage's result can be saved as JSON."""

from dataclasses import dataclass

from layouts.cell import AtomKind, SheetAtoms, Subcell, UnitCell
from layouts.options import Check
from scattering.sheets.profiles import Profile, SteppedProfile
from scattering.stack import Stack


@dataclass(frozen=True)
class Robustness:
    """The largest change of a targeted S when one quantity is 1 % off."""

    admittance: float
    thickness: float
    frequency: float


@dataclass(frozen=True)
class Candidate:
    """One sheet design."""

    stack: Stack
    profiles: tuple[Profile, ...]
    robustness: Robustness | None = None


@dataclass(frozen=True)
class CellPlan:
    count: int
    subcell: Subcell
    kinds: tuple[tuple[AtomKind, ...], ...]  # the atoms that each sheet may use


@dataclass(frozen=True)
class Design:
    # optimize
    period: float  # m; on the grid when a mask is wanted
    chosen: Candidate
    alternatives: tuple[Candidate, ...] = ()  # best first
    cells: CellPlan | None = None
    interrupted: bool = False  # Ctrl-C ended the search early
    # discretize
    wanted: tuple[SteppedProfile, ...] | None = None
    # map
    mapped_atoms: SheetAtoms | None = None
    mapped_steps: tuple[SteppedProfile, ...] | None = None  # the table's admittances for those atoms
    # retune; when it falls back on another candidate or cell it replaces the fields above too
    atoms: SheetAtoms | None = None
    # layout
    drawn: UnitCell | None = None  # measured on the file read back
    checks: tuple[Check, ...] = ()
    # any stage
    warnings: tuple[str, ...] = ()
