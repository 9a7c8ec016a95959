import math
from dataclasses import replace

import numpy as np
import pytest
from patch_rows import GROUNDED, one_row, reflection

from layouts.cell import Atom, Process, Subcell
from meta_atom_lut.build import build_table
from meta_atom_lut.cache import cached
from meta_atom_lut.equivalent import tabulated_equivalent
from meta_atom_lut.film import film_lookup
from meta_atom_lut.lookup import admittance, nearest_atom, usable_susceptances
from meta_atom_lut.model import admittances
from meta_atom_lut.table import TableSetup
from scattering.channels import Illumination
from scattering.constants import VACUUM_PERMITTIVITY
from scattering.metal.rectangles.expansion import FINE
from scattering.sheets.mode_matching import SheetModel
from scattering.sheets.profiles import SteppedProfile
from scattering.stack import Slab, Stack

CELL, PROCESS = Subcell(141e-6, 283e-6, 10e-6, 20e-6, "y"), Process(3e-6, 3e-6)
SETUP = TableSetup(75e9, GROUNDED, CELL, PROCESS, ("gap", "meander", "strip"))
UNBROKEN = TableSetup(
    1e8,
    Stack((Slab(4.2, 5e-3),), (0,), True),
    Subcell(120e-6, 20e-6, 0.0, 20e-6, "z"),
    PROCESS,
    ("gap", "meander"),
)


def capacitance(setup, atom):
    return admittance(build_table(setup), atom).imag / (2 * math.pi * setup.frequency)


@pytest.mark.parametrize("gap", [3e-6, 12e-6, 60e-6])
def test_an_unbroken_gap_on_a_thick_slab_has_the_exact_static_capacitance(gap):
    exact = VACUUM_PERMITTIVITY * 5.2 * 120e-6 / math.pi * -math.log(math.sin(math.pi * gap / 240e-6))
    assert capacitance(UNBROKEN, Atom("gap", gap)) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(("amplitude", "micrometres"), [(4e-6, 272.64), (8e-6, 332.66)])
def test_the_table_of_drawn_meanders_agrees_with_finite_elements(amplitude, micrometres):
    fine_metal = replace(UNBROKEN, process=Process(3e-6, 0.5e-6))  # the reference has no rounded tips
    expected = 2.6 * VACUUM_PERMITTIVITY * micrometres * 1e-6
    assert capacitance(fine_metal, Atom("meander", amplitude)) == pytest.approx(expected, rel=0.01)


def test_thick_metal_adds_the_capacitance_of_its_walls():
    thick, atom = replace(UNBROKEN, process=replace(PROCESS, metal_thickness=1e-6)), Atom("gap", 4e-6)
    walls = VACUUM_PERMITTIVITY * 1e-6 / 4e-6 * 120e-6
    assert capacitance(thick, atom) - capacitance(UNBROKEN, atom) == pytest.approx(walls, rel=0.02)


def test_gaps_run_on_into_meanders():
    rows = build_table(SETUP).rows
    gaps, meanders = ([row for row in rows if row.atom.kind == kind] for kind in ("gap", "meander"))
    assert (gaps[0].atom.size, meanders[0].atom.size) == pytest.approx((3e-6, 0))
    assert gaps[0].admittance == pytest.approx(meanders[0].admittance, rel=1e-9)
    assert (np.diff([row.admittance.imag for row in gaps[::-1] + meanders[1:]]) > 0).all()
    assert meanders[-1].atom.size >= CELL.meander_period


@pytest.mark.parametrize("family", ["capacitive", "inductive"])
def test_looking_up_is_monotone_and_undoes_reading(family):
    table = build_table(SETUP)
    wanted = np.linspace(*usable_susceptances(table)[family], 60)
    achieved = [admittance(table, nearest_atom(table, 1j * one)).imag for one in wanted]
    assert achieved == pytest.approx(wanted, rel=5e-4)


def test_beyond_the_table_the_last_atom_is_taken():
    table = build_table(SETUP)
    highest = usable_susceptances(table)["capacitive"][1]
    assert nearest_atom(table, 10j * highest) == nearest_atom(table, 1j * highest)


@pytest.mark.parametrize("atom", [Atom("gap", 17.3e-6), Atom("meander", 11.1e-6), Atom("strip", 21e-6)])
def test_a_sheet_of_the_tabulated_admittance_reflects_as_the_metal_does(atom):
    table, illumination = build_table(SETUP), Illumination(75e9, "TE", 0.0)
    stand_in = tabulated_equivalent(table, atom)
    metal = one_row(GROUNDED, CELL.width, CELL.height, [stand_in.gap], stand_in.breadth)
    sheet = SheetModel(GROUNDED, CELL.width, (SteppedProfile((admittance(table, atom),)),), 75e9)
    assert reflection(metal.solve(illumination, FINE)) == pytest.approx(
        reflection(sheet.solve(illumination)), abs=3e-4
    )
    if atom.kind != "meander":
        assert (stand_in.gap or stand_in.breadth) == pytest.approx(atom.size, rel=1e-3)


def test_the_tolerance_model_etches_a_meander_as_the_static_solver_does():
    table, atom, bias = build_table(SETUP), Atom("meander", 15e-6), 0.3e-6
    before, after = (admittances(SETUP, [atom], one)[0].imag for one in (0.0, bias))
    etched = Atom("gap", tabulated_equivalent(table, atom).etched_gap(bias))
    quick = admittances(replace(SETUP, subcell=replace(CELL, isolation=10e-6 + bias)), [etched])[0].imag
    assert quick - before == pytest.approx(after - before, rel=0.1)


def test_film_patches_are_found_again_and_their_region_can_be_drawn():
    process = replace(PROCESS, sheet_resistance=50.0)
    setup = TableSetup(75e9, GROUNDED, Subcell(400e-6, 400e-6, 0.0, 20e-6, "z"), process, ("patch",))
    table, atom = build_table(setup), Atom("patch", 23e-6, 150e-6)
    assert admittance(table, atom) == pytest.approx(admittances(setup, [atom])[0], rel=5e-3)
    found = nearest_atom(table, admittance(table, atom))
    assert (found.size, found.width) == pytest.approx((atom.size, atom.width), rel=1e-3)
    corners = np.array(film_lookup(table).convex_region())
    for corner in corners[:: 1 + len(corners) // 6]:
        assert abs(admittance(table, nearest_atom(table, corner)) - corner) < 0.01 * np.abs(corners).max()


def test_the_cache_saves_work_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("METASURFACE_CACHE", str(tmp_path))
    calls = []

    def values(key):
        return cached((key,), lambda: calls.append(key) or np.array([0.1, 2.5])).tolist()

    assert values("a") == values("a") == [0.1, 2.5]
    (file,) = tmp_path.iterdir()
    for damaged in (file.read_text().replace("2.5", "2.6"), "{", "[]"):
        file.write_text(damaged)
        assert values("a") == [0.1, 2.5]
    monkeypatch.setenv("METASURFACE_CACHE", str(file / "not a folder"))
    assert values("b") == [0.1, 2.5]
    assert calls == ["a"] * 4 + ["b"]
