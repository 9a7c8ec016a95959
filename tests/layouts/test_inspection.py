"""The checks and the measurement see what is in a file, whatever was meant to be there."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from mask_readers import PROCESS, UM, example_cell

from layouts import atoms
from layouts.cell import Atom, Process, Subcell, UnitCell
from layouts.drawing import Array, Cell
from layouts.export import inspect_mask, write_mask
from layouts.fracture import fracture
from layouts.mask import draw_mask
from layouts.options import MaskOptions
from layouts.unit_cell import sites, snapped_metal

CELL = example_cell(2)
OPTIONS = MaskOptions()


def inspect(drawing):
    checks, drawn, _ = inspect_mask(drawing, CELL, PROCESS, OPTIONS)
    return {check.name: check.detail for check in checks if not check.passed}, drawn


def test_atoms_are_measured_and_not_copied_from_the_design():
    other = replace(CELL, atoms=((Atom("meander", 17.003 * UM), Atom("patch", 40 * UM, 51.001 * UM)),))
    failed, drawn = inspect(draw_mask(other, PROCESS, OPTIONS))
    assert list(failed) == ["atoms"] and "another atom" in failed["atoms"]
    meander, patch = drawn.atoms[0]
    assert (meander.kind, patch.kind) == ("meander", "patch")
    assert np.array([meander.size, patch.size, patch.width]) / UM == pytest.approx(
        [17.003, 40, 51.001], abs=1e-6
    )
    assert np.array(drawn.breadths[0]) / UM == pytest.approx([131.327, 51.001], abs=1e-6)


def test_one_vertex_moved_by_one_step_is_no_known_atom():
    drawing = draw_mask(CELL, PROCESS, OPTIONS)
    drawing.cells["SUBCELL_002"].layers[1][0][20, 1] += 1
    assert "subcell 2 holds no known atom" in inspect(drawing)[0]["atoms"]


def test_a_crack_between_rows_breaks_the_space_rule():
    drawing = draw_mask(CELL, PROCESS, OPTIONS)
    for ring in drawing.cells["SUBCELL_001"].layers[1]:
        ring[ring[:, 1] == 141_500, 1] -= 1
    assert "narrowest 1 nm" in inspect(drawing)[0]["space"]


def test_metal_beyond_the_unit_cell_fails():
    drawing = draw_mask(CELL, PROCESS, OPTIONS)
    for ring in drawing.cells["SUBCELL_001"].layers[1]:
        ring[ring[:, 1] == 141_500, 1] += 1
    assert "outside the unit cell" in inspect(drawing)[0]["atoms"]


def test_an_empty_sheet_fails():
    drawing = draw_mask(CELL, PROCESS, OPTIONS)
    drawing.cells["UNIT_CELL"].arrays.clear()
    assert "no known atom" in inspect(drawing)[0]["atoms"]


@pytest.mark.parametrize(
    ("ring", "check", "words"),
    [
        ([(0, 0), (9, 9), (9, 0), (0, 9)], "polygons", "crosses"),
        ([(0, 0), (9, 0), (9, 0), (0, 9)], "polygons", "repeats"),
        ([(0, 0), (9, 0), (5, 0)], "polygons", "touches"),
        ([(0, 0), (9, 0)], "polygons", "no area"),
        ([(0, 0), (9.5, 0), (0, 9)], "polygons", "off the grid"),
        ([(x, x * x) for x in range(200)], "vertices", "200"),
    ],
)
def test_a_bad_polygon_fails(ring, check, words):
    drawing = draw_mask(CELL, PROCESS, OPTIONS)
    drawing.top.layers[50].append(np.array(ring, dtype=float))
    assert words in inspect(drawing)[0][check]


@pytest.mark.parametrize(
    ("name", "array", "check"),
    [
        ("lower", Array("lower", (0, 0)), "names"),
        ("MAIN", Array("MAIN", (0, 0)), "names"),
        ("X" * 33, Array("X" * 33, (0, 0)), "names"),
        ("ORPHAN", Array("UNIT_CELL", (0, 0)), "hierarchy"),
        ("TALL", Array("TALL", (0, 0), (1, 40_000), (1, 1)), "hierarchy"),
        ("ASKEW", Array("ASKEW", (0, 0), (2, 2), (1.5, 1)), "hierarchy"),
    ],
)
def test_a_bad_name_or_reference_fails(name, array, check):
    drawing = draw_mask(CELL, PROCESS, OPTIONS)
    drawing.top.arrays.append(array)
    drawing.cells[name] = Cell()
    assert list(inspect(drawing)[0]) == [check]


def test_slots_in_series_are_measured_where_a_coarse_grid_puts_them(tmp_path):
    process = Process(100 * UM, 100 * UM, 10 * UM)
    subcell = Subcell(1000 * UM * 2 / 3, 500 * UM, 0.0, 500 * UM, "z")
    row = (Atom("gap", 110 * UM), Atom("gap", 200 * UM), Atom("gap", 100 * UM))
    drawn = write_mask(tmp_path, UnitCell(2000 * UM, subcell, (row,)), process, OPTIONS).drawn
    assert np.array(drawn.centres[0]) / UM == pytest.approx([335, 1000, 1670])
    assert np.array(drawn.breadths[0]) / UM == pytest.approx(500)


@pytest.mark.parametrize("axis", ["y", "z"])
@pytest.mark.parametrize("inverted", [False, True])
def test_fracturing_moves_no_edge_and_leaves_no_sliver(axis, inverted):
    subcell = Subcell(600 * UM, 600 * UM, 3 * UM, 15 * UM, axis)
    cell = UnitCell(subcell.width, subcell, ((Atom("meander", 30 * UM),),))
    (site,) = sites(cell, PROCESS)
    metal = snapped_metal(cell.atoms[0][0], subcell, site, PROCESS)
    shape = site.box.difference(metal) if inverted else metal
    rings = fracture(shape, axis="yz".index(axis))
    pieces = [shapely.Polygon(ring) for ring in rings]
    assert len(rings) > 10 and max(map(len, rings)) <= 199
    assert sum(piece.area for piece in pieces) == shape.area and shapely.union_all(pieces).equals(shape)
    assert min(np.ptp(atoms.swap_axes(piece, subcell).bounds[::2]) for piece in pieces) > 15_000
