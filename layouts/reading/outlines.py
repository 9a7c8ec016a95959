"""From filled shapes and outlines to the area that they draw."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from metasurface_io.errors import InputError
from metasurface_io.units import format_length

_SAME_POINT = 1e-5  # of the drawing's size: drawing programs round the ends of lines and arcs differently
_ROUNDING = 3e-7  # of the drawing's size, in a file that has no grid
_SAME_CURVE = 2e-3  # of a shape's size: a hatch and its outline are cut into different chords


def drawn_area(shapes: Sequence[BaseGeometry]) -> tuple[list[BaseGeometry], int]:
    """Polygons, which may overlap, and the count of outlines that lie in another but touch it.

    An outline that lies clear inside another is a hole in it, and one in a hole is an island again.
    """
    lines = [shape for shape in shapes if shape.geom_type == "LineString" and shape.length > 0]
    filled = _valid([shape for shape in shapes if shape.geom_type != "LineString"])
    if not lines:
        return filled, 0
    size = np.ptp(shapely.get_coordinates(lines), axis=0).max()
    outlined, doubtful = _nested(
        _valid([shapely.Polygon(ring) for ring in _closed(lines, _SAME_POINT * size)])
    )
    tree = shapely.STRtree(outlined)

    def is_outlined(shape: BaseGeometry) -> bool:
        reach = _SAME_CURVE * shapely.minimum_bounding_radius(shape)
        return any(shape.hausdorff_distance(outlined[other]) < reach for other in tree.query(shape))

    return outlined + [shape for shape in filled if not is_outlined(shape)], doubtful


def without_cracks(polygons: Sequence[BaseGeometry], step: float) -> list[BaseGeometry]:
    """Where a corner was drawn on a slanted side, the file's grid moves it off. This bends the side to it."""
    shapes = list(polygons)
    reach = max(0.99 * step, _ROUNDING * np.ptp(shapely.get_coordinates(shapes), axis=0).max())
    tree = shapely.STRtree(shapes)
    for index, shape in enumerate(shapes):
        others = [shapes[other] for other in tree.query(shape, "dwithin", reach) if other != index]
        corners, outline = shapely.points(shapely.get_coordinates(others)), shape.boundary
        shapely.prepare(outline)
        near = corners[shapely.dwithin(outline, corners, reach) & ~shapely.intersects(outline, corners)]
        if len(near):
            shapes[index] = shapely.snap(shape, shapely.multipoints(near), reach)
    return _valid(shapes)


def _valid(shapes: Sequence[BaseGeometry]) -> list[BaseGeometry]:
    """Opens the seams of keyholes, and drops what has no area."""
    mended = shapely.make_valid(np.array(shapes, dtype=object), method="structure", keep_collapsed=False)
    return [part for part in shapely.get_parts(mended) if part.area > 0]


def _closed(lines: Sequence[BaseGeometry], tolerance: float) -> list[BaseGeometry]:
    """Joins lines end to end. A line that is drawn twice counts once."""
    rings, pieces = [], []
    for points in map(shapely.get_coordinates, lines):
        if np.linalg.norm(points[0] - points[-1]) > tolerance:
            pieces.append(points)
        elif len(points) > 3:
            rings.append(shapely.LinearRing(points[:-1]))
    if pieces:
        ends = np.concatenate([points[[0, -1]] for points in pieces])
        pairs = KDTree(ends).query_pairs(tolerance, output_type="ndarray")
        groups = connected_components(coo_array((np.ones(len(pairs)), pairs.T), shape=(len(ends),) * 2))[1]
        joints = ends[np.unique(groups, return_index=True)[1][groups]]
        for points, joint in zip(pieces, joints.reshape(-1, 2, 2), strict=True):
            points[[0, -1]] = joint
        once = dict.fromkeys(shapely.normalize(shapely.LineString(points)) for points in pieces)
        joined = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(list(once))))
        if loose := [line for line in joined if not line.is_closed]:
            raise _open_outline(loose)
        rings += [shapely.LinearRing(line.coords) for line in joined if len(line.coords) > 3]
    return rings


def _open_outline(lines: Sequence[BaseGeometry]) -> InputError:
    ends = np.concatenate([shapely.get_coordinates(line)[[0, -1]] for line in lines])
    places, counts = np.unique(ends, axis=0, return_counts=True)
    x, y = map(format_length, places[counts.argmin()].round(12) + 0.0)
    if counts.min() == 1:
        return InputError(
            None, None, f"an outline is open at ({x}, {y}); close it, or move it to another layer"
        )
    return InputError(None, None, f"an outline branches at ({x}, {y}); draw each shape as a closed polyline")


def _nested(areas: list[BaseGeometry]) -> tuple[list[BaseGeometry], int]:
    areas = sorted(dict.fromkeys(map(shapely.normalize, areas)), key=lambda area: -area.area)
    if not areas:
        return [], 0
    tree = shapely.STRtree(areas)
    outer, inner = tree.query(areas, "contains_properly")
    depths = np.zeros(len(areas), dtype=int)
    for index in np.argsort(outer, kind="stable"):  # the larger come first, so their depth is final
        depths[inner[index]] = max(depths[inner[index]], depths[outer[index]] + 1)
    shapes = []
    for index in np.flatnonzero(depths % 2 == 0):
        holes = [areas[hole] for hole in inner[outer == index] if depths[hole] == depths[index] + 1]
        shapes.append(areas[index].difference(shapely.union_all(holes)) if holes else areas[index])
    covering, covered = tree.query(areas, "covers")
    return _valid(shapes), len(set(covered[(covering != covered) & (depths[covering] == depths[covered])]))
