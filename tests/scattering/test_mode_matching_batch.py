"""The batch solver against the single one, and its adjoint derivatives against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from sheet_structures import FREQUENCY, lit, random_model

from scattering.channels import open_channels
from scattering.constants import VACUUM_IMPEDANCE
from scattering.sheets.batch import SheetBatch
from scattering.sheets.profiles import FourierProfile

TRUNCATION = 14
WAVES = [(17, "TE"), (-48, "TM"), (0, "TM")]
STEP = 1e-6
each_structure = pytest.mark.parametrize("seed", range(6))


def singly(model, frequency=FREQUENCY):
    """Every element of S, with the sheets' admittance held at any frequency."""
    held = replace(model, design_frequency=frequency)
    return np.concatenate(
        [held.solve_truncated(lit(*wave, frequency), TRUNCATION).matrix.ravel() for wave in WAVES]
    )


def together(*models):
    first, illuminations = models[0], [lit(*wave) for wave in WAVES]
    elements = []
    for family, illumination in enumerate(illuminations):
        channels = open_channels(first.period, illumination, first.stack.grounded)
        elements += [(family, outgoing, incoming) for outgoing in channels for incoming in channels]
    bands = VACUUM_IMPEDANCE * np.array([[one.coefficients for one in model.profiles] for model in models])
    bands[..., 2] -= 1
    thicknesses = np.array([[slab.thickness for slab in model.stack.slabs] for model in models])
    batch = SheetBatch(first.stack, first.period, illuminations, elements, TRUNCATION)
    return batch.solve(bands[:, None, :, None, :], thicknesses)


def with_change(model, sheet, m, change):
    series = np.array([one.coefficients for one in model.profiles])
    series[sheet, m + 2] += change / VACUUM_IMPEDANCE
    return replace(model, profiles=tuple(FourierProfile(tuple(row)) for row in series))


def thicker(model, index, factor):
    slabs = list(model.stack.slabs)
    slabs[index] = replace(slabs[index], thickness=factor * slabs[index].thickness)
    return replace(model, stack=replace(model.stack, slabs=tuple(slabs)))


def difference(function):
    return pytest.approx((function(STEP) - function(-STEP)) / (2 * STEP), abs=1e-6, rel=1e-4)


@each_structure
def test_each_design_of_a_batch_gets_its_own_solution(seed):
    model = random_model(seed, lossy=True)
    models = [model, with_change(model, 0, 1, 0.3j), thicker(model, -1, 1.4)]
    assert together(*models).amplitudes == pytest.approx(np.array([singly(one) for one in models]), abs=1e-11)


@each_structure
def test_slopes_by_every_coefficient(seed):
    model = random_model(seed, lossy=True)
    slopes = together(model).coefficient_slopes(2)[0]
    for sheet in range(len(model.profiles)):
        for m in range(-2, 3):
            expected = difference(lambda step, sheet=sheet, m=m: singly(with_change(model, sheet, m, step)))
            assert slopes[:, sheet, m + 2] == expected


@each_structure
def test_slopes_by_every_thickness(seed):
    model = random_model(seed, lossy=True)
    for index, which in enumerate(np.eye(len(model.stack.slabs))):
        expected = difference(lambda step, index=index: singly(thicker(model, index, 1 + step)))
        assert together(model).thickness_slopes(which)[0] == expected


@each_structure
def test_slopes_by_frequency(seed):
    model = random_model(seed, lossy=True)
    expected = difference(lambda step: singly(model, FREQUENCY * (1 + step)))
    assert together(model).frequency_slopes()[0] == expected
