import math
from dataclasses import replace

import pytest

from layouts.cell import Atom, Process, Subcell
from meta_atom_lut.table import Row, Table, TableSetup
from meta_atom_lut.table_file import read_table, stored_cell, write_table
from metasurface_io.errors import InputError
from scattering.stack import Slab, Stack

OMEGA = 2 * math.pi * 75e9
SETUP = TableSetup(
    75e9,
    Stack((Slab(4.2, 215e-6),), (0,), True),
    Subcell(141.3235e-6, 283e-6, 10e-6, 20e-6, "y"),
    Process(3e-6, 3e-6),
    ("gap", "meander", "strip", "patch"),
)
ROWS = (
    Row(Atom("gap", 3e-6), 1e-5 + 8.6e-3j / 3, "measured"),
    Row(Atom("gap", 30e-6), 1e-3j, "extrapolated"),
    Row(Atom("meander", 0.0), 1e-5 + 8.6e-3j / 3),
    Row(Atom("meander", 20e-6), 2e-2j),
    Row(Atom("strip", 3e-6), -5e-3j),
    Row(Atom("strip", 9e-6), -7e-3j),
    Row(Atom("patch", 3e-6, 20e-6), 1e-3 + 1e-3j),
    Row(Atom("patch", 3e-6, 40e-6), 2e-3 + 2e-3j),
)
HEADER = "atom,size_um,capacitance_ff\n"


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "table.csv"
    write_table(Table(SETUP, ROWS, "calibrated from a.csv", 0.5e-6), path)
    return path


def assert_same_rows(rows, expected):
    assert [(row.atom, row.origin) for row in rows] == [(row.atom, row.origin) for row in expected]
    assert [row.admittance for row in rows] == pytest.approx([row.admittance for row in expected], rel=1e-13)


def test_a_table_reads_back_as_written(saved):
    table, warnings = read_table(saved, SETUP)
    assert_same_rows(table.rows, ROWS)
    assert (table.setup, table.source, warnings) == (SETUP, "calibrated from a.csv", ())
    assert table.etch_bias == pytest.approx(0.5e-6)
    assert stored_cell(saved) == pytest.approx((141.3235e-6, 283e-6, 10e-6, 20e-6))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spreadsheet_may_save_it_again(saved, encoding):
    lines = [
        f'"{line}";;;;;' if line[0] == "#" else line.replace(",", ";").replace(".", ",").upper()
        for line in saved.read_text().splitlines()
    ]
    saved.write_bytes("\r\n".join(["My µ table;;;;;", ";;;;;", *lines]).encode(encoding))
    assert_same_rows(read_table(saved, SETUP)[0].rows, ROWS)
    with pytest.raises(InputError, match="frequency"):
        read_table(saved, replace(SETUP, frequency=60e9))


def test_a_users_comments_dont_displace_the_provenance(saved):
    saved.write_text(f"# source: my notes\n{saved.read_text()}# frequency: 10 GHz\n")
    assert read_table(saved, SETUP)[0].source == "calibrated from a.csv"


def test_a_users_table_needs_three_columns_in_any_order(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text(
        "# stack: our usual wafer\nCapacitance (fF),Atom,Size [um]\n5,gap,50\n30,meander,9\n18,gap,3\n"
    )
    table, warnings = read_table(path, SETUP)
    assert (table.setup.kinds, warnings, stored_cell(path)) == (("gap", "meander"), (), None)
    assert [row.atom.size for row in table.rows] == [3e-6, 50e-6, 0, 9e-6]
    assert [row.admittance.imag / OMEGA * 1e15 for row in table.rows] == pytest.approx([18, 5, 18, 30])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "gap,3,18\ngap,5,19\n", "line 3: the table is not monotonic"),
        (HEADER + "meander,0,18\nmeander,5,17\n", "line 3: the table is not monotonic"),
        (HEADER + "gap,3,18\ngap,5,nan\n", "line 3: capacitance_ff must be a finite"),
        (HEADER + "gap,3,18\ngap,3,17\n", "line 3: .* another value on line 2"),
        (HEADER + "gap,3,18\ngap,5,16,5\n", "line 3: 4 cells"),
        (HEADER + 'gap,3,18.5\ngap,"1,250",1\n', "line 3: 1,250 has a comma"),
        (HEADER + "gap,3,-18\ngap,5,-19\n", "line 2: a gap has a positive"),
        (HEADER + "meandre,3,18\n", "use meander"),
        (HEADER + "gap,3,18\n", "at least two"),
        (HEADER, "no rows"),
        ("atom,size_um,c\ngap,3,18\n", "no column capacitance_ff"),
        ("# format: 2\n" + HEADER, "format 2"),
    ],
)
def test_bad_tables_are_refused_with_their_line(tmp_path, text, message):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "bad.csv", SETUP)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequency": 60e9}, "frequency 75 GHz, not 60 GHz"),
        ({"stack": Stack((Slab(3.8, 215e-6),), (0,), True)}, "permittivity 4.2, not 3.8"),
        ({"stack": Stack((Slab(4.2, 215e-6),), (0,), False)}, "sheet / dielectric / ground, not"),
        ({"subcell": replace(SETUP.subcell, height=250e-6)}, "cell height 283 µm, not 250 µm"),
        ({"subcell": replace(SETUP.subcell, field_axis="z")}, "polarization TE, not TM"),
        ({"process": Process(4e-6, 3e-6)}, "min_gap 3 µm, not 4 µm"),
    ],
)
def test_a_table_for_another_setup_is_refused(saved, change, message):
    with pytest.raises(InputError, match=message):
        read_table(saved, replace(SETUP, **change))


def test_small_differences_warn_and_idle_ones_pass(saved):
    table, warnings = read_table(saved, replace(SETUP, frequency=75.75e9))
    assert "frequency 75 GHz" in warnings[0]
    assert table.rows[1].admittance == pytest.approx(1.01e-3j)
    assert table.rows[4].admittance == pytest.approx(-5e-3j / 1.01)
    assert read_table(saved, replace(SETUP, process=Process(4e-6, 4e-6), kinds=("gap",)))[1] == ()
