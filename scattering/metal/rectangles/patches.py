"""Rows of rectangles as they are drawn, and their solution at a chosen accuracy. Lengths in metres."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from scattering.channels import Illumination, Scattering
from scattering.conductors import PERFECT, Conductor
from scattering.constants import ComplexArray, IntArray, RealArray
from scattering.metal.rectangles.expansion import COARSE, FINE, FINEST, MEDIUM, ROUGH, Resolution
from scattering.metal.rectangles.geometry import Spans, ThinPatches, Variation, previous_patches
from scattering.metal.rectangles.solver import Channels, PatchSolution
from scattering.metal.thickness import surroundings, thin_gap
from scattering.stack import Polarization, Stack

Size = Literal["length", "width", "centre", "slab_thickness", "permittivity"]

CONVERGED = 3e-3  # in S, or about 0.2°
_LADDER = (ROUGH, COARSE, MEDIUM, FINE, FINEST)
_MOST_BLOCK_ENTRIES = 8e6  # a solve takes about 250 bytes for each
# The lower edge moves out; the upper does; the clearance below grows; that above does.
_EDGES_AND_CLEARANCES = (Variation(-0.5, 1), Variation(0.5, 1), Variation(0, 0, 1, 0), Variation(0, 0, 0, 1))
_LENGTH = Variation(0, 1, -1, -1)
_NARROWEST = 1e-10  # of the height; rounding blurs a narrower gap


@dataclass(frozen=True)
class PatchRow:
    """One sheet's patches, in order along z. They don't touch, and they share their centre along y."""

    centres: tuple[float, ...]  # along z
    widths: tuple[float, ...]  # along z
    lengths: tuple[float, ...]  # along y; as long as the cell is high for an unbroken strip
    shift_y: float = 0.0


@dataclass(frozen=True)
class PatchArray:
    """One period of every sheet. Patches are counted sheet after sheet."""

    stack: Stack
    period: float  # along z
    height: float  # along y
    rows: tuple[PatchRow, ...]
    conductor: Conductor = PERFECT
    thickness: float = 0.0  # moves every edge out; 0 where the sizes are those of thin metal already

    def solve(
        self, illumination: Illumination, resolution: Resolution, incoming: Channels = None
    ) -> Scattering:
        """With `incoming`, only the columns of those channels."""
        return self._solution(illumination, resolution, incoming).scattering()

    def solve_checked(
        self,
        illumination: Illumination,
        first: Resolution = FINE,
        tolerance: float = CONVERGED,
        incoming: Channels = None,
    ) -> Scattering:
        """From the `first` basis up, as far as memory allows. The error is the change from the one before."""
        ladder = [
            one for one in _LADDER if self._block_entries(one) <= _MOST_BLOCK_ENTRIES or one in _LADDER[:2]
        ]
        start = min(max(1, _LADDER.index(first)), len(ladder) - 1)
        before = self.solve(illumination, ladder[start - 1], incoming)
        for resolution in ladder[start:]:
            solution = self.solve(illumination, resolution, incoming)
            error = float(np.abs(solution.matrix - before.matrix).max())
            if error <= tolerance:
                break
            before = solution
        return replace(solution, error=error, converged=solution.converged and error <= tolerance)

    def unknowns(self, resolution: Resolution, polarization: Polarization = "TE") -> int:
        """About how many currents a solve has."""
        (degree, edges), (degree_across, edges_across) = resolution.along, resolution.across
        film = self.conductor.resistance >= 1 or (
            resolution.resolves_flattening and not self.conductor.lossless
        )
        along, across = degree + 2 * (edges + film), degree_across + 2 * (edges_across + film)
        lengths = self._each("lengths")
        if polarization == "TM" and lengths.min() >= self.height:
            return len(lengths) * along
        return len(lengths) * (along + 1) * (2 * across + 1) // 2

    def differentiate(
        self,
        illumination: Illumination,
        resolution: Resolution,
        by: tuple[Size, ...] = ("length", "width", "centre"),
        incoming: Channels = None,
        outgoing: Channels = None,
    ) -> Scattering:
        """With dS for each name in `by`: a row for every patch, or for every slab. Lengths count per metre.

        With `outgoing`, the derivatives hold only the rows of those channels. A slab's rows leave out that it
        changes the edge shift of thick metal, which adds under 1 %.
        """
        along_z = _EDGES_AND_CLEARANCES if "width" in by or "centre" in by else ()
        along_y = (_LENGTH,) if "length" in by else ()
        solution = self._solution(illumination, resolution, incoming, along_z, along_y)
        adjoint = solution.adjoint(outgoing)
        parts = solution.size_derivatives(adjoint)
        found: dict[Size, ComplexArray] = {}
        if along_y:
            found["length"] = (
                parts[-1] * self._thin_gaps(self.height - self._each("lengths"))[1][:, None, None]
            )
        if along_z:
            lower, upper, below, above = parts[:4]
            slope = self._thin_gaps(self._spaces)[1][:, None, None]
            # What closing the space below each patch adds, beyond the move of the edge that closes it.
            shared = (slope - 1) / 2 * (lower + upper[self.previous]) - slope * (below + above[self.previous])
            lower, upper = lower + shared, upper + shared[np.argsort(self.previous)]
            found["width"], found["centre"] = (lower + upper) / 2, upper - lower
        for name in by:
            if name not in found:
                found[name] = solution.slab_derivatives(adjoint, name.removeprefix("slab_"))
        return solution.scattering(np.concatenate([found[name] for name in by]))

    def thin(self) -> "PatchArray":
        """With the edges moved out to where thin metal has the same capacitance."""
        thin, drawn = self._thin, self._each("lengths")
        lengths = tuple(np.where(drawn < self.height, thin.along_y.length, drawn).tolist())
        rows = tuple(
            PatchRow(thin.along_z.centre[part], thin.along_z.length[part], lengths[part], row.shift_y)
            for row, part in zip(self.rows, thin.members, strict=True)
        )
        return replace(self, rows=rows, thickness=0.0)

    def _solution(
        self,
        illumination: Illumination,
        resolution: Resolution,
        incoming: Channels,
        *variations: tuple[Variation, ...],
    ) -> PatchSolution:
        return PatchSolution(
            self._thin, self.stack, self.conductor, illumination, resolution, incoming, *variations
        )

    def _block_entries(self, resolution: Resolution) -> float:
        """Of all patches' blocks with themselves; the memory of a solve is in proportion."""
        return self.unknowns(resolution) ** 2 / len(self.previous)

    @cached_property
    def previous(self) -> IntArray:
        """Each patch's neighbour on the side of lower z."""
        return previous_patches(self._counts)

    @property
    def _counts(self) -> tuple[int, ...]:
        return tuple(len(row.centres) for row in self.rows)

    @cached_property
    def _sheets(self) -> IntArray:
        return np.repeat(np.arange(len(self.rows)), self._counts)

    @cached_property
    def _spaces(self) -> RealArray:
        """From each patch to the previous one."""
        centres, widths = self._each("centres"), self._each("widths")
        wraps = self.previous >= np.arange(len(centres))
        return centres - centres[self.previous] + self.period * wraps - (widths + widths[self.previous]) / 2

    def _each(self, size: str) -> RealArray:
        return np.concatenate([getattr(row, size) for row in self.rows])

    def _thin_gaps(self, gaps: RealArray) -> tuple[RealArray, RealArray]:
        """Each patch's gap in thin metal, and its slope."""
        thin, slope = gaps.copy(), np.ones_like(gaps)
        for sheet in range(len(self.rows) if self.thickness else 0):
            cut = (self._sheets == sheet) & (gaps > 0)
            thin[cut], slope[cut], _ = thin_gap(gaps[cut], self.thickness, *surroundings(self.stack, sheet))
        return np.maximum(thin, _NARROWEST * min(self.height, self.period)), slope

    @cached_property
    def _thin(self) -> ThinPatches:
        """The equivalent patches in thin metal."""
        following = np.argsort(self.previous)
        spaces = self._thin_gaps(self._spaces)[0]
        growth = (self._spaces - spaces) / 2
        centres = self._each("centres") + (growth[following] - growth) / 2
        widths = self._each("widths") + growth + growth[following]
        along_z = _spans(centres, widths, spaces, spaces[following])
        unbroken = self._each("lengths") >= self.height
        # Where nothing varies along y, the cheapest height will do.
        height = self.period / max(self._counts) if unbroken.all() else self.height
        gaps = np.where(unbroken, height, self._thin_gaps(self.height - self._each("lengths"))[0])
        shifts = np.array([row.shift_y - self.rows[0].shift_y for row in self.rows])[self._sheets]
        along_y = _spans(shifts * ~unbroken.all(), np.where(unbroken, height, height - gaps), gaps, gaps)
        return ThinPatches(self.period, height, self._counts, along_z, along_y)


def _spans(*arrays: RealArray) -> Spans:
    return Spans(*(tuple(array.tolist()) for array in arrays))
