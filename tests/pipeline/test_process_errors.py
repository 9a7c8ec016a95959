"""The designers' directions and corners come from the very errors that the yield study draws."""

import numpy as np
import pytest
from report_cases import patches

from pipeline.config import load
from pipeline.fabrication.process_errors import NINETY_PERCENT, ProcessErrors

SIGMAS = {"etch_bias": "2 um", "gap_noise": "1 um", "thickness": 0.01, "misregistration": "3 um"}


def common(sample):
    return [sample.etch_bias, sample.permittivity, sample.thickness, *sample.shifts[1]]


@pytest.fixture
def errors():
    return ProcessErrors.of(load(patches(2, tolerance=SIGMAS)), (4, 4))


def test_draws_spread_as_the_config_says_and_as_the_directions_do(errors):
    samples = [errors.perturbation(draw) for draw in errors.draw(1, 2000)]
    sigmas = [2e-6, 0.005, 0.01, 3e-6, 3e-6]
    assert np.std([common(sample) for sample in samples], axis=0) == pytest.approx(sigmas, rel=0.06)
    assert np.std([one.gap_noise for one in samples], axis=0) == pytest.approx(
        np.full((2, 4), 1e-6), rel=0.06
    )
    assert np.array([common(one) for one in errors.directions()]) == pytest.approx(np.diag(sigmas))


def test_corners_of_a_linear_quantity_hold_nine_samples_in_ten(errors):
    slopes = np.array([1e5, -30, 20, 0, 4e4])
    changes = [slopes @ common(one) for one in errors.directions()]
    low, high = sorted(slopes @ common(corner) for corner in errors.corners(changes, pairs=2))
    values = np.array([slopes @ common(errors.perturbation(draw)) for draw in errors.draw(1, 2000)])
    assert np.mean((low < values) & (values < high)) == pytest.approx(0.9, abs=0.02)


def test_default_corners_move_the_resonance(errors):
    lower = max(errors.corners(), key=lambda corner: corner.thickness)
    assert common(lower) == pytest.approx(NINETY_PERCENT / 3**0.5 * np.array([-2e-6, 0.005, 0.01, 0, 0]))
