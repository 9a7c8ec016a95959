"""Mode matching against exact formulas, and against the laws that any solution obeys."""

from dataclasses import replace

import numpy as np
import pytest
from sheet_structures import FREQUENCY, WAVELENGTH, lit, on_substrate, random_model, random_profile

from scattering.channels import Channel
from scattering.constants import VACUUM_IMPEDANCE
from scattering.sheets.mode_matching import SheetModel
from scattering.sheets.profiles import FourierProfile, SteppedProfile
from scattering.stack import Slab, Stack

both_polarizations = pytest.mark.parametrize("polarization", ["TE", "TM"])
TOP, BOTTOM = Channel("top", 0), Channel("bottom", 0)
COSINE = FourierProfile((2e-3j, 6.15e-3j, 2e-3j))


def element(solution, outgoing, incoming=TOP):
    return solution.matrix[solution.channels.index(outgoing), solution.channels.index(incoming)]


def line(permittivity, degrees, polarization):
    """k_x/k0, and the wave admittance times η0."""
    normal = np.sqrt(permittivity - np.sin(np.radians(degrees)) ** 2 + 0j)
    return normal, normal if polarization == "TE" else permittivity / normal


@both_polarizations
@pytest.mark.parametrize("degrees", [0, 35, 64, 89])
@pytest.mark.parametrize("slab", [Slab(4.2, 0.7e-3), Slab(2.5, 31e-3, 0.01)])
def test_a_bare_slab_follows_fresnel_and_airy(slab, degrees, polarization):
    model = SheetModel(Stack((slab,), (0,), False), 1.3 * WAVELENGTH, (FourierProfile((0j,)),), FREQUENCY)
    _, air = line(1, degrees, polarization)
    normal, inside = line(slab.complex_permittivity, degrees, polarization)
    fresnel, delay = (
        (air - inside) / (air + inside),
        np.exp(-2j * np.pi * normal * slab.thickness / WAVELENGTH),
    )
    echoes = 1 - (fresnel * delay) ** 2
    solution = model.solve(lit(degrees, polarization))
    assert element(solution, TOP) == pytest.approx(fresnel * (1 - delay**2) / echoes, abs=1e-10)
    assert element(solution, BOTTOM) == pytest.approx((1 - fresnel**2) * delay / echoes, abs=1e-10)


@both_polarizations
@pytest.mark.parametrize(
    ("admittance", "ratio", "scaled"), [(4e-3j, 1.2, 4.8e-3j), (1e-3 - 6e-3j, 1.2, 1e-3 - 5e-3j)]
)
@pytest.mark.parametrize("kind", [FourierProfile, lambda one: SteppedProfile(one * 3)])
def test_a_uniform_sheet_is_a_shunt_capacitor_or_inductor(kind, admittance, ratio, scaled, polarization):
    _, air = line(1, 40, polarization)
    normal, inside = line(4.2, 40, polarization)
    load = VACUUM_IMPEDANCE * scaled - 1j * inside / np.tan(2 * np.pi * ratio * normal * 215e-6 / WAVELENGTH)
    solution = on_substrate(kind((admittance,)), 0.9).solve(lit(40, polarization, ratio * FREQUENCY))
    assert element(solution, TOP) == pytest.approx((air - load) / (air + load), abs=1e-10)


def test_a_salisbury_screen_absorbs_everything():
    stack = Stack((Slab(1.0, WAVELENGTH / 4),), (0,), True)
    model = SheetModel(stack, WAVELENGTH / 3, (FourierProfile((1 / VACUUM_IMPEDANCE,)),), FREQUENCY)
    assert abs(element(model.solve(lit(0)), TOP)) < 1e-12


@both_polarizations
def test_a_thick_lossy_slab_is_a_half_space(polarization):
    def reflected(thickness, grounded):
        stack = Stack((Slab(4.2, thickness, 0.05),), (0,), grounded)
        solution = SheetModel(stack, 1.4 * WAVELENGTH, (COSINE,), FREQUENCY).solve(lit(20, polarization))
        assert solution.converged
        return [element(solution, Channel("top", order)) for order in (-1, 0)]

    assert reflected(40.0, True) == pytest.approx(reflected(0.5, False), abs=1e-9)


@both_polarizations
@pytest.mark.parametrize("grounded", [True, False])
@pytest.mark.parametrize(("permittivity", "wavelengths"), [(4.0, 1.0), (4.0, 0.5), (1.0, 1.0), (4.0, 2.0)])
def test_a_grazing_order_gives_the_limit(permittivity, wavelengths, grounded, polarization):
    """An order grazes in the air, in the slab, or in both. S has a square-root cusp there."""

    def specular(factor):
        stack = Stack((Slab(permittivity, 3e-4),), (0,), grounded)
        model = SheetModel(stack, factor * wavelengths * WAVELENGTH, (COSINE,), FREQUENCY)
        solution = model.solve(lit(0, polarization))
        assert solution.converged
        assert np.linalg.norm(solution.matrix[:, solution.channels.index(TOP)]) == pytest.approx(1, abs=1e-6)
        return element(solution, TOP)

    assert [specular(1 - 1e-12), specular(1 + 1e-12)] == pytest.approx([specular(1)] * 2, abs=1e-4)


@both_polarizations
@pytest.mark.parametrize(("seed", "stepped"), [*((seed, False) for seed in range(12)), (0, True), (1, True)])
def test_a_lossless_structure_conserves_energy(seed, stepped, polarization):
    solution = random_model(seed, stepped=stepped).solve(lit(7 * seed - 40, polarization))
    assert solution.converged
    identity = np.eye(len(solution.channels))
    assert solution.matrix.conj().T @ solution.matrix == pytest.approx(
        identity, abs=1e-6 if stepped else 1e-10
    )


@both_polarizations
@pytest.mark.parametrize("seed", range(8))
def test_a_lossy_structure_is_passive_and_reciprocal(seed, polarization):
    model = random_model(seed, lossy=True, stepped=seed >= 6)
    forward, backward = (model.solve_truncated(lit(angle, polarization), 30) for angle in (23, -23))
    assert np.linalg.norm(forward.matrix, 2) < 1
    twins = [backward.channels.index(Channel(face, -order)) for face, order, *_ in forward.channels]
    assert forward.matrix == pytest.approx(backward.matrix[np.ix_(twins, twins)].T, abs=1e-10)


@both_polarizations
@pytest.mark.parametrize("stepped", [False, True])
def test_moving_the_profile_turns_each_order(stepped, polarization):
    """Y(z − z0) turns a wave that gains n orders by +nβz0."""
    model, shift = random_model(4, lossy=True, stepped=stepped), 2 / 5

    def moved(profile):
        if stepped:
            return SteppedProfile(tuple(np.roll(profile.steps, 2)))
        return FourierProfile(tuple(profile.coefficients * np.exp(2j * np.pi * shift * np.arange(-2, 3))))

    shifted = replace(model, profiles=tuple(map(moved, model.profiles)))
    assert shifted.profiles[0].at(0.1 + shift) == pytest.approx(model.profiles[0].at(0.1))
    before, after = (one.solve_truncated(lit(31, polarization), 30) for one in (model, shifted))
    orders = np.array([channel.order for channel in before.channels])
    assert np.ptp(orders) > 0
    turns = np.exp(2j * np.pi * shift * (orders[:, None] - orders))
    assert after.matrix == pytest.approx(before.matrix * turns, abs=1e-10)


@both_polarizations
@pytest.mark.parametrize("stepped", [False, True])
def test_a_doubled_period_is_the_same_surface(stepped, polarization):
    model = random_model(3, lossy=True, stepped=stepped)

    def twice(profile):
        if stepped:
            return SteppedProfile(profile.steps * 2)
        return FourierProfile(tuple(np.insert(profile.coefficients, [1, 2, 3, 4], 0)))

    doubled = replace(model, period=2 * model.period, profiles=tuple(map(twice, model.profiles)))
    single, double = (one.solve(lit(-52, polarization)) for one in (model, doubled))
    for face, order, *_ in double.channels:
        expected = 0 if order % 2 else element(single, Channel(face, order // 2))
        assert element(double, Channel(face, order)) == pytest.approx(expected, abs=1e-4 if stepped else 1e-7)


@both_polarizations
def test_a_slab_cut_in_two_by_an_empty_sheet_is_unchanged(polarization):
    """Steps on the empty sheet take the dense solver, so this also sets it beside the banded one."""
    whole = on_substrate(random_profile(np.random.default_rng(0), lossy=True), 1.6)
    halves = Stack((Slab(4.2, 100e-6), Slab(4.2, 115e-6)), (0, 1), True)
    cut = replace(whole, stack=halves, profiles=(*whole.profiles, SteppedProfile((0j, 0j))))
    expected, found = (one.solve_truncated(lit(12, polarization), 25).matrix for one in (whole, cut))
    assert found == pytest.approx(expected, abs=1e-11)


@both_polarizations
def test_a_strip_grating_follows_weinsteins_series(polarization):
    """Collin, Field Theory of Guided Waves, problem 10.6; Babinet's principle gives E along the strips."""
    x, n = 0.15, np.arange(1, 200_000)
    angle = np.sum(np.arcsin(x / (n - 0.5)) - np.arcsin(x / n))
    across = -1j * np.sin(angle) * np.exp(-1j * angle)
    model = SheetModel(Stack((), (0,), False), 2 * x * WAVELENGTH, (SteppedProfile((1e4, 0j)),), FREQUENCY)
    solution = model.solve(lit(0, polarization))
    miss = abs(element(solution, TOP) - (across if polarization == "TM" else -1 - across))
    assert miss < (2e-3 if solution.converged else 3 * solution.error)


def test_the_truncation_grows_past_the_guided_waves():
    """As printed, the five-port retroreflects 0.1 % with 20 orders a side, and 21.9 % in truth."""
    profile = FourierProfile(
        tuple(1j * np.array([9.13e-3, -1.25e-4, -0.013, 0.037, -0.013, -1.25e-4, 9.13e-3]))
    )
    stack = Stack((Slab(4.2, 1.11e-3),), (0,), True)
    model = SheetModel(stack, 2 * WAVELENGTH / np.sin(np.pi / 3), (profile,), FREQUENCY)
    short, converged = model.solve_truncated(lit(60), 20), model.solve(lit(60))
    assert abs(element(short, Channel("top", -4))) ** 2 < 0.1
    assert abs(element(converged, Channel("top", -4))) ** 2 == pytest.approx(0.2193, abs=1e-4)
    assert converged.error < 1e-7
    assert converged.resolution == f"{len(converged.orders)} Floquet orders"


@pytest.mark.parametrize("mean", [0.0, 1e-3, -3e-3])
def test_a_lossless_tm_sheet_that_crosses_zero_is_flagged(mean):
    model = on_substrate(FourierProfile((2e-3j, mean * 1j, 2e-3j)), 0.8)
    solution = model.solve(lit(30, "TM"))
    assert not solution.converged
    assert solution.error > 1e-5
    assert model.solve(lit(30, "TE")).converged


def test_a_little_loss_makes_that_sheet_converge():
    assert on_substrate(FourierProfile((2e-3j, 2e-4 + 1e-3j, 2e-3j)), 0.8).solve(lit(30, "TM")).converged


@both_polarizations
def test_the_estimated_error_of_steps_holds(polarization):
    model = on_substrate(SteppedProfile((1e-3j, 9e-3j, 2e-3j, 1.4e-2j, 5e-3j)), 0.9)
    solution = model.solve(lit(25, polarization))
    reference = model.solve_truncated(lit(25, polarization), 600)
    assert np.abs(solution.matrix - reference.matrix).max() < 2 * solution.error + 2e-5


def test_a_long_period_under_a_strong_sheet_converges():
    series = np.zeros(49, dtype=complex)
    series[24], series[[0, 23, 25, 48]] = 0.04j, 0.008j
    model = on_substrate(FourierProfile(tuple(series)), 40.3)
    solution = model.solve(lit(0))
    assert solution.converged
    assert solution.matrix == pytest.approx(model.solve_truncated(lit(0), 3000).matrix, abs=1e-6)


@pytest.mark.parametrize("coefficients", [(1e5,), (1e5j,), (1e3, 1e5, 1e3)])
def test_a_sheet_like_metal_needs_few_orders(coefficients):
    solution = on_substrate(FourierProfile(coefficients), 0.7).solve(lit(0))
    assert solution.matrix == pytest.approx(-1, abs=1e-6)
    assert len(solution.orders) < 50
