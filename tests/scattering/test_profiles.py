import numpy as np
import pytest

from scattering.sheets.profiles import (
    FourierProfile,
    SteppedProfile,
    coefficients_at_frequency,
    staircase,
    step_coefficients,
)

PLACES = (np.arange(42_000) + 0.5) / 42_000


def random_series(seed, harmonics):
    return [1, 1j] @ np.random.default_rng(seed).normal(size=(2, 2 * harmonics + 1))


def by_quadrature(values, highest):
    return np.exp(2j * np.pi * np.outer(np.arange(-highest, highest + 1), PLACES)) @ values / len(PLACES)


def test_a_positive_harmonic_turns_backwards_along_z():
    assert FourierProfile((0, 0, 1)).at(0.25) == pytest.approx(-1j)


@pytest.mark.parametrize("harmonics", [0, 1, 4, 12])
@pytest.mark.parametrize("direction", [1, 1j, -0.6 + 0.8j])
def test_extremes_are_those_of_a_fine_grid(harmonics, direction):
    profile = FourierProfile(tuple(random_series(harmonics, harmonics)))
    values = (np.conj(direction) * profile.at(PLACES)).real
    assert profile.extremes(direction) == pytest.approx((values.min(), values.max()), abs=1e-5)


def test_steps_have_their_exact_coefficients():
    steps = random_series(1, 3)
    expected = by_quadrature(SteppedProfile(tuple(steps)).at(PLACES), 16)
    assert step_coefficients(steps, 16) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("count", [7, 8, 20])
def test_a_staircase_keeps_the_harmonics_that_it_can_hold(count):
    series = random_series(2, 3)
    steps = staircase(FourierProfile(tuple(series)), count).steps
    assert step_coefficients(np.array(steps), 3) == pytest.approx(series)


def test_the_staircase_of_a_lossless_profile_has_no_conductance():
    series = random_series(3, 4)
    assert not np.real(staircase(FourierProfile(tuple(series - series[::-1].conj())), 10).steps).any()


@pytest.mark.parametrize("mean", [20j, -20j, 0.3j])
@pytest.mark.parametrize("ratio", [0.8, 1.3])
def test_susceptance_scales_by_its_sign_at_each_z(mean, ratio):
    profile = FourierProfile(tuple(random_series(4, 2) + mean * np.eye(5)[2]))
    values = profile.at(PLACES)
    scaled = values.real + 1j * values.imag * np.where(values.imag > 0, ratio, 1 / ratio)
    found = coefficients_at_frequency(profile, ratio, 9)
    assert np.pad(found, 9 - len(found) // 2) == pytest.approx(by_quadrature(scaled, 9), abs=1e-7)
