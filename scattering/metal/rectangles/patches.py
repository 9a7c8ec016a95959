"""Rows of rectangles as they are drawn, and their solution at a chosen accuracy. Lengths in metres."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from scattering.channels import Channel, Illumination, Scattering
from scattering.conductors import PERFECT, Conductor
from scattering.constants import ComplexArray, IntArray, RealArray
from scattering.metal.rectangles.expansion import COARSE, FINE, FINEST, MEDIUM, ROUGH, Resolution
from scattering.metal.rectangles.geometry import Patches, Spans, Variation
from scattering.metal.rectangles.solver import solve_patches
from scattering.metal.thickness import surroundings, thin_gap
from scattering.stack import Polarization, Stack

Size = Literal["length", "width", "centre", "slab_thickness", "permittivity"]
Channels = tuple[Channel, ...] | None

CONVERGED = 3e-3  # in S, or about 0.2°
_LADDER = (ROUGH, COARSE, MEDIUM, FINE, FINEST)
# The matrix and its factors take 24 bytes times the square of these.
_UNKNOWNS_WELCOME, _UNKNOWNS_IF_NEEDED = 5_500, 10_000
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
        return solve_patches(self._thin, illumination, resolution, (), incoming)

    def solve_checked(
        self,
        illumination: Illumination,
        first: Resolution = FINE,
        tolerance: float = CONVERGED,
        incoming: Channels = None,
    ) -> Scattering:
        """From the `first` basis up, as far as memory allows. The error is the change from the one before."""
        unknowns = [self.unknowns(resolution, illumination.polarization) for resolution in _LADDER]
        fitting = [index for index, count in enumerate(unknowns) if count <= _UNKNOWNS_WELCOME]
        level = max(1, min(_LADDER.index(first), max(fitting, default=0)))
        before = self.solve(illumination, _LADDER[level - 1], incoming)
        while True:
            solution = self.solve(illumination, _LADDER[level], incoming)
            error = float(np.abs(solution.matrix - before.matrix).max())
            level += 1
            if error <= tolerance or level == len(_LADDER) or unknowns[level] > _UNKNOWNS_IF_NEEDED:
                return replace(solution, error=error, converged=error <= tolerance)
            before = solution

    def unknowns(self, resolution: Resolution, polarization: Polarization = "TE") -> int:
        """About how many currents a solve has."""
        (degree, edges), (degree_across, edges_across) = resolution.along, resolution.across
        lossy = not self.conductor.lossless
        along, across = degree + 2 * (edges + lossy), degree_across + 2 * (edges_across + lossy)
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

        With `outgoing`, the derivatives hold only the rows of those channels.
        """
        one = np.ones(len(self.previous))
        zero = 0 * one
        variations = []
        if along_z := "width" in by or "centre" in by:
            rates = [(-one / 2, one, zero, zero), (one / 2, one, zero, zero)]
            rates += [(zero, zero, one, zero), (zero, zero, zero, one)]
            variations += [Variation(along_z=_spans(*rate)) for rate in rates]
        if "length" in by:
            variations.append(Variation(along_y=_spans(zero, one, -one, -one)))
        solution = solve_patches(self._thin, illumination, resolution, tuple(variations), incoming, outgoing)
        parts = np.split(solution.derivatives, len(variations)) if solution.derivatives is not None else []
        found: dict[Size, ComplexArray] = {}
        if "length" in by:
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
        for name in {"slab_thickness", "permittivity"}.intersection(by):
            field = name.removeprefix("slab_")
            changes = []
            for index, slab in enumerate(self.stack.slabs):
                step = 1e-4 * getattr(slab, field)
                slabs = list(self.stack.slabs)
                slabs[index] = replace(slab, **{field: getattr(slab, field) + step})
                moved = replace(self, stack=replace(self.stack, slabs=tuple(slabs)))
                changes.append(
                    (moved.solve(illumination, resolution, incoming).matrix - solution.matrix) / step
                )
            rows = [solution.channels.index(channel) for channel in outgoing or solution.channels]
            found[name] = np.array(changes)[:, rows]  # type: ignore[index]
        return replace(solution, derivatives=np.concatenate([found[name] for name in by]))

    @cached_property
    def previous(self) -> IntArray:
        """Each patch's neighbour on the side of lower z."""
        indices = np.split(np.arange(len(self._sheets)), np.flatnonzero(np.diff(self._sheets)) + 1)
        return np.concatenate([np.roll(sheet, 1) for sheet in indices])

    @cached_property
    def _sheets(self) -> IntArray:
        return np.repeat(np.arange(len(self.rows)), [len(row.centres) for row in self.rows])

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
    def _thin(self) -> Patches:
        """The equivalent patches in thin metal."""
        following = np.argsort(self.previous)
        spaces = self._thin_gaps(self._spaces)[0]
        growth = (self._spaces - spaces) / 2
        centres = self._each("centres") + (growth[following] - growth) / 2
        along_z = _spans(
            centres, self._each("widths") + growth + growth[following], spaces, spaces[following]
        )
        unbroken = self._each("lengths") >= self.height
        # Where nothing varies along y, the cheapest height will do.
        height = self.period / len(self.rows[0].centres) if unbroken.all() else self.height
        gaps = np.where(unbroken, height, self._thin_gaps(self.height - self._each("lengths"))[0])
        shifts = np.array([row.shift_y for row in self.rows])[self._sheets] * ~unbroken.all()
        along_y = _spans(shifts, np.where(unbroken, height, height - gaps), gaps, gaps)
        sheets = tuple(self._sheets.tolist())
        return Patches(self.stack, self.period, height, sheets, along_z, along_y, self.conductor)


def _spans(*arrays: RealArray) -> Spans:
    return Spans(*(tuple(array.tolist()) for array in arrays))
