"""Rows of rectangles on a stack, and the ways in which they can vary. Lengths in metres."""

from dataclasses import dataclass

from scattering.conductors import Conductor
from scattering.stack import Stack


@dataclass(frozen=True)
class Spans:
    """Every patch's extent along one axis; or, in a Variation, how fast each entry changes.

    The distances to the facing metal on either side only shape the edge currents of the basis.
    """

    centre: tuple[float, ...]
    length: tuple[float, ...]
    clearance_below: tuple[float, ...]
    clearance_above: tuple[float, ...]


@dataclass(frozen=True)
class Patches:
    """One period. The patches of a sheet share their centre along y; one as long as `height` is unbroken."""

    stack: Stack
    period: float  # along z
    height: float  # along y
    sheets: tuple[int, ...]  # of each patch, in increasing order
    along_z: Spans
    along_y: Spans
    conductor: Conductor


@dataclass(frozen=True)
class Variation:
    """One parameter of every patch. The solver returns a derivative for each patch on its own."""

    along_z: Spans | None = None
    along_y: Spans | None = None
