"""Drawings that ezdxf and KLayout wrote, against areas that are known exactly."""

import math

import ezdxf
import klayout.db as kdb
import pytest
import shapely
from shapely import Point, affinity, box

from layouts.reading.layout_file import read_layout
from metasurface_io.errors import InputError

SQUARE = [(0, 0), (4, 0), (4, 4), (0, 4)]


def disc(x, y, radius):
    return Point(x, y).buffer(radius, 256)


def saved(tmp_path, draw, units=4, version="R2010", **options):
    document = ezdxf.new(version, units=units)
    draw(document.modelspace())
    document.saveas(tmp_path / "cell.dxf", **options)
    return tmp_path / "cell.dxf"


def in_millimetres(path, **choice):
    return shapely.transform(shapely.union_all(read_layout(path, **choice).polygons.geoms), lambda p: p * 1e3)


def square(space, **attributes):
    return space.add_lwpolyline(SQUARE, close=True, dxfattribs=attributes)


def loose_lines(space):
    space.add_line((0, 1), (3, 1.000001))
    space.add_line((0, -1), (3, -1))
    space.add_line((3, -1), (0, -1))
    space.add_arc((0, 0), 1, 90, 270)
    space.add_polyline2d([(3, 1), (3, -1)])


def nested(space):
    square(space), square(space), space.add_text("not metal")
    space.add_circle((2, 2), 1.5), space.add_circle((2, 2), 0.5)


def bridged_ring(space):
    space.add_circle((0, 0), 2), space.add_circle((0, 0), 1)
    space.add_lwpolyline([(-3, -0.2), (3, -0.2), (3, 0.2), (-3, 0.2)], close=True)


def hatch(space):
    paths = space.add_hatch().paths
    paths.add_polyline_path(SQUARE)
    paths.add_edge_path().add_arc((2, 2), 1, 10, 370)


def outlined_hatch(space):
    hatch(space), square(space), space.add_circle((2, 2), 1)


def inserts(space):
    inner, outer = space.doc.blocks.new("INNER", base_point=(1, 0)), space.doc.blocks.new("OUTER")
    inner.add_lwpolyline([(1, 0), (3, 0), (1, 1)], close=True)
    outer.add_blockref("INNER", (0, 0), {"xscale": -1, "yscale": 2})
    space.add_blockref("OUTER", (10, 0), {"rotation": 90, "layer": "Metal"}).grid((1, 2), (0, 5))


TRIANGLE = shapely.Polygon([(10, 0), (10, -2), (8, 0)])
DRAWINGS = {
    "circle": (lambda space: space.add_circle((1, 2), 3), disc(1, 2, 3)),
    "seen from below": (lambda space: space.add_circle((5, 0), 1, {"extrusion": (0, 0, -1)}), disc(-5, 0, 1)),
    "ellipse": (lambda space: space.add_ellipse((0, 0), (2, 0), 0.5), affinity.scale(disc(0, 0, 2), 1, 0.5)),
    "bulge": (
        lambda space: space.add_lwpolyline([(0, 0, 0), (4, 0, 1), (4, 4, 0), (0, 4, 0)], "xyb", close=True),
        box(0, 0, 4, 4) | disc(4, 2, 2),
    ),
    "wide polyline": (
        lambda space: square(space, const_width=1),
        box(-0.5, -0.5, 4.5, 4.5) - box(0.5, 0.5, 3.5, 3.5),
    ),
    "taper": (
        lambda space: space.add_lwpolyline([(0, 0, 2, 1), (4, 0, 0, 0)], "xyse"),
        shapely.Polygon([(0, -1), (4, -0.5), (4, 0.5), (0, 1)]),
    ),
    "solid": (lambda space: space.add_solid([(0, 0), (4, 0), (0, 4), (4, 4)]), box(0, 0, 4, 4)),
    "loose lines": (loose_lines, box(0, -1, 3, 1) | disc(0, 0, 1)),
    "nested": (nested, box(0, 0, 4, 4) - disc(2, 2, 1.5) | disc(2, 2, 0.5)),
    "bridged ring": (bridged_ring, disc(0, 0, 2) - disc(0, 0, 1) | box(-3, -0.2, 3, 0.2)),
    "hatch": (hatch, box(0, 0, 4, 4) - disc(2, 2, 1)),
    "outlined hatch": (outlined_hatch, box(0, 0, 4, 4) - disc(2, 2, 1)),
    "inserts": (inserts, TRIANGLE | affinity.translate(TRIANGLE, 0, 5)),
}


@pytest.mark.parametrize("name", DRAWINGS)
def test_each_drawing_gives_its_area(tmp_path, name):
    draw, expected = DRAWINGS[name]
    found = in_millimetres(saved(tmp_path, draw))
    assert (found ^ expected).area < 0.001 * expected.area
    assert shapely.get_num_coordinates(found) < 400


@pytest.mark.parametrize(
    ("units", "side", "form"), [(1, 101.6, "asc"), (9, 0.1016, "asc"), (13, 0.004, "bin")]
)
def test_the_files_own_unit(tmp_path, units, side, form):
    assert in_millimetres(saved(tmp_path, square, units, fmt=form)).bounds == pytest.approx(
        (0, 0, side, side)
    )


def test_a_block_takes_the_layer_of_its_insert_and_may_be_the_cell(tmp_path):
    path = saved(tmp_path, lambda space: (inserts(space), square(space)))
    assert in_millimetres(path, layer="METAL").area == pytest.approx(4)
    assert in_millimetres(path, layer="0").area == pytest.approx(16)
    assert in_millimetres(path, cell="INNER").area == pytest.approx(1)


def test_klayouts_file_needs_a_unit_and_answers_to_its_layers_number(tmp_path):
    layout = kdb.Layout()
    ring = kdb.DPolygon(kdb.DBox(0, 0, 900, 600))
    ring.insert_hole(kdb.DBox(100, 200, 400, 500))
    layout.create_cell("TOP").shapes(layout.layer(2, 0)).insert(ring)
    layout.write(str(path := tmp_path / "cell.dxf"))
    with pytest.raises(InputError, match="states no unit"):
        read_layout(path)
    assert in_millimetres(path, layer="2", unit=1e-6).area == pytest.approx(0.54 - 0.09)


def test_an_outline_that_touches_the_one_around_it_is_filled_and_counted(tmp_path):
    path = saved(
        tmp_path, lambda space: (square(space), space.add_lwpolyline([(0, 1), (1, 1), (0, 2)], close=True))
    )
    assert (read_layout(path).doubtful_holes, in_millimetres(path).area) == (1, pytest.approx(16))


def endless(space):
    space.doc.blocks.new("A").add_blockref("A", (0, 0))
    space.add_blockref("A", (0, 0))


def crowd(space):
    square(space.doc.blocks.new("A"))
    space.add_blockref("A", (0, 0)).grid((30000, 30000), (5, 5))


@pytest.mark.parametrize(
    ("draw", "units", "message"),
    [
        (square, 0, "states no unit"),
        (lambda space: space.add_lwpolyline(SQUARE), 4, r"an outline is open at \(0 .*, 0 .*\)"),
        (lambda space: (loose_lines(space), space.add_line((0, 1), (0, -1))), 4, "an outline branches at"),
        (lambda space: (square(space), square(space, layer="B")), 4, r"several layers \(0, B\)"),
        (
            lambda space: (square(space), space.add_polyface().append_face(SQUARE)),
            4,
            "has a POLYLINE of faces",
        ),
        (lambda space: space.add_blockref("B", (0, 0)), 4, "inserts the block B, but doesn't hold it"),
        (lambda space: space.add_line((0, 0), (math.inf, 1)), 4, "is damaged"),
        (lambda space: None, 4, "holds no shapes"),
        (endless, 4, "placed within itself"),
        (crowd, 4, "beyond the limit of 100,000"),
    ],
)
def test_refusals(tmp_path, draw, units, message):
    with pytest.raises(InputError, match=message):
        read_layout(saved(tmp_path, draw, units))


def test_a_file_that_an_editor_saved_again(tmp_path):
    path = saved(tmp_path, square)
    path.write_bytes(path.read_text().replace("\n", " \r\n").encode("utf-8-sig"))
    assert in_millimetres(path).area == pytest.approx(16)


def test_a_file_that_is_cut_short(tmp_path):
    path = saved(tmp_path, square)
    path.write_text(path.read_text().partition("AcDbPolyline")[0])
    with pytest.raises(InputError, match="is damaged or cut short"):
        read_layout(path)
