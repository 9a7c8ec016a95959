"""Targets that break reciprocity or energy conservation are refused by name, and no others are."""

import cmath
import math

import numpy as np
import pytest
from scipy.stats import unitary_group
from search_cases import GROUND, RETRO_45, SPLIT_50, absorbed, between, config, sheet, slab, wave
from sheet_structures import lit, random_model

from metasurface_io.errors import InputError
from pipeline.config import load
from pipeline.targets.feasibility import check_targets

PASSIVE = [sheet("passive"), slab(), GROUND]
OPEN = [sheet("lossless"), slab()]
SUM = {"phase_sum": 90, "plus": {"incidence": -45, "order": 1}}
BAND = between("70 GHz", "80 GHz")


def refusal(document):
    with pytest.raises(InputError) as raised:
        check_targets(load(document))
    return raised.value


@pytest.mark.parametrize(
    ("period", "first", "second", "stack", "law"),
    [
        (SPLIT_50, wave(0, 1, 1.0), wave(-50, 1, 0.5), None, "reciprocity"),
        (SPLIT_50, wave(0, 1, phase=10), wave(-50, 1, phase=30), None, "reciprocity"),
        (RETRO_45, wave(30, 0, 0.9), wave(-30, 0, 0.2), None, "reciprocity"),
        (RETRO_45, wave(between(20, 40), 0, 0.9), wave(-33, 0, 0.2), None, "reciprocity"),
        (RETRO_45, wave(45, -1, 1.0, frequency=BAND), wave(45, -1, 0.5), None, "same wave"),
        (SPLIT_50, wave(0, 1, 0.6), wave(0, -1, 0.6), None, "energy"),
        (SPLIT_50, wave(0, 1, 0.6), absorbed(0, 0.6), PASSIVE, "energy"),
        (SPLIT_50, wave(0, 1, 1.0), wave(50, 0, 1.0), None, "energy"),
        (RETRO_45, wave(45, -1, 0.4), wave(45, 0, 0.4), None, "nowhere to go"),
        (SPLIT_50, wave(0, 1, 0.7), wave(0, 0, 0.7, side="transmitted"), OPEN, "energy"),
        (
            SPLIT_50,
            wave(0, 1, 0.9, side="transmitted"),
            wave(-50, 1, 0.1, side="transmitted", from_below=True),
            OPEN,
            "reciprocity",
        ),
    ],
)
def test_a_clash_names_its_two_targets_and_no_bystander(period, first, second, stack, law):
    error = refusal(config(period, first, wave(7, 0, phase=0), second, stack=stack))
    assert error.key == "target[1] and target[3]"
    assert law in error.cause


def test_a_sum_must_agree_with_its_two_phases():
    error = refusal(config(RETRO_45, wave(45, -1, phase=0), wave(-45, 1, phase=180), wave(45, -1, **SUM)))
    assert error.key == "target[1] and target[2] and target[3]"
    check_targets(
        load(config(RETRO_45, wave(45, -1, phase=-100), wave(-45, 1, phase=-170), wave(45, -1, **SUM)))
    )


def test_an_unsymmetric_matrix_names_its_two_entries():
    ports = [{"name": "a", "angle": 45}, {"name": "b", "angle": -45}]
    matrix = {"magnitude": [["any", 0.9], [0.3, "any"]]}
    error = refusal(config(RETRO_45, port=ports, s_matrix=matrix))
    assert sorted(error.key.split(" and ")) == ["s_matrix[a, b]", "s_matrix[b, a]"]


def three_ports(magnitude, phase=None, **more):
    matrix = {"magnitude": magnitude} | ({} if phase is None else {"phase": phase})
    return config(SPLIT_50, port=[{"angle": angle} for angle in (50, 0, -50)], s_matrix=matrix, **more)


@pytest.mark.parametrize(
    ("magnitude", "phase"),
    [
        ([[0.577] * 3] * 3, [[0] * 3] * 3),
        ([[0.577] * 3] * 3, [[0, 0, 0], [0, 100, -100], [0, -100, 100]]),
        # The matched, lossless, reciprocal three-port, which no phases make possible.
        ([[0, 0.707, 0.707], [0.707, 0, 0.707], [0.707, 0.707, 0]], None),
    ],
)
def test_columns_that_each_conserve_energy_but_not_together(magnitude, phase):
    assert "orthogonal" in refusal(three_ports(magnitude, phase)).cause


def test_a_resistive_divider_is_passive():
    halves = [[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]]
    check_targets(load(three_ports(halves, [[0] * 3] * 3, stack=PASSIVE)))


@pytest.mark.parametrize("seed", range(20))
def test_a_matrix_within_accept_of_a_unitary_one_passes(seed):
    unitary = unitary_group.rvs(3, random_state=seed)
    s = unitary @ unitary.T
    errors = np.triu(np.random.default_rng(seed).choice([-0.99, 0.99], (2, 3, 3)))
    errors += np.triu(errors, 1).swapaxes(1, 2)
    magnitude = np.sqrt(np.clip(np.abs(s) ** 2 + 0.01 * errors[0], 0, 1))
    check_targets(load(three_ports(magnitude.tolist(), (np.angle(s, deg=True) + errors[1]).tolist())))


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        (wave(0, 1, 1.0), "doesn't propagate at 0°"),
        (wave(between(10, 45), -1, 1.0), "doesn't propagate at 10°"),
        (wave(45, -1, 1.0, frequency=between("50 GHz", "75 GHz")), "50 GHz"),
        (absorbed(0), "nothing can absorb"),
        (wave(0, 0, 0.5), "nowhere to go"),
    ],
)
def test_one_target_that_cannot_be(target, cause):
    error = refusal(config(RETRO_45, target))
    assert error.key == "target[1]"
    assert cause in error.cause


@pytest.mark.parametrize("power", [0.707**2, 0.71**2, 0.7**2 + 1e-6])
def test_rounded_halves_pass_within_accept(power):
    halves = wave(0, 1, power), wave(0, -1, power), wave(0, 0, 0)
    check_targets(load(config(SPLIT_50, *halves)))
    assert "energy" in refusal(config(SPLIT_50, *halves, accept={"power": 1e-5})).cause


@pytest.mark.parametrize("other", [{"polarization": "TM"}, {"frequency": "80 GHz"}])
def test_other_polarisations_and_frequencies_do_not_clash(other):
    check_targets(load(config(SPLIT_50, wave(0, 1, 1.0), wave(0, -1, 1.0, **other))))


@pytest.mark.parametrize("seed", range(12))
def test_what_a_real_structure_does_is_never_refused(seed):
    model, lossy = random_model(seed, lossy=seed % 3 == 0), seed % 3 == 0
    targets = []
    for angle in (0, 23, -23, math.degrees(math.asin(min(0.9, 0.5 * 3.99723e-3 / model.period)))):
        solution = model.solve(lit(angle))
        for column, incoming in enumerate(solution.channels):
            for (face, order, *_), s in zip(solution.channels, solution.matrix[:, column], strict=True):
                if incoming.order == 0 and abs(s) > 1e-3:
                    side = "reflected" if face == incoming.face else "transmitted"
                    power, phase = min(abs(s) ** 2, 1), math.degrees(cmath.phase(s))
                    below = incoming.face == "bottom"
                    targets.append(wave(angle, order, power, phase, side=side, from_below=below))
    stack = [sheet("passive" if lossy else "lossless"), slab(), *[GROUND] * model.stack.grounded]
    check_targets(load(config(f"{model.period:.17g} m", *targets, stack=stack, accept={"power": 1e-4})))
