"""The search on targets of each kind, checked by the plain solver at a long truncation."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import unitary_group
from search_cases import (
    GROUND,
    RETRO_45,
    SPLIT_50,
    absorbed,
    between,
    config,
    designed,
    leaving,
    sheet,
    slab,
    wave,
)
from sheet_structures import WAVELENGTH

import pipeline
from pipeline.config import load
from pipeline.context import Context
from pipeline.parallel import open_map
from pipeline.synthesis.limits import Interval, MaskLimits
from pipeline.synthesis.search import search
from pipeline.synthesis.settings import Rounds, SearchSettings
from scattering.constants import VACUUM_IMPEDANCE
from scattering.sheets.profiles import staircase

EVERY_Z = np.arange(20_000) / 20_000


def best(document):
    spec, found = designed(document)
    return spec, found.candidates[0]


def degrees_apart(s, phase):
    return abs(math.remainder(math.degrees(cmath.phase(s)) - phase, 360))


def test_powers_phases_and_a_zero():
    spec, design = best(config(SPLIT_50, wave(0, 1, 0.7, 30), wave(0, -1, 0.3, -100), wave(0, 0, 0)))
    s = leaving(spec, design, 0)
    assert [abs(s["top", order]) ** 2 for order in (-1, 0, 1)] == pytest.approx([0.3, 0, 0.7], abs=1e-3)
    assert max(degrees_apart(s["top", 1], 30), degrees_apart(s["top", -1], -100)) < 0.1


@pytest.mark.parametrize(("normal", "total"), [(180, 180), (-135, -90), (0, 180), (90, 0)])
def test_a_sum_of_phases_to_a_tenth_of_a_degree(normal, total):
    retro = wave(45, -1, 1.0, phase_sum=total, plus={"incidence": -45, "order": 1})
    spec, design = best(
        config(RETRO_45, retro, wave(0, 0, phase=normal), accept={"power": 2e-3, "phase": 0.1})
    )
    left, right = leaving(spec, design, 45)["top", -1], leaving(spec, design, -45)["top", 1]
    assert abs(left) ** 2 > 0.998
    assert degrees_apart(left * right, total) < 0.1
    assert degrees_apart(leaving(spec, design, 0)["top", 0], normal) < 0.1


def test_a_random_reciprocal_unitary_matrix_given_to_three_digits():
    unitary = unitary_group.rvs(3, random_state=0)
    wanted = unitary @ unitary.T
    matrix = {
        "magnitude": np.abs(wanted).round(3).tolist(),
        "phase": np.angle(wanted, deg=True).round(1).tolist(),
    }
    spec, design = best(config(SPLIT_50, port=[{"angle": angle} for angle in (50, 0, -50)], s_matrix=matrix))
    # Port j sends at (1 − j) × 50°, and port i receives what travels at (i − 1) × 50°.
    columns = [leaving(spec, design, angle) for angle in (50, 0, -50)]
    found = [[columns[j]["top", i + j - 2] for j in range(3)] for i in range(3)]
    assert np.array(found) == pytest.approx(wanted, abs=0.01)


def test_a_range_of_angles_in_both_polarisations():
    stack = [sheet("passive"), slab(2, {"min": "0.2 mm", "max": "1.5 mm"}), GROUND]
    spec, design = best(config("0.45 lambda", absorbed(between(0, 30), polarization="both"), stack=stack))
    for polarization in ("TE", "TM"):
        for angle in np.linspace(0, 30, 8):
            assert abs(leaving(spec, design, angle, polarization)["top", 0]) ** 2 < 0.01


def test_a_given_sheet_gets_the_thickness_of_a_salisbury_screen():
    matched = {"kind": "sheet", "coefficients": [[0, 1 / VACUUM_IMPEDANCE, 0.0]]}
    for thickness in ({"min": "0.1 mm", "max": "1.5 mm"}, ["0.2 mm", "0.5 mm", "0.6 mm", "1 mm"]):
        _, design = best(config("0.3 lambda", absorbed(0), stack=[matched, slab(4, thickness), GROUND]))
        assert design.stack.slabs[0].thickness == pytest.approx(WAVELENGTH / 8, rel=2e-3)


def test_weights_decide_which_of_two_rival_targets_gives_way():
    def errors(weight):
        rivals = wave(0, 0, phase=0, weight=weight), wave(60, 0, phase=0)
        spec, design = best(
            config("0.3 lambda", *rivals, stack=[sheet("lossless", harmonics=0), slab(), GROUND])
        )
        return [degrees_apart(leaving(spec, design, angle)["top", 0], 0) for angle in (0, 60)]

    for weight in (0.25, 4):
        first, second = errors(weight)
        assert second / first == pytest.approx(weight, rel=0.1)


# The first three would rather have a susceptance of the other sign somewhere, and the absorbers some gain.
@pytest.mark.parametrize(
    ("constraints", "polarization", "targets"),
    [
        (("lossless", "capacitive"), "TE", [wave(45, -1, 1.0, 120)]),
        (("lossless", "inductive"), "TE", [wave(45, -1, 0.05)]),
        (("lossless", "capacitive", "even"), "TM", [wave(45, -1, 1.0)]),
        (("passive",), "TE", [wave(45, -1, 0.8), absorbed(-45, 0.9)]),
        (("passive", "inductive", "even"), "TM", [absorbed(45)]),
    ],
)
def test_constraints_hold_at_every_z_in_every_candidate(constraints, polarization, targets):
    stack = [sheet(*constraints), slab(thickness="0.4 mm"), GROUND]
    _, found = designed(
        config(RETRO_45, *targets, stack=stack, polarization=polarization),
        None,
        SearchSettings(Rounds(most=2)),
    )
    for candidate in found.candidates:
        (profile,) = candidate.profiles
        values = profile.at(EVERY_Z)
        assert np.ptp(values.imag) > 1e-5
        assert np.abs(values.real).max() < 1e-15 if "lossless" in constraints else values.real.min() >= 0
        assert "capacitive" not in constraints or values.imag.min() > 0
        assert "inductive" not in constraints or values.imag.max() < 0
        assert "even" not in constraints or profile.coefficients == profile.coefficients[::-1]


def test_a_masks_profile_and_steps_stay_within_what_can_be_drawn():
    low, high = 4.5e-3, 8e-3
    _, found = designed(config(RETRO_45, wave(45, -1, 1.0, 0)), MaskLimits(12, (Interval(low, high),)))
    for candidate in found.candidates:
        (profile,) = candidate.profiles
        values = np.append(profile.at(EVERY_Z), staircase(profile, 12).steps).imag
        assert low <= values.min() < values.max() <= high
        assert np.ptp(values) > 0.8 * (high - low)  # the limits bind


def test_an_impossible_design_is_reported_as_a_miss():
    # A lone sheet radiates alike both ways, so it sends at most a quarter of the power into one order.
    lone = config(SPLIT_50, wave(0, 1, 1.0, side="transmitted"), stack=[sheet("lossless", harmonics=0)])
    result = pipeline.run(lone, jobs=1)
    assert not result.met
    assert any("No design that was found meets" in warning for warning in result.warnings)


@pytest.fixture
def short_rounds_on_the_workers():
    stack = [sheet("lossless", "capacitive", harmonics=1), slab(), GROUND]
    spec = load(config(RETRO_45, wave(45, -1, 1.0, 90), wave(0, 0, phase=90), stack=stack))
    return lambda context, most=2: search(
        spec, spec.period, None, context, SearchSettings(Rounds(most=most, solves_in_process=100))
    )


def test_the_design_does_not_depend_on_the_cores(short_rounds_on_the_workers):
    searched, sizes = short_rounds_on_the_workers, []

    def backwards(function, items):
        sizes.append(len(items))
        return [function(item) for item in items[::-1]][::-1]

    expected = searched(Context(parallel_map=backwards))
    assert sizes == [6]
    with open_map(jobs=2) as two_cores:
        assert searched(Context(parallel_map=two_cores)) == expected


def test_another_seed_gives_another_design():
    first, again, other = (best(config(SPLIT_50, wave(0, 1, 0.5), seed=seed))[1] for seed in (1, 1, 2))
    assert first == again != other


def test_ctrl_c_keeps_the_best_so_far(short_rounds_on_the_workers):
    searched = short_rounds_on_the_workers

    def interrupt(*_):
        raise KeyboardInterrupt

    stopped = searched(Context(parallel_map=interrupt))
    with pytest.raises(KeyboardInterrupt):  # nothing was found yet
        searched(Context(progress=interrupt))
    assert stopped == replace(searched(Context(), most=1), interrupted=True)
