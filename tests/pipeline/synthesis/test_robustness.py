"""Robustness: its measure against a formula, the search's preference for it, and the warning."""

import math
from pathlib import Path

import numpy as np
import pytest
from search_cases import GROUND, RETRO_45, SPLIT_50, config, designed, slab, wave
from sheet_structures import WAVELENGTH

import pipeline
from pipeline.synthesis.settings import Refining, Rounds, ScreeningSettings, SearchSettings
from scattering.constants import VACUUM_IMPEDANCE

PAPER = Path(__file__).parents[3] / "config" / "paper"
UNIFORM = [{"kind": "sheet", "coefficients": [[0, 0.0, 6e-3]]}, slab(), GROUND]


def reflection(admittance=1.0, thickness=1.0, frequency=1.0):
    """Of that uniform capacitive sheet on its grounded slab, at normal incidence."""
    index = math.sqrt(4.2)
    turn = math.tau * index * 215e-6 * thickness * frequency / WAVELENGTH
    load = 1j * (VACUUM_IMPEDANCE * 6e-3 * admittance * frequency - index / math.tan(turn))
    return (1 - load) / (1 + load)


@pytest.mark.parametrize("quantity", ["admittance", "thickness", "frequency"])
def test_the_measure_on_a_uniform_sheet(quantity):
    _, found = designed(config("0.3 lambda", wave(0, 0, phase=0), stack=UNIFORM))
    expected = max(abs(reflection(**{quantity: factor}) - reflection()) for factor in (0.99, 1.01))
    assert getattr(found.candidates[0].robustness, quantity) == pytest.approx(expected, rel=1e-6)


def test_a_phase_that_no_target_names_does_not_count():
    _, found = designed(config("0.3 lambda", wave(0, 0, 1.0), stack=UNIFORM))
    assert found.candidates[0].robustness.admittance < 1e-6


@pytest.mark.parametrize(("name", "brittle"), [("five_port_refitted", True), ("solution_2", False)])
def test_the_warning_on_the_papers_designs(name, brittle):
    result = pipeline.run(PAPER / f"{name}.toml", until="optimize", jobs=1)
    assert any("too brittle to build" in warning for warning in result.warnings) == brittle


def test_the_chosen_designs_are_sturdier_than_the_first_that_fit():
    documents = [config(RETRO_45, wave(45, -1, 1.0), wave(0, 0, phase=phase)) for phase in (-90, 45, 135)]
    documents.append(config(SPLIT_50, wave(0, 1, 1.0)))

    def moves(settings):
        return np.array(
            [designed(one, None, settings)[1].candidates[0].robustness.admittance for one in documents]
        )

    first_fit = SearchSettings(
        Rounds(most=1), screening=ScreeningSettings(promising_cost=0.0), refining=Refining(pulls=())
    )
    ratios = moves(SearchSettings()) / moves(first_fit)
    assert ratios.max() < 1
    assert ratios.mean() < 0.7
