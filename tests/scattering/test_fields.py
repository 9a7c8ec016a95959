import cmath
import math

import numpy as np
import pytest

from scattering.channels import Channel, Illumination
from scattering.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE
from scattering.fields import LitStack, face_depths, order_amplitudes, total_field
from scattering.sheets.mode_matching import SheetModel
from scattering.sheets.profiles import FourierProfile
from scattering.stack import Slab, Stack, vacuum_wavenumber

FREQUENCY = 75e9
WAVELENGTH = SPEED_OF_LIGHT / FREQUENCY
K0 = vacuum_wavenumber(FREQUENCY)
LOSSY = FourierProfile((2e-4 + 1e-3j, 1.5e-3 + 4e-3j, 3e-4 + 8e-4j))
OTHER = FourierProfile((5e-4j, 2e-4 + 2e-3j, 5e-4j))
TWO_SHEETS = Stack((Slab(3.0, 0.1 * WAVELENGTH, 0.02), Slab(6.0, 0.13 * WAVELENGTH)), (0, 1), grounded=False)


def lit_stack(stack, profiles, polarization, angle, incoming=("top", 0), period=1.3 * WAVELENGTH):
    illumination = Illumination.at_angle(FREQUENCY, polarization, angle)
    solution = SheetModel(stack, period, profiles, FREQUENCY).solve(illumination)
    return LitStack(stack, period, illumination, solution, Channel(*incoming))


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("face", ["top", "bottom"])
def test_a_bare_slab_gives_the_fields_of_fresnel_and_airy(polarization, face):
    permittivity, thickness, angle = 4.2 * (1 - 0.03j), 0.37 * WAVELENGTH, math.radians(50)
    stack = Stack((Slab(4.2, thickness, 0.03),), (0,), grounded=False)
    lit = lit_stack(stack, (FourierProfile((0j,)),), polarization, 50, (face, 0))

    air, slab = math.cos(angle), cmath.sqrt(permittivity - math.sin(angle) ** 2)
    outside, inside = (air, slab) if polarization == "TE" else (1 / air, permittivity / slab)
    fresnel, passage = (outside - inside) / (outside + inside), cmath.exp(-1j * K0 * slab * thickness)
    forward = (1 + fresnel) / (1 - (fresnel * passage) ** 2)
    reflected, transmitted = forward * (1 - fresnel * passage**2) - 1, forward * passage * (1 - fresnel)
    x, z = np.linspace(-1, 1.5, 41) * WAVELENGTH, np.linspace(0, WAVELENGTH, 5)
    expected = np.select(
        [x < 0, x <= thickness],
        [
            np.exp(-1j * K0 * air * x) + reflected * np.exp(1j * K0 * air * x),
            forward * (np.exp(-1j * K0 * slab * x) - fresnel * passage**2 * np.exp(1j * K0 * slab * x)),
        ],
        transmitted * np.exp(-1j * K0 * air * (x - thickness)),
    )
    field = total_field(lit, x if face == "top" else thickness - x, z)
    assert field == pytest.approx(np.outer(expected, np.exp(-1j * K0 * math.sin(angle) * z)), abs=1e-9)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("incoming", [("top", 0), ("top", -1), ("bottom", 0)])
def test_each_sheet_carries_its_admittance_times_the_field(polarization, incoming):
    lit = lit_stack(TWO_SHEETS, (LOSSY, OTHER), polarization, 20, incoming)
    z = np.linspace(0, lit.period, 9)
    fields = total_field(lit, face_depths(TWO_SHEETS)[:2], z)
    currents = lit.currents @ np.exp(-1j * np.outer(lit.wavenumbers, z))
    for profile, field, current in zip((LOSSY, OTHER), fields, currents, strict=True):
        assert current == pytest.approx(profile.at(z / lit.period) * field, abs=1e-7)


def test_e_is_continuous_and_h_jumps_by_the_current():
    lit = lit_stack(TWO_SHEETS, (LOSSY, OTHER), "TE", 20)
    step = 1e-7 * WAVELENGTH
    for depth, current in zip(face_depths(TWO_SHEETS), [*lit.currents, 0], strict=True):
        above, at, below = order_amplitudes(lit, depth + np.array([-step, 0, step]))
        assert above == pytest.approx(below, abs=1e-5)
        slope_jump = (below - 2 * at + above) / step
        assert slope_jump / (1j * K0) == pytest.approx(VACUUM_IMPEDANCE * current + 0 * at, abs=1e-5)


def test_far_from_the_stack_only_the_s_matrix_is_left():
    lit = lit_stack(TWO_SHEETS, (LOSSY, OTHER), "TE", 20)
    distance = 20 * WAVELENGTH
    (amplitudes,) = order_amplitudes(lit, face_depths(TWO_SHEETS)[-1:] + distance)
    expected = np.zeros_like(amplitudes)
    column = lit.solution.matrix[:, lit.solution.channels.index(Channel("top", 0))]
    for (face, order, *_), s in zip(lit.solution.channels, column, strict=True):
        if face == "bottom":
            cosine = math.sqrt(1 - (math.sin(math.radians(20)) + order / 1.3) ** 2)
            amplitude = s * math.sqrt(lit.incident_cosine / cosine) * cmath.exp(-1j * K0 * cosine * distance)
            expected[lit.solution.orders == order] = amplitude
    assert amplitudes == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_the_field_vanishes_on_and_under_a_ground_even_with_a_grazing_order(polarization):
    stack = Stack((Slab(4.2, 0.05 * WAVELENGTH),), (0,), grounded=True)
    lit = lit_stack(stack, (LOSSY,), polarization, 0, period=WAVELENGTH)
    field = total_field(lit, np.array([0, 0.05, 0.2]) * WAVELENGTH, np.linspace(0, WAVELENGTH, 7))
    assert np.abs(field[0]).min() > 0.05
    assert np.abs(field[1:]).max() < 1e-12
