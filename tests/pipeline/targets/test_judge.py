"""Ranges are judged at their worst point, and shared solves give what separate ones would."""

import math

import numpy as np
import pytest
from search_cases import RETRO_45, between, config, wave
from sheet_structures import WAVELENGTH, lit, on_substrate, random_model, random_profile

from pipeline.config import load
from pipeline.targets.judge import judge
from pipeline.targets.solutions import Solutions
from scattering.channels import Channel
from scattering.sheets.profiles import FourierProfile

TOP = Channel("top", 0)


@pytest.mark.parametrize("seed", range(4))
def test_one_solve_serves_a_family_and_its_reciprocal_twin(seed):
    model = random_model(seed, lossy=True)
    shift = WAVELENGTH / model.period
    sines = [0.85, -0.85, 0.85 - shift, shift - 0.85]
    cached = Solutions.of(model)
    for angle in (math.degrees(math.asin(sine)) for sine in sines):
        shared, own = cached.ordered(lit(angle)), model.solve(lit(angle))
        places = [own.channels.index(channel) for channel in shared.channels]
        assert sorted(places) == list(range(len(own.channels)))
        assert shared.matrix == pytest.approx(own.matrix[np.ix_(places, places)], abs=1e-6)
    assert len(cached.solved) == 1


@pytest.mark.parametrize("seed", range(3))
def test_no_point_of_a_fine_scan_is_worse_than_the_one_reported(seed):
    model = on_substrate(random_profile(np.random.default_rng(seed), lossy=False), 1.2)
    spec = load(config("1.2 lambda", wave(between(-30, 60), 0, 1.0)))
    (outcome,) = judge(spec.targets, spec.accept, model)

    def power(angle):
        solution = model.solve_truncated(lit(angle), 25)
        return abs(solution.matrix[(solution.channels.index(TOP),) * 2]) ** 2

    assert outcome.achieved == pytest.approx(power(outcome.incidence), abs=1e-6)
    assert outcome.achieved <= min(map(power, np.linspace(-30, 60, 901))) + 1e-4


def test_a_phase_is_judged_across_the_wrap():
    metal = on_substrate(FourierProfile((1j,)), 0.5**0.5)
    spec = load(config(RETRO_45, wave(0, 0, phase=180), wave(0, 0, phase=-180), wave(0, 0, phase=175)))
    assert [one.met for one in judge(spec.targets, spec.accept, metal)] == [True, True, False]


def test_what_has_not_converged_is_never_met():
    crossing_zero = on_substrate(FourierProfile((3e-3j, 1e-3j, 3e-3j)), 0.5**0.5)
    spec = load(config(RETRO_45, wave(0, 0, 1.0), polarization="TM"))
    (outcome,) = judge(spec.targets, spec.accept, crossing_zero)
    assert outcome.error < 1e-6
    assert not outcome.converged
    assert not outcome.met
