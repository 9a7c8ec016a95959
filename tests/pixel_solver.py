"""A second full-wave solver, for tests: rooftop functions on a grid of pixels, for metal of any shape.

It shares only the stack's impedances with the product. Its error falls as the pixel's size.
"""

import numpy as np
import shapely

from scattering.channels import stack_ports
from scattering.stack import plane_impedances

ALIASES = range(-3, 4)


def rasterise(metal, periods, counts):
    """True where a pixel's centre is metal; the shape is centred on the origin. Axes are (z, y)."""
    z, y = (
        (np.arange(count) + 0.5 - count / 2) * period / count
        for period, count in zip(periods, counts, strict=True)
    )
    return shapely.contains_xy(metal, z[:, None], y)


def scattering_matrix(stack, metal, periods, illumination, unknown, sheet_resistance=0.0):
    """S over the open channels. `unknown` is "current" on the metal, or "field" in its openings."""
    is_current = unknown == "current"
    region = metal if is_current else ~metal
    steps = np.array(periods) / metal.shape
    # A current flows across the border of two pixels; a field lies along it.
    roof_axes = (0, 1) if is_current else (1, 0)
    places = [np.argwhere(region & np.roll(region, 1, axis)) for axis in roof_axes]

    def transforms(kz, ky):
        pulses = np.sinc(kz * steps[0] / (2 * np.pi)), np.sinc(ky * steps[1] / (2 * np.pi))
        centred = pulses[0] * pulses[1] * np.exp(0.5j * (kz * steps[0] + ky * steps[1]))
        return [centred * pulses[axis] * np.exp(-0.5j * (kz, ky)[axis] * steps[axis]) for axis in roof_axes]

    def impedances(k):
        return [
            plane_impedances(stack, illumination.frequency, name, k.ravel(), stack.sheet_planes).reshape(
                k.shape
            )
            + sheet_resistance
            for name in ("TE", "TM")
        ]

    spectra = np.zeros((2, 2, *metal.shape), dtype=complex)
    first = [2 * np.pi * np.fft.fftfreq(count, step) for count, step in zip(metal.shape, steps, strict=True)]
    for alias_z in ALIASES:
        for alias_y in ALIASES:
            kz = (illumination.tangential_wavenumber + first[0] + 2 * np.pi * alias_z / steps[0])[:, None]
            ky = first[1] + 2 * np.pi * alias_y / steps[1]
            k = np.hypot(kz, ky) + 1e-12
            electric, magnetic = (z if is_current else 1 / z for z in impedances(k))
            directions, shapes = (kz / k, ky / k), transforms(kz, ky)
            for i, j in np.ndindex(2, 2):
                kernel = electric * (i == j) + (magnetic - electric) * directions[i] * directions[j]
                spectra[i, j] += shapes[i].conj() * kernel * shapes[j]
    coupling = np.fft.fft2(spectra)

    def block(i, j):
        offset = places[i][:, None] - places[j]
        bloch = np.exp(-1j * illumination.tangential_wavenumber * steps[0] * offset[..., 0])
        return coupling[i, j][offset[..., 0], offset[..., 1]] * bloch

    matrix = np.block([[block(i, j) for j in range(2)] for i in range(2)])
    ports = stack_ports(stack, periods[0], illumination)
    kz = illumination.wavenumbers(periods[0], ports.orders)
    driven = int(illumination.polarization == "TE")
    harmonics = np.vstack(
        [
            (i == driven) * transforms(kz, 0.0)[i] * np.exp(1j * kz * steps[0] * places[i][:, :1])
            for i in range(2)
        ]
    )
    incident = ports.coupling[0]
    if is_current:
        vectors, background, sign = harmonics * incident, ports.background, -1
        sources = harmonics.conj() * incident
    else:
        admittance = 1 / impedances(np.abs(kz))[1 - driven]
        vectors, sources, sign = (
            harmonics * incident * admittance,
            harmonics.conj() * incident * admittance,
            1,
        )
        shorted = np.outer(incident, incident * admittance) * (ports.orders[:, None] == ports.orders)
        background = ports.background - 0.5 * shorted
    return background + 0.5 * sign * vectors.T @ np.linalg.solve(matrix, sources)
