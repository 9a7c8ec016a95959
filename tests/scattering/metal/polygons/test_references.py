"""Exact, published and independently computed values. benchmarks/polygon_references.py has the slow ones."""

import cmath
import math

import polygon_cases as cases
import pytest
from polygon_cases import lit, response

from scattering.channels import Channel


@pytest.mark.parametrize("name", ["patches", "strips", "dipoles"])
def test_within_tolerance(name):
    figures = list(cases.REFERENCES[name]())
    assert figures and [figure for figure in figures if not figure.holds] == []


@pytest.mark.parametrize("slot", [(12, 20, 0), (3, 20, 8)])
def test_a_slots_capacitance(slot):
    known = cases.SLOTS[slot]
    assert cases.capacitance(cases.wavy_slot(*slot, level=2)) == pytest.approx(known, rel=0.002)


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize(
    ("cell", "wave", "known", "uncertain"),
    [
        (cases.half_filled_strips, lit(14.9896229), cases.strip_reflection(0.5), 0.0),
        (cases.uniform_patches, lit(75), cmath.rect(1, math.radians(82.02)), 2e-4),
        (cases.eight_patches, lit(75), cmath.rect(1, math.radians(-30.67)), 2e-4),
        (cases.dipoles, lit(3, "TE", 30, 60), -0.2092 - 0.3518j, 5e-4),
    ],
    ids=["strips", "uniform patches", "eight patches", "dipoles"],
)
def test_the_estimate_covers_the_true_error(cell, wave, known, uncertain, level):
    model = cell(level=level)
    assert abs(response(model, wave) - known) - uncertain < model.solve(wave).error < 0.1 / level**3


def test_a_resistive_loop_absorbs_as_published():
    model = cases.resistive_loop(6.875, 0.6875, 15, level=1, band=22e9)
    for gigahertz, decibels in ((4, -0.2), (12, -12.3), (22, -8.6)):
        assert abs(response(model, lit(gigahertz))) == pytest.approx(10 ** (decibels / 20), abs=0.03)


def test_a_cross_on_a_slab_reflects_wholly_near_the_published_frequency():
    model = cases.cross_on_slab(2, level=1, band=18e9)
    passed = [abs(response(model, lit(16.82 * share), Channel("bottom", 0))) for share in (0.98, 1.0, 1.02)]
    assert passed[1] < min(passed[0], passed[2])


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_a_square_wave_on_film_against_the_pixel_solver(polarization):
    ours, by_pixels = cases.square_wave_phases(polarization, (1, 2))
    assert ours == pytest.approx(2 * by_pixels[1] - by_pixels[0], abs=0.05)
