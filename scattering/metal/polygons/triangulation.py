"""A constrained Delaunay triangulation that takes new points, by Lawson's edge flips.

GEOS triangulates the outline, but adds no points of its own.
"""

import numpy as np
import shapely

from scattering.constants import RealArray

Edge = tuple[int, int]


class Triangulation:
    """The rings' points keep their order as the first vertices. Triangles run anticlockwise."""

    def __init__(self, rings: list[RealArray]) -> None:
        self.points = [complex(*point) for ring in rings for point in ring]
        self.apex: dict[Edge, int] = {}  # the third vertex of the triangle to the left of each edge
        index = {point: number for number, point in enumerate(self.points)}
        triangles = shapely.constrained_delaunay_triangles(shapely.Polygon(rings[0], rings[1:]))
        for corners in shapely.get_coordinates(triangles).reshape(-1, 4, 2):
            a, b, c = (index[complex(*corner)] for corner in corners[:3])
            self._add(*((a, b, c) if self._area(a, b, c) > 0 else (a, c, b)))
        self._restore(list(self.apex))

    def triangles(self) -> list[tuple[int, int, int]]:
        return [(a, b, c) for (a, b), c in self.apex.items() if a < b and a < c]

    def inner_edges(self) -> list[Edge]:
        return [(a, b) for a, b in self.apex if a < b and (b, a) in self.apex]

    def insert(self, point: complex) -> None:
        """Add a point of the interior; one outside is ignored."""
        triangles = np.array(self.triangles())
        offsets = np.array(self.points)[triangles] - point
        areas = (offsets.conj() * np.roll(offsets, -1, axis=1)).imag
        shares = areas / np.maximum(areas.sum(axis=1, keepdims=True), 1e-300)
        best = int(shares.min(axis=1).argmax())
        a, b, c = np.roll(triangles[best], -shares[best].argmin()).tolist()
        if shares[best].min() > 1e-6:
            self.points.append(point)
            self._fan([(a, b), (b, c), (c, a)])
        elif shares[best].min() > -1e-6 and (b, a) in self.apex:
            self.split((a, b), point)

    def split(self, edge: Edge, point: complex) -> None:
        """Add a point on an inner edge."""
        a, b = edge
        c, d = self.apex.pop((a, b)), self.apex.pop((b, a))
        self.points.append(point)
        self._fan([(b, c), (c, a), (a, d), (d, b)])

    def _fan(self, rim: list[Edge]) -> None:
        for a, b in rim:
            self._add(a, b, len(self.points) - 1)
        self._restore(rim)

    def _restore(self, suspects: list[Edge]) -> None:
        """Flip each edge whose two opposite angles sum to more than 180°."""
        while suspects:
            a, b = suspects.pop()
            if (a, b) not in self.apex or (b, a) not in self.apex:
                continue
            c, d = self.apex[a, b], self.apex[b, a]
            pa, pb, pc, pd = (self.points[vertex] for vertex in (a, b, c, d))
            both = (pb - pc) / (pa - pc) * (pa - pd) / (pb - pd)
            flat = self._area(a, b, c) <= 0 or self._area(b, a, d) <= 0
            if (flat or both.imag < -1e-6 * abs(both)) and min(self._area(c, a, d), self._area(d, b, c)) > 0:
                del self.apex[a, b], self.apex[b, a]
                self._add(c, a, d)
                self._add(d, b, c)
                suspects += [(c, a), (a, d), (d, b), (b, c)]

    def _add(self, a: int, b: int, c: int) -> None:
        self.apex[a, b], self.apex[b, c], self.apex[c, a] = c, a, b

    def _area(self, a: int, b: int, c: int) -> float:
        """Twice the signed area; 0 where only rounding keeps the points out of line."""
        first, second = self.points[b] - self.points[a], self.points[c] - self.points[a]
        area = (first.conjugate() * second).imag
        return area if abs(area) > 1e-9 * abs(first) * abs(second) else 0.0
