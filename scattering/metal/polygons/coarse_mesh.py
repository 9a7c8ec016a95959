"""The coarse mesh of an island, which every level subdivides. Points are z + jy."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely

from scattering.constants import ComplexArray, IntArray, RealArray
from scattering.metal.polygons.geometry import CellTooLarge, Ring
from scattering.metal.polygons.outline import (
    Arc,
    NearbyMetal,
    as_complex,
    as_pairs,
    divide_ring,
    even_pieces,
)
from scattering.metal.polygons.triangulation import Triangulation

MOST_COARSE_VERTICES = 1500  # of an island; its finer levels would be beyond any limit

_DEPTH = 0.75  # of the band along an edge, in lengths of its arcs
_LONGEST_INNER_SIDE = 1.6  # in lengths of an arc at that place
_GROWTH = 0.7  # of that length with the distance from the outline
_MOST_ELEMENTS_FOR_THREE_LAYERS = 100
_WIDEST_ANGLE = math.radians(150)  # of a quadrilateral


@dataclass(frozen=True, eq=False)
class CoarseMesh:
    """Anticlockwise quadrilaterals, of which a triangle repeats a vertex.

    An element that touches an edge of the metal does so with its first two vertices, and with no other.
    """

    points: ComplexArray
    elements: IntArray
    rings: tuple[tuple[Arc, ...], ...]  # their arcs start at the first vertices, in order
    on_edge: np.ndarray  # of each vertex
    gaps: RealArray  # from each vertex on an edge to the metal that faces it

    @property
    def layers(self) -> int:
        """In the band along an edge, for each division of a side. A third is cheap on a simple shape."""
        return 3 if len(self.elements) <= _MOST_ELEMENTS_FOR_THREE_LAYERS else 2


def coarse_mesh(
    rings: tuple[Ring, ...], lattice: RealArray, surroundings: NearbyMetal, most_sag: float
) -> CoarseMesh | None:
    """None if the arcs' chords cross each other."""
    divided = _with_seams_divided(
        [divide_ring(ring, surroundings, most_sag) for ring in rings], lattice, surroundings
    )
    outlines = [np.array([arc.path[0] for arc in ring]) for ring in divided]
    _check_count(sum(map(len, outlines)))
    polygon = shapely.Polygon(as_pairs(outlines[0]), [as_pairs(hole) for hole in outlines[1:]])
    if not polygon.is_valid:
        return None

    points = np.concatenate(outlines)
    leaves = [np.array([arc.seam == (0, 0) for arc in ring]) for ring in divided]
    leaving, arriving = np.concatenate(leaves), np.concatenate([np.roll(ring, 1) for ring in leaves])
    after = np.concatenate([np.roll(ring, -1) - ring for ring in outlines])
    before = np.concatenate([ring - np.roll(ring, 1) for ring in outlines])
    turns = np.angle(after / before)
    inward = 1j * before / np.abs(before) * np.exp(0.5j * turns)

    triangulation = Triangulation([as_pairs(ring) for ring in outlines])
    mitre = 1 / np.cos(np.clip(turns, 0, 2) / 2)
    spacing = np.minimum((np.abs(after) + np.abs(before)) / 2, 2 * np.minimum(np.abs(after), np.abs(before)))
    depths = np.minimum(_DEPTH * spacing * mitre, surroundings.distance_along(points, inward) / 2)
    inner = (points + depths * inward)[leaving & arriving]
    _insert_apart(triangulation, inner, (depths / mitre)[leaving & arriving], polygon.boundary)
    on_edge = set(np.flatnonzero(leaving | arriving).tolist())
    arc_lengths = (np.abs(after) + np.abs(before)) / 2

    def side_length(places: ComplexArray) -> RealArray:
        from_outline = (arc_lengths + _GROWTH * np.abs(places[:, None] - points)).min(axis=1)
        return _LONGEST_INNER_SIDE * np.minimum(from_outline, surroundings.arc_length(places))

    _refine(triangulation, on_edge, side_length)

    # Where a seam meets an edge, both of its sides need the same layers.
    gaps = surroundings.distance_along(points, -inward)
    gaps[leaving != arriving] = gaps[leaving & arriving].min(initial=surroundings.longest)
    vertices = np.array(triangulation.points)
    flags = np.isin(np.arange(len(vertices)), list(on_edge))
    return CoarseMesh(
        vertices, _quadrilaterals(triangulation, on_edge), tuple(map(tuple, divided)), flags, gaps
    )


def _check_count(vertices: int) -> None:
    if vertices > MOST_COARSE_VERTICES:
        raise CellTooLarge(
            f"one piece of metal has too much detail, or is too many wavelengths long: its coarsest mesh "
            f"would pass the solver's limit of {MOST_COARSE_VERTICES} vertices"
        )


def _with_seams_divided(
    rings: list[list[Arc]], lattice: RealArray, surroundings: NearbyMetal
) -> list[list[Arc]]:
    """Each seam in at least two arcs, the same on both of its sides."""

    def pieces(seam: Arc) -> list[ComplexArray]:
        if seam.seam > (0, 0):
            return even_pieces(seam.path, surroundings, 2)
        shift = as_complex(lattice * seam.seam)
        others = [arc for ring in rings for arc in ring if arc.seam == (-seam.seam[0], -seam.seam[1])]
        partner = min(others, key=lambda arc: abs(arc.path[-1] + shift - seam.path[0]))
        return [piece[::-1] + shift for piece in pieces(partner)[::-1]]

    return [
        [
            part
            for arc in ring
            for part in ([arc] if arc.seam == (0, 0) else [Arc(path, arc.seam, True) for path in pieces(arc)])
        ]
        for ring in rings
    ]


def _insert_apart(
    triangulation: Triangulation,
    points: ComplexArray,
    depths: RealArray,
    outline: shapely.Geometry,
) -> None:
    """Add the inner corners of the band along the edges; close ones merge."""
    clear = shapely.distance(shapely.points(as_pairs(points)), outline) > 0.55 * depths
    points, depths = points[clear], depths[clear]
    free = np.ones(len(points), dtype=bool)
    for first in np.argsort(np.round(np.log(depths), 3), kind="stable"):
        if free[first]:
            distances = np.abs(points - points[first])
            alike = free & (distances < 0.5 * depths[first])
            triangulation.insert(complex(points[alike].mean()))
            free &= distances > 0.6 * depths


def _refine(
    triangulation: Triangulation, on_edge: set[int], side_length: Callable[[ComplexArray], RealArray]
) -> None:
    """Halve the sides that are too long, and those that run from one edge of the metal to another."""
    while True:
        _check_count(len(triangulation.points))
        edges = triangulation.inner_edges()
        ends = np.array(triangulation.points)[np.array(edges, dtype=np.int64).reshape(-1, 2)]
        lengths, middles = np.abs(ends[:, 1] - ends[:, 0]), ends.mean(axis=1)
        excess = lengths / side_length(middles)
        chosen = [number for number in np.argsort(-np.round(excess, 4), kind="stable") if excess[number] > 1]
        chosen = chosen or [number for number in np.argsort(lengths) if on_edge.issuperset(edges[number])]
        if not chosen:
            break
        for number in chosen:
            if edges[number] in triangulation.apex:
                triangulation.split(edges[number], complex(middles[number]))
    for triangle in triangulation.triangles():
        if on_edge.issuperset(triangle):  # the island is one triangle
            triangulation.insert(sum(triangulation.points[vertex] for vertex in triangle) / 3)


def _quadrilaterals(triangulation: Triangulation, on_edge: set[int]) -> IntArray:
    """Triangles merged in pairs, the squarest first, where the layers along an edge allow it."""
    candidates = []
    for a, b in triangulation.inner_edges():
        vertices = [a, triangulation.apex[b, a], b, triangulation.apex[a, b]]
        corners = [triangulation.points[vertex] for vertex in vertices]
        widest = max(
            cmath.phase((corners[i - 2] - corners[i - 1]) / (corners[i] - corners[i - 1])) % math.tau
            for i in range(4)
        )
        touching = [vertex in on_edge for vertex in vertices]
        if widest < _WIDEST_ANGLE and (
            not any(touching) or (sum(touching) == 2 and touching[0] != touching[2])
        ):
            candidates.append((round(widest, 4), vertices))

    elements = []
    used: set[frozenset[int]] = set()
    for _, (a, d, b, c) in sorted(candidates):
        halves = {frozenset((a, b, c)), frozenset((a, b, d))}
        if not halves & used:
            used |= halves
            elements.append(_from_edge([a, d, b, c], on_edge))
    for triangle in triangulation.triangles():
        if frozenset(triangle) not in used:
            corners = [triangulation.points[vertex] for vertex in triangle]
            shortest = min(range(3), key=lambda i: abs(corners[i] - corners[i - 2]))
            a, b, c = _from_edge([*triangle[shortest:], *triangle[:shortest]], on_edge)
            elements.append([a, a, b, c] if a in on_edge and b not in on_edge else [a, b, c, c])
    return np.array(elements)


def _from_edge(vertices: list[int], on_edge: set[int]) -> list[int]:
    """The same cycle, starting where it reaches an edge of the metal."""
    first = next(
        (i for i, vertex in enumerate(vertices) if vertex in on_edge and vertices[i - 1] not in on_edge), 0
    )
    return vertices[first:] + vertices[:first]
