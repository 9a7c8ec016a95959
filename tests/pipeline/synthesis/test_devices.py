"""The example configs reach their figures, and the paper's printed designs give the published ones."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from search_cases import designed, leaving

import pipeline
from scattering.sheets.profiles import FourierProfile

CONFIGS = Path(__file__).parents[3] / "config"


def device(name):
    spec, found = designed(tomllib.loads((CONFIGS / f"{name}.toml").read_text(encoding="utf-8")))
    assert not found.findings
    return spec, found.candidates[0]


def power(spec, design, incidence, order=0, face="top", **more):
    return abs(leaving(spec, design, incidence, **more)[face, order]) ** 2


def test_three_port():
    result = pipeline.run(CONFIGS / "three_port.toml", jobs=1)
    assert result.met
    found = [result.s(45, -1), result.s(0), result.s(-45, 1)]
    assert found == pytest.approx(np.exp(1j * np.radians([0, -60, 180])), abs=2e-3)


def test_five_port_survives_an_error_of_one_percent():
    spec, design = device("five_port")
    for factor, least in ((1, 0.995), (0.99, 0.985), (1.01, 0.985)):
        series = factor * np.array(design.profiles[0].coefficients)
        off = replace(design, profiles=(FourierProfile(tuple(series)),))
        assert min(power(spec, off, 60, -4), power(spec, off, -60, 4)) >= least
        assert power(spec, off, 0, 1) + power(spec, off, 0, -1) >= least


@pytest.mark.parametrize(
    ("name", "angles", "least"),
    [
        ("absorber_three_port", [0, 75, -75], 0.999),
        ("absorber_five_port", [0, 45, -45, 75, -75], 0.999),
        ("absorber_wide_angle", range(0, 81, 2), 0.99),
        ("absorber_wide_angle_free", range(0, 81, 2), 0.995),
    ],
)
def test_absorbers(name, angles, least):
    spec, design = device(name)
    assert design.profiles[0].at(np.arange(20_000) / 20_000).real.min() >= 0
    assert max(power(spec, design, angle) for angle in angles) <= 1 - least


def test_refractor():
    assert power(*device("refractor"), 0, 1, "bottom") >= 0.99


def test_the_design_for_a_band_beats_the_one_for_a_frequency():
    def worst(spec, design):
        return min(power(spec, design, 0, 1, frequency=one) for one in 75e9 * np.linspace(0.975, 1.025, 21))

    assert worst(*device("anomalous_reflector_band")) >= 0.99 > worst(*device("anomalous_reflector"))


def test_the_papers_solution_2():
    result = pipeline.analyze(CONFIGS / "paper" / "solution_2.toml", jobs=1)
    found = np.array([result.s(45, -1), result.s(0), result.s(-45, 1)])
    assert abs(found[0]) ** 2 == pytest.approx(0.995, abs=5e-4)
    assert np.angle(found, deg=True) == pytest.approx([-0.1, -60.1, 179.9], abs=0.06)


@pytest.mark.parametrize(("name", "expected"), [("five_port", 0.219), ("five_port_refitted", 0.98)])
def test_the_papers_five_port_turns_on_its_rounding(name, expected):
    result = pipeline.analyze(CONFIGS / "paper" / f"{name}.toml", jobs=1)
    assert abs(result.s(60, -4)) ** 2 == pytest.approx(expected, abs=5e-3)
