"""An island's mesh at one level: each coarse element in columns, and in layers that thin towards an edge."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from scattering.constants import ComplexArray, IntArray, RealArray
from scattering.metal.polygons.coarse_mesh import CoarseMesh
from scattering.metal.polygons.outline import Arc

_GRADING = 1.4  # the k-th layer from an edge ends at a depth that grows as k to twice this power
_gauss_rule = cache(np.polynomial.legendre.leggauss)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Anticlockwise quadrilaterals, of which a triangle repeats a node. Points are z + jy."""

    nodes: ComplexArray
    elements: IntArray
    rings: tuple[IntArray, ...]  # the nodes along each outline
    seams: dict[tuple[int, int], IntArray]  # for each shift in cells, the two nodes of its sides, in order

    @cached_property
    def corners(self) -> ComplexArray:
        return self.nodes[self.elements]

    @cached_property
    def areas(self) -> RealArray:
        corners = self.corners
        return ((corners[:, 2] - corners[:, 0]).conj() * (corners[:, 3] - corners[:, 1])).imag / 2

    @cached_property
    def centres(self) -> ComplexArray:
        _, points, weights = self.quadrature(np.inf, least=2)
        return (points * weights).reshape(-1, 4).sum(axis=1)

    @cached_property
    def second_moments(self) -> tuple[RealArray, ComplexArray]:
        """The means of |r|² and of r² over each element, with r = z + jy measured from its centre."""
        owners, points, weights = self.quadrature(np.inf, least=2)
        offsets = points - self.centres[owners]
        return (weights * np.abs(offsets) ** 2).reshape(-1, 4).sum(axis=1), (weights * offsets**2).reshape(
            -1, 4
        ).sum(axis=1)

    def seam_partners(self) -> dict[tuple[int, int], IntArray]:
        """For each positive shift, which side of the opposite seam each of its sides joins."""
        partners = {}
        for shift in sorted(shift for shift in self.seams if shift > (0, 0)):
            own, other = (self.nodes[self.seams[key]].mean(axis=1) for key in (shift, (-shift[0], -shift[1])))
            partners[shift] = np.abs((own - own.mean())[:, None] - (other - other.mean())).argmin(axis=1)
        return partners

    def seam_shifts(self) -> IntArray:
        """The shift of each of those sides, as (side, z or y)."""
        shifts = sorted(shift for shift in self.seams if shift > (0, 0))
        return (
            np.repeat(np.reshape(shifts, (-1, 2)), [len(self.seams[shift]) for shift in shifts], axis=0)
            if shifts
            else np.zeros((0, 2), dtype=np.int64)
        )

    def quadrature(self, spacing: float, least: int = 1) -> tuple[IntArray, ComplexArray, RealArray]:
        """Gauss points about `spacing` apart, by element: their elements, places, and shares of its area."""
        sides = np.abs(np.roll(self.corners, -1, axis=1) - self.corners)
        extents = np.maximum(sides[:, :2], sides[:, 2:])
        orders = np.maximum(least, np.ceil(extents / spacing + 0.9)).astype(int)
        parts = []
        for order in np.unique(orders, axis=0):
            owners = np.flatnonzero((orders == order).all(axis=1))
            (u, weights_u), (v, weights_v) = map(_gauss_rule, order.tolist())
            points, along_u, along_v = self.mapped(
                owners, (np.repeat(u, len(v)) + 1) / 2, (np.tile(v, len(u)) + 1) / 2
            )
            shares = (
                (along_u.conj() * along_v).imag
                * np.outer(weights_u, weights_v).ravel()
                / (4 * self.areas[owners, None])
            )
            parts.append((np.repeat(owners, points.shape[1]), points.ravel(), shares.ravel()))
        owners, points, shares = map(np.concatenate, zip(*parts, strict=True))
        by_element = np.argsort(owners, kind="stable")
        return owners[by_element], points[by_element], shares[by_element]

    def mapped(
        self, elements: IntArray, u: RealArray, v: RealArray
    ) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """The bilinear map from the unit square, and its derivatives by u and v; each (element, point)."""
        a, b, c, d = self.corners[elements].T[..., None]
        along_u, along_v = (b - a) * (1 - v) + (c - d) * v, (d - a) * (1 - u) + (c - b) * u
        return a + (b - a) * u + along_v * v, along_u, along_v


def element_count(coarse: CoarseMesh, divisions: int) -> int:
    return divisions**2 * int(np.where(coarse.on_edge[coarse.elements[:, 0]], coarse.layers, 1).sum())


def subdivide(coarse: CoarseMesh, divisions: int) -> Mesh:
    nodes = coarse.points.tolist()
    sides: dict[tuple[int, int], list[int]] = {}
    even = np.linspace(0, 1, divisions + 1)

    def add(points: ComplexArray) -> list[int]:
        nodes.extend(points.tolist())
        return list(range(len(nodes) - len(points), len(nodes)))

    @cache
    def shares(a: int, b: int) -> RealArray:
        if coarse.on_edge[a] and not coarse.on_edge[b]:
            return _layers(
                abs(coarse.points[b] - coarse.points[a]) / coarse.gaps[a], coarse.layers * divisions
            )
        return even

    def side(a: int, b: int) -> list[int]:
        """The nodes from one coarse vertex to another."""
        if (b, a) in sides or (coarse.on_edge[b] and not coarse.on_edge[a]):
            return (sides.get((b, a)) or side(b, a))[::-1]
        if (a, b) not in sides:
            inner = (
                [a] * (divisions - 1)
                if a == b
                else add(nodes[a] + (nodes[b] - nodes[a]) * shares(a, b)[1:-1])
            )
            sides[a, b] = [a, *inner, b]
        return sides[a, b]

    arcs: list[list[tuple[int, int, Arc]]] = []
    for ring in coarse.rings:
        vertices = (sum(map(len, arcs)) + np.arange(len(ring))).tolist()
        arcs.append(list(zip(vertices, vertices[1:] + vertices[:1], ring, strict=True)))
        for (a, b, arc), points in zip(arcs[-1], _outline_points(ring, divisions), strict=True):
            nodes[a] = points[0]
            if arc.seam == (0, 0):
                sides[a, b] = [a, *add(points[1:]), b]

    elements = []
    across = even[1:-1]
    for a, b, c, d in coarse.elements.tolist():
        grid = np.empty((len(side(a, d)), divisions + 1), dtype=np.int64)
        grid[0], grid[-1], grid[:, 0], grid[:, -1] = side(a, b), side(d, c), side(a, d), side(b, c)
        bottom, top = (np.array([nodes[node] for node in row[1:-1]]) for row in (grid[0], grid[-1]))
        depths = np.outer(shares(a, d), 1 - across) + np.outer(shares(b, c), across)
        inner = bottom + depths[1:-1] * (top - bottom)
        grid[1:-1, 1:-1] = np.reshape(add(inner.ravel()), inner.shape)
        elements.append(
            np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=-1).reshape(-1, 4)
        )

    seams: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for a, b, arc in (entry for ring in arcs for entry in ring if entry[2].seam != (0, 0)):
        seams.setdefault(arc.seam, []).extend(zip(side(a, b)[:-1], side(a, b)[1:], strict=True))
    rings = tuple(np.concatenate([side(a, b)[:-1] for a, b, _ in ring]) for ring in arcs)
    return Mesh(
        np.array(nodes),
        np.concatenate(elements),
        rings,
        {shift: np.array(pairs) for shift, pairs in seams.items()},
    )


def _layers(depth_in_gaps: float, count: int) -> RealArray:
    """Where the layers end, as shares of the band's depth.

    Beside a gap g the charge falls as 1/sqrt(d (d + g)), so steps in asinh sqrt(d/g) hold equal charges.
    """
    stretch = np.arcsinh(np.sqrt(depth_in_gaps))
    return (np.sinh(stretch * (np.arange(count + 1) / count) ** _GRADING) / np.sinh(stretch)) ** 2


def _outline_points(ring: tuple[Arc, ...], divisions: int) -> ComplexArray:
    """The nodes (arc, division). On a curve they lie a little off it, so that the chords keep its area."""
    divided = [arc.divided(divisions) for arc in ring]
    points = np.concatenate([points[:-1] for points, _ in divided])
    lost = np.concatenate([areas for _, areas in divided])
    free = np.ones((len(ring), divisions))
    free[:, 0] = [not arc.at_corner for arc in ring]
    movable = free.ravel()
    each = lost / np.maximum(movable + np.roll(movable, -1), 1)
    span = np.roll(points, -1) - np.roll(points, 1)
    return (points - 2j * movable * (each + np.roll(each, 1)) / span.conj()).reshape(len(ring), divisions)
