"""Sheet models for the tests of mode matching."""

import numpy as np

from scattering.channels import Illumination
from scattering.constants import SPEED_OF_LIGHT
from scattering.sheets.mode_matching import SheetModel
from scattering.sheets.profiles import FourierProfile, SteppedProfile
from scattering.stack import Slab, Stack

FREQUENCY = 75e9
WAVELENGTH = SPEED_OF_LIGHT / FREQUENCY
SUBSTRATE = Stack((Slab(4.2, 215e-6),), (0,), grounded=True)


def lit(degrees, polarization="TE", frequency=FREQUENCY):
    return Illumination.at_angle(frequency, polarization, degrees)


def on_substrate(profile, wavelengths):
    return SheetModel(SUBSTRATE, wavelengths * WAVELENGTH, (profile,), FREQUENCY)


def random_profile(random, lossy, harmonics=2):
    """Capacitive and passive at every z, with no symmetry."""

    def positive_series():
        ripple = [1, 1j] @ random.normal(size=(2, harmonics))
        ripple *= 0.35 / np.abs(ripple).sum()
        return np.concatenate([ripple[::-1].conj(), [1], ripple])

    series = 1j * random.uniform(2e-3, 8e-3) * positive_series() + lossy * 1e-3 * positive_series()
    return FourierProfile(tuple(series.tolist()))


def random_model(seed, lossy=False, stepped=False):
    """One to three sheets, on top, buried or on the bottom face, with a ground for odd seeds."""
    random = np.random.default_rng(seed)
    grounded = bool(seed % 2)
    slabs = tuple(
        Slab(random.uniform(1, 6), random.uniform(1e-4, 1e-3), 0.02 * lossy)
        for _ in range(random.integers(1, 4))
    )
    free_planes = len(slabs) + (not grounded)
    count = random.integers(1, min(free_planes, 2 if stepped else 3) + 1)
    planes = tuple(sorted(random.choice(free_planes, count, replace=False).tolist()))
    profiles = tuple(random_profile(random, lossy) for _ in planes)
    if stepped:
        profiles = tuple(SteppedProfile(tuple(one.at(np.arange(5) / 5).tolist())) for one in profiles)
    return SheetModel(
        Stack(slabs, planes, grounded), random.uniform(0.6, 2.2) * WAVELENGTH, profiles, FREQUENCY
    )
