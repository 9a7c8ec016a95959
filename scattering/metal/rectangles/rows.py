"""Sheets described as rows of subcells with a gap each, and their solution at a chosen accuracy."""

from dataclasses import dataclass, replace

import numpy as np

from scattering.channels import Illumination, Scattering
from scattering.constants import RealArray
from scattering.metal.rectangles.expansion import COARSE, FINE, FINEST, MEDIUM, ROUGH, Resolution
from scattering.metal.rectangles.geometry import Patches, Spans, Variation
from scattering.metal.rectangles.solver import solve_patches
from scattering.stack import Polarization, Stack

CONVERGED = 3e-3  # in S, or about 0.2°
_LADDER = (ROUGH, COARSE, MEDIUM, FINE, FINEST)
# The matrix and its factors take 24 bytes times the square of these.
_UNKNOWNS_WELCOME, _UNKNOWNS_IF_NEEDED = 5_500, 10_000
MOST_PATCHES = 400  # about as many as the coarse basis holds within that


@dataclass(frozen=True)
class Row:
    """One sheet. Each subcell has a gap (0 for an unbroken strip), and a breadth of metal across E."""

    gaps: tuple[float, ...]
    breadths: tuple[float, ...]
    centres: tuple[float, ...]  # along z
    # With E along z: the gap lies at the subcell's centre, and metal runs from it to the next gap.
    # Otherwise a patch is centred there. With E along y the two are the same.
    gap_at_centre: bool = True
    shift_y: float = 0.0


@dataclass(frozen=True)
class Rows:
    stack: Stack
    period: float
    height: float
    field: Polarization  # the one that the gaps lie across
    rows: tuple[Row, ...]
    sheet_resistance: float = 0.0

    def solve(self, illumination: Illumination, resolution: Resolution) -> Scattering:
        return solve_patches(self.patches(), illumination, resolution)

    def solve_checked(
        self, illumination: Illumination, first: Resolution = FINE, tolerance: float = CONVERGED
    ) -> Scattering:
        """From the `first` basis up, as far as memory allows. The error is the change from the one before."""
        unknowns = [self.unknowns(resolution) for resolution in _LADDER]
        fitting = [index for index, count in enumerate(unknowns) if count <= _UNKNOWNS_WELCOME]
        level = max(1, min(_LADDER.index(first), max(fitting, default=0)))
        before = self.solve(illumination, _LADDER[level - 1])
        while True:
            solution = self.solve(illumination, _LADDER[level])
            error = float(np.abs(solution.matrix - before.matrix).max())
            level += 1
            if error <= tolerance or level == len(_LADDER) or unknowns[level] > _UNKNOWNS_IF_NEEDED:
                return replace(solution, error=error, converged=error <= tolerance)
            before = solution

    def unknowns(self, resolution: Resolution) -> int:
        """About how many currents a solve has."""
        (degree, edges), (degree_across, edges_across) = resolution.along, resolution.across
        lossy = self.sheet_resistance > 0
        along, across = degree + 2 * (edges + lossy), degree_across + 2 * (edges_across + lossy)
        patches = sum(len(row.gaps) for row in self.rows)
        if self.field == "TM" and min(min(row.breadths) for row in self.rows) >= self.height:
            return patches * along
        return patches * (along + 1) * (2 * across + 1) // 2

    def differentiate(
        self, illumination: Illumination, resolution: Resolution, breadths: bool = False
    ) -> Scattering:
        """With dS per metre of each subcell's gap, sheet after sheet; then, if asked, of each breadth."""
        straddling = self._straddling()
        count = len(straddling)
        one, zero, half = np.ones(count), np.zeros(count), 0.5 * straddling
        lengthwise = [_spans(half / 2, half - 1, one, 1 - straddling)]
        if straddling.any():
            lengthwise.append(_spans(-half / 2, -half, zero, straddling))
        crosswise = [_spans(zero, one, -one, -one)] if breadths else []
        if self.field == "TE":
            variations = [Variation(along_y=rate) for rate in lengthwise]
            variations += [Variation(along_z=rate) for rate in crosswise]
        else:
            variations = [Variation(along_z=rate) for rate in lengthwise]
            variations += [Variation(along_y=rate) for rate in crosswise]
        solution = solve_patches(self.patches(), illumination, resolution, tuple(variations))
        assert solution.derivatives is not None
        parts = np.split(solution.derivatives, len(variations))
        if straddling.any():
            parts[0][self._next_subcells()] += parts.pop(1)
        return replace(solution, derivatives=np.concatenate(parts))

    def patches(self) -> Patches:
        gaps, breadths, centres = (
            np.concatenate([getattr(row, name) for row in self.rows])
            for name in ("gaps", "breadths", "centres")
        )
        counts = [len(row.gaps) for row in self.rows]
        pitch = np.repeat(self.period / np.array(counts), counts)
        shifts = np.repeat([row.shift_y for row in self.rows], counts)
        if self.field == "TE":
            clearance = np.where(gaps > 0, gaps, self.height)
            along_y = _spans(shifts, self.height - gaps, clearance, clearance)
            along_z = _spans(centres, breadths, pitch - breadths, pitch - breadths)
        else:
            clearance = np.where(breadths < self.height, self.height - breadths, self.height)
            along_y = _spans(shifts, breadths, clearance, clearance)
            straddling, following = self._straddling() > 0, self._next_subcells()
            spacing = centres[following] - centres + self.period * (following <= np.arange(len(gaps)))
            gaps_above = np.where(straddling, gaps[following], gaps)
            length = np.where(straddling, spacing, pitch) - 0.5 * (gaps + gaps_above)
            along_z = _spans(centres + straddling * 0.5 * (gaps + length), length, gaps, gaps_above)
        sheets = tuple(np.repeat(np.arange(len(counts)), counts).tolist())
        height = self.height
        if min(along_y.length) >= height:  # nothing varies along y, so the cheapest height will do
            height, whole = float(pitch[0]), np.full(len(gaps), pitch[0])
            along_y = _spans(0 * whole, whole, whole, whole)
        return Patches(self.stack, self.period, height, sheets, along_z, along_y, self.sheet_resistance)

    def _straddling(self) -> RealArray:
        """1 for each patch that runs from its subcell's gap to the next one's, else 0."""
        flags = [float(self.field == "TM" and row.gap_at_centre) for row in self.rows]
        return np.repeat(flags, [len(row.gaps) for row in self.rows])

    def _next_subcells(self) -> np.ndarray:
        ends = np.cumsum([0] + [len(row.gaps) for row in self.rows])
        return np.concatenate([np.roll(np.arange(*ends[row : row + 2]), -1) for row in range(len(self.rows))])


def even_centres(period: float, count: int) -> tuple[float, ...]:
    return tuple((index + 0.5) * period / count for index in range(count))


def _spans(*arrays: RealArray) -> Spans:
    return Spans(*(tuple(array.tolist()) for array in arrays))
