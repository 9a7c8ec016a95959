"""An island's outline, divided into the arcs on which its coarse mesh stands. Points are z + jy."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from scattering.constants import ComplexArray, RealArray
from scattering.metal.polygons.geometry import Ring

_CORNER_TURN = math.radians(28)  # gentler turns are part of a curve…
_KINK = 0.03  # …unless the turn times the shorter side exceeds this share of the longest arc
_GROWTH = 1.0  # of an arc's length with the distance from a corner
_CORNER_ARC = 2.5  # an arc's length at a corner, in distances to the nearest other edge
_SHARP_CORNER_ARC = 1.2
_LONGEST_CORNER_ARC = 0.35  # of the longest arc
_CROWDING = 1.7  # the k-th column from such a corner ends at a distance that grows as k to this power
_SHARP_TURN = math.radians(80)  # at such an outer corner the columns crowd as well


def as_complex(points: RealArray) -> ComplexArray:
    return points[..., 0] + 1j * points[..., 1]


def as_pairs(points: ComplexArray) -> RealArray:
    return np.stack([points.real, points.imag], axis=-1)


def true_edges(rings: tuple[Ring, ...]) -> ComplexArray:
    """The sides that are no seams, as (side, start or end)."""
    sides = [np.stack([ring.points, np.roll(ring.points, -1, axis=0)], axis=1) for ring in rings]
    return as_complex(
        np.concatenate([both[~ring.seams.any(axis=1)] for both, ring in zip(sides, rings, strict=True)])
    )


def corner_indices(ring: Ring, longest: float) -> tuple[np.ndarray, RealArray]:
    """The ring's corners and the ends of its seams; and every vertex's turn, positive at outer corners."""
    points = as_complex(ring.points)
    after = np.roll(points, -1) - points
    before = np.roll(after, 1)
    turns = np.angle(after / before)
    kinked = np.abs(turns) * np.minimum(np.abs(after), np.abs(before)) > _KINK * longest
    on_seam = ring.seams.any(axis=1)
    return np.flatnonzero((np.abs(turns) > _CORNER_TURN) | kinked | on_seam | np.roll(on_seam, 1)), turns


def true_corners(rings: tuple[Ring, ...], longest: float) -> tuple[ComplexArray, RealArray]:
    """The corners of the metal, and the turn at each."""
    corners, angles = [], []
    for ring in rings:
        (found, turns), on_seam = corner_indices(ring, longest), ring.seams.any(axis=1)
        found = found[~(on_seam | np.roll(on_seam, 1))[found]]
        corners.append(as_complex(ring.points)[found])
        angles.append(turns[found])
    return np.concatenate(corners), np.concatenate(angles)


class NearbyMetal:
    """The edges and corners of all metal near an island, its own among them. They set the mesh's sizes."""

    def __init__(
        self, edges: ComplexArray, corners: ComplexArray, turns: RealArray, heights: RealArray, longest: float
    ) -> None:
        """`heights` are those of the corners above or below the island's sheet; the edges lie in it."""
        self.longest = longest
        self._edges, self._corners, self._heights = edges, corners, heights
        self._tree = shapely.STRtree(shapely.linestrings(as_pairs(edges)))
        around = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
        rays = self.distance_along(np.repeat(corners, 16), np.tile(around, len(corners))).reshape(-1, 16)
        arcs = rays.min(axis=1) * np.where(np.abs(turns) > _SHARP_TURN, _SHARP_CORNER_ARC, _CORNER_ARC)
        self._corner_arcs = np.where(heights > 0, heights, np.minimum(arcs, _LONGEST_CORNER_ARC * longest))

    def arc_length(self, points: ComplexArray) -> RealArray:
        """How long the coarse mesh's sides should be at these points."""
        distances = np.hypot(np.abs(points[:, None] - self._corners), self._heights)
        return np.maximum(self._corner_arcs, 0.5 * self._corner_arcs + _GROWTH * distances).min(
            axis=1, initial=self.longest
        )

    def distance_along(self, starts: ComplexArray, directions: ComplexArray) -> RealArray:
        """How far each ray runs to the next edge, up to twice the longest arc."""
        distances = np.full(len(starts), 2 * self.longest)
        rays = np.stack([starts, starts + 2 * self.longest * directions], axis=1)
        ray, edge = self._tree.query(shapely.linestrings(as_pairs(rays)), "intersects")
        first, second = ((self._edges[edge] - starts[ray, None]) / directions[ray, None]).T
        rise = (second - first).imag
        hits = first.real - first.imag * (second - first).real / np.where(rise == 0, np.inf, rise)
        beyond_start = hits > 1e-5 * self.longest
        np.minimum.at(distances, ray[beyond_start], hits[beyond_start])
        return distances


@dataclass(frozen=True, eq=False)
class Arc:
    """A stretch of the outline that is one side of a coarse element."""

    path: ComplexArray
    seam: tuple[int, int] = (0, 0)
    at_corner: bool = False  # it starts at a corner, or at the end of a seam
    crowded: tuple[bool, bool] = (False, False)  # its start and its end are sharp outer corners

    def divided(self, count: int) -> tuple[ComplexArray, RealArray]:
        """count + 1 points on the path, and the area that each chord between them cuts off the metal."""
        even = np.linspace(0, 1, count + 1)
        start, end = self.crowded
        shares = np.where(start, even**_CROWDING, even)
        if end:
            shares = 0.5 - 0.5 * np.cos(np.pi * even) if start else 1 - (1 - even) ** _CROWDING
        path = self.path - self.path[0]
        lengths = _lengths(path)
        swept = np.append(0, np.cumsum((path[:-1].conj() * path[1:]).imag))
        points, areas = (np.interp(shares * lengths[-1], lengths, values) for values in (path, swept))
        return points + self.path[0], (np.diff(areas) - (points[:-1].conj() * points[1:]).imag) / 2


def divide_ring(ring: Ring, surroundings: NearbyMetal, most_sag: float) -> list[Arc]:
    """`most_sag` bounds an arc's distance from its chord, as a share of the room on either side."""
    corners, turns = corner_indices(ring, surroundings.longest)
    on_seam = np.count_nonzero(ring.seams, axis=1) > 0
    sharp = (turns > _SHARP_TURN) & ~on_seam & ~np.roll(on_seam, 1)
    count, starts = len(turns), corners.tolist() or [0]
    twice = as_complex(np.concatenate([ring.points, ring.points]))
    arcs = []
    for start, end in pairwise([*starts, starts[0] + count]):
        path = twice[start : end + 1]
        if on_seam[start]:
            arcs.append(Arc(path, (int(ring.seams[start, 0]), int(ring.seams[start, 1])), True))
            continue
        pieces = _flat_pieces(
            even_pieces(path, surroundings, 3 if end - start == count else 1), surroundings, most_sag
        )
        for number, piece in enumerate(pieces):
            first, last = number == 0, number == len(pieces) - 1
            crowded = (first and bool(sharp[start]), last and bool(sharp[end % count]))
            arcs.append(Arc(piece, (0, 0), first and len(corners) > 0, crowded))
    return arcs


def even_pieces(path: ComplexArray, surroundings: NearbyMetal, least: int) -> list[ComplexArray]:
    """The path in pieces of about the length that the surroundings ask for."""
    lengths = _lengths(path)
    samples = lengths[-1] * (0.5 - 0.5 * np.cos(np.linspace(0, np.pi, 129)))
    density = 1 / surroundings.arc_length(np.interp((samples[1:] + samples[:-1]) / 2, lengths, path))
    wanted = np.append(0, np.cumsum(density * np.diff(samples)))
    count = max(least, math.ceil(wanted[-1] - 0.27))
    return _cut(path, np.interp(np.linspace(0, wanted[-1], count + 1), wanted, samples))


def _flat_pieces(
    pieces: list[ComplexArray], surroundings: NearbyMetal, most_sag: float
) -> list[ComplexArray]:
    flat = []
    for piece in pieces:
        chord = piece[-1] - piece[0]
        direction = chord / abs(chord)
        offsets = np.abs(((piece - piece[0]) / direction).imag)
        room = 0.5 * abs(chord)
        if len(piece) > 2:
            rays = np.full(2, piece[offsets.argmax()]), direction * np.array([1j, -1j])
            room = min(room, surroundings.distance_along(*rays).min())
        if offsets.max() > most_sag * room:
            flat += _flat_pieces(
                _cut(piece, _lengths(piece)[-1] * np.array([0, 0.5, 1])), surroundings, most_sag
            )
        else:
            flat.append(piece)
    return flat


def _lengths(path: ComplexArray) -> RealArray:
    return np.append(0, np.cumsum(np.abs(np.diff(path))))


def _cut(path: ComplexArray, places: RealArray) -> list[ComplexArray]:
    lengths = _lengths(path)
    ends, slack = np.interp(places, lengths, path), 1e-9 * lengths[-1]
    return [
        np.r_[ends[number], path[(lengths > start + slack) & (lengths < end - slack)], ends[number + 1]]
        for number, (start, end) in enumerate(pairwise(places))
    ]
