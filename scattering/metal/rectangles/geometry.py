"""Rectangles in thin metal, axis by axis, and the ways in which they can vary. Lengths in metres."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scattering.constants import IntArray


@dataclass(frozen=True)
class Spans:
    """Every patch's extent along one axis.

    The distances to the facing metal on either side only shape the edge currents of the basis.
    """

    centre: tuple[float, ...]
    length: tuple[float, ...]
    clearance_below: tuple[float, ...]
    clearance_above: tuple[float, ...]


class Variation(NamedTuple):
    """How fast each entry of a span changes with one parameter. Every patch gets a derivative of its own."""

    centre: float = 0.0
    length: float = 0.0
    clearance_below: float = 0.0
    clearance_above: float = 0.0


@dataclass(frozen=True)
class ThinPatches:
    """One period. The patches of a sheet share their centre along y; one as long as `height` is unbroken."""

    period: float  # along z
    height: float  # along y
    counts: tuple[int, ...]  # on each sheet; patches are numbered sheet after sheet, in order along z
    along_z: Spans
    along_y: Spans
    # Thick metal on a substrate is broader to a current along its edges than to its charge. These are the
    # spans across E that the current along E fills.
    conducting: Spans | None = None

    @property
    def sheets(self) -> IntArray:
        """Of each patch."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @property
    def members(self) -> list[slice]:
        """Each sheet's patches."""
        ends = np.cumsum(self.counts).tolist()
        return [slice(end - count, end) for end, count in zip(ends, self.counts, strict=True)]

    @property
    def pitch(self) -> float:
        return self.period / max(self.counts)


def previous_patches(counts: tuple[int, ...]) -> IntArray:
    """Each patch's neighbour on the side of lower z."""
    previous = np.arange(sum(counts)) - 1
    previous[np.cumsum(counts) - counts] += counts
    return previous
