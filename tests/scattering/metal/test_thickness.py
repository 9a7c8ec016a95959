"""Thick metal against a conformal map and against finite elements on its cross-section."""

import cmath
import math

import numpy as np
import pytest
from cross_section import CrossSection, converged_reflection
from scipy.integrate import quad

from scattering.channels import Illumination
from scattering.metal.rectangles.expansion import FINE
from scattering.metal.rectangles.patches import PatchArray, PatchRow
from scattering.metal.thickness import inductive_gap, plane_doubt, thin_gap
from scattering.stack import Slab, Stack


@pytest.mark.parametrize("corner", [1.01, 1.1, 1.5, 3.0, 8.0])
def test_one_medium_follows_the_conformal_map(corner):
    """dz/dw = sqrt((w² − c²)/(w² − 1)) takes a thin slot, |w| < c, to a thick one."""
    half_gap = quad(lambda w: math.sqrt((corner**2 - w * w) / (1 + w)), 0, 1, weight="alg", wvar=(0, -0.5))[0]
    half_wall = quad(lambda w: math.sqrt((corner + w) / (1 + w)), 1, corner, weight="alg", wvar=(-0.5, 0.5))[
        0
    ]
    assert thin_gap(2 * half_gap, 2 * half_wall, 2.5, 2.5).gap == pytest.approx(2.0, rel=1e-6)


def test_a_film_has_wheelers_edge_shift():
    thickness = 1e-4
    expected = thickness / math.pi * (1 + math.log(4 * math.pi / thickness))
    assert 1 - thin_gap(1.0, thickness, 1, 1).gap == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("aspect", "below", "depth"),
    [(0.02, 3, 9), (0.1, 12, 9), (0.3, 0.3, 9), (1, 3, 9), (0.02, 3, 1), (0.01, 3, 0.2)],
)
def test_the_capacitance_on_a_substrate_lies_within_the_stated_error(aspect, below, depth):
    pitch = 10.0
    thin = thin_gap(1.0, aspect, 1.0, below, depth, pitch)
    wide, narrow = (
        CrossSection(gap, pitch - gap, 0.0, depth, below, count=30).capacitance()
        for gap in (thin.gap + thin.error, thin.gap - thin.error)
    )
    assert wide < CrossSection(1.0, pitch - 1, aspect, depth, below, count=30).capacitance() < narrow
    assert thin.error < 0.2 * (1 - thin.gap)


@pytest.mark.parametrize("aspect", [0.0, 0.02, 1.0, 5.0])
def test_the_slope_and_the_inductive_gap(aspect):
    gaps, around = np.array([0.5, 1.0, 6.0]), (1.0, 4.0, 2.0, np.full(3, 8.0))
    thin = thin_gap(gaps, aspect, *around)
    wider, narrower = (thin_gap(gaps * (1 + step), aspect, *around).gap for step in (1e-3, -1e-3))
    assert thin.slope == pytest.approx((wider - narrower) / (2e-3 * gaps), rel=1e-4)
    expected = thin_gap(gaps, aspect, 1.0, 1.0, *around[2:]).gap
    assert inductive_gap(thin.gap, aspect, *around) == pytest.approx(expected, rel=1e-6)


def phase_errors(polarization, gap, width, thickness, depth):
    """Of the model, and of the same without the thickness, in radians at 28 GHz."""
    reference = converged_reflection(CrossSection(gap, width, thickness, depth, 3.0), 28e9, polarization)
    pitch, lit = gap + width, Illumination(28e9, polarization, 0.0)
    stack, row = Stack((Slab(3.0, depth),), (0,), True), PatchRow((0.0,), (width,), (pitch,))
    arrays = (PatchArray(stack, pitch, pitch, (row,), thickness=one) for one in (thickness, 0.0))
    return [cmath.phase(array.solve(lit, FINE).matrix[0, 0] / reference) for array in arrays]


@pytest.mark.parametrize("thickness", [2e-6, 35e-6, 100e-6])
def test_slots_across_the_field_reflect_as_from_the_top_of_the_metal(thickness):
    ours, without = phase_errors("TM", 100e-6, 1000e-6, thickness, 762e-6)
    assert abs(ours + plane_doubt(thickness, 28e9)) < 0.02 * abs(without - ours)


def test_strips_along_the_field_have_the_inductance_of_thick_metal():
    ours, without = phase_errors("TE", 3e-3, 100e-6, 18e-6, 1.5e-3)
    assert abs(ours) < plane_doubt(18e-6, 28e9) < 0.3 * abs(without)
