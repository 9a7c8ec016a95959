"""Real metal against its closed forms, and where the lost power goes."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from scattering.channels import Channel, Illumination, stack_ports
from scattering.conductors import CONDUCTIVITIES, Conductor
from scattering.constants import VACUUM_IMPEDANCE, VACUUM_PERMEABILITY
from scattering.fields import LitStack, sheet_losses
from scattering.metal.polygons.geometry import MetalSheet
from scattering.metal.polygons.model import PolygonModel
from scattering.metal.rectangles.expansion import COARSE, FINE
from scattering.metal.rectangles.patches import PatchArray, PatchRow
from scattering.sheets.mode_matching import SheetModel
from scattering.sheets.profiles import FourierProfile
from scattering.stack import Slab, Stack

COPPER, FREQUENCY, TOP = Conductor(conductivity=CONDUCTIVITIES["copper"]), 28e9, Channel("top", 0)
SKIN_RESISTANCE = math.sqrt(math.pi * FREQUENCY * VACUUM_PERMEABILITY / 58e6)
DEPTH = 1 / (58e6 * SKIN_RESISTANCE)


def test_foil_has_the_skin_impedance_and_a_film_its_direct_resistance():
    assert COPPER.skin_depth(1e9) == pytest.approx(2.09e-6, rel=1e-3)
    assert replace(COPPER, thickness=18e-6).impedance(FREQUENCY) == pytest.approx(SKIN_RESISTANCE * (1 + 1j))
    film = replace(COPPER, thickness=10e-9).impedance(FREQUENCY)
    assert film.real == pytest.approx(1 / (58e6 * 10e-9), rel=1e-6)
    assert film.imag == pytest.approx(2 * math.pi * FREQUENCY * VACUUM_PERMEABILITY * 10e-9 / 3, rel=1e-4)


@pytest.mark.parametrize("depths", [0.3, 1.0, math.pi / 2, 4.0])
def test_in_between_it_follows_the_real_formula(depths):
    x = 2 * depths
    expected = complex(math.sinh(x) + math.sin(x), math.sinh(x) - math.sin(x)) / (math.cosh(x) - math.cos(x))
    found = replace(COPPER, thickness=depths * DEPTH).impedance(FREQUENCY)
    assert found == pytest.approx(SKIN_RESISTANCE * expected)


@pytest.mark.parametrize("depths", [0.01, 0.5, 1.0, 3.0, 100.0])
def test_roughness_raises_the_loss_by_hammerstads_factor(depths):
    rough = replace(COPPER, roughness=depths * DEPTH).impedance(FREQUENCY)
    assert rough.real / SKIN_RESISTANCE == pytest.approx(1 + 2 / math.pi * math.atan(1.4 * depths**2))
    assert rough.imag > rough.real  # a causal roughness adds more reactance than loss


@pytest.mark.parametrize(("polarization", "power"), [("TE", 1), ("TM", -1)])
def test_a_bare_ground_absorbs_as_hagen_and_rubens_found(polarization, power):
    stack = Stack((Slab(1.0, 1e-3),), (0,), True, COPPER)
    (r,) = stack_ports(stack, 1e-3, Illumination.at_angle(FREQUENCY, polarization, 60)).background[0]
    assert 1 - abs(r) ** 2 == pytest.approx(4 * SKIN_RESISTANCE / VACUUM_IMPEDANCE * 0.5**power, rel=1e-3)


def board(loss_tangent=0.0, thickness=0.5e-3):
    return Stack((Slab(3.0, thickness, loss_tangent),), (0,), True, COPPER)


def patches(stack, metal=COPPER):
    return PatchArray(stack, 8e-3, 4e-3, (PatchRow((2e-3, 6e-3), (3e-3, 2e-3), (2.9e-3, 2e-3)),), metal)


@pytest.mark.parametrize("resolution", [COARSE, FINE], ids=["coarse", "fine"])
@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("thickness", [0.1e-3, 0.5e-3])
def test_over_a_lossless_slab_the_metal_takes_all_that_is_lost(thickness, polarization, resolution):
    lit = Illumination.at_angle(FREQUENCY, polarization, 30)
    slabs, pattern, ground = patches(board(thickness=thickness)).losses(lit, resolution, TOP)
    assert min(pattern, ground) > 2e-4 and abs(slabs) < 1e-3 * (pattern + ground)


def test_each_small_loss_is_what_that_material_alone_absorbs():
    lit, ideal = Illumination.at_angle(FREQUENCY, "TE", 30), replace(board(), ground=Conductor())
    alone = (
        patches(replace(board(1e-3), ground=Conductor()), Conductor()),
        patches(ideal),
        patches(board(), Conductor()),
    )
    expected = [sum(array.losses(lit, FINE, TOP)) for array in alone]
    assert patches(board(1e-3)).losses(lit, FINE, TOP) == pytest.approx(expected, rel=0.04)


def test_polygons_share_the_loss_as_rectangles_do():
    boxes = shapely.box([0.5e-3, 5e-3], [-1.45e-3, -1e-3], [3.5e-3, 7e-3], [1.45e-3, 1e-3])
    model = PolygonModel(
        board(1e-3), 8e-3, 4e-3, (MetalSheet(shapely.multipolygons(boxes), COPPER),), level=2
    )
    lit = Illumination.at_angle(FREQUENCY, "TE", 30)
    assert model.losses(lit) == pytest.approx(patches(board(1e-3)).losses(lit, FINE, TOP), rel=0.1)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_a_sheet_and_the_ground_take_all_that_is_lost(polarization):
    profile = FourierProfile(tuple(np.array([1e-3j, 5e-4 + 4e-3j, 1e-3j])))
    model, lit = (
        SheetModel(board(), 12e-3, (profile,), FREQUENCY),
        Illumination.at_angle(FREQUENCY, polarization, 30),
    )
    slabs, pattern, ground = sheet_losses(LitStack(model.stack, 12e-3, lit, model.solve(lit), TOP))
    assert pattern > 0.01 and ground > 2e-4 and abs(slabs) < 1e-7
