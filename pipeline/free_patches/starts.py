"""Where descents begin: rows that follow the wanted local response, random rows, and shaken good ones."""

import cmath
import math

import numpy as np

from pipeline.free_patches.geometry import PatchGeometry, Shapes, resonant_length
from pipeline.free_patches.response import QuickResponse
from pipeline.free_patches.settings import PatchSettings
from pipeline.targets.families import Entry, incoming_channel, outgoing_channel
from scattering.channels import Illumination
from scattering.constants import ComplexArray, RealArray


def fresh_starts(
    geometry: PatchGeometry, number: int, settings: PatchSettings, random: np.random.Generator
) -> RealArray:
    """Most follow the local response. The others are random, which finds what no local design can do.

    A long row at random is too far from any good one to be worth a descent.
    """
    local = (
        math.ceil(settings.local_share * number) if geometry.count <= settings.longest_random_row else number
    )
    libraries = math.ceil(min(local, max(settings.fewest_libraries, local / settings.starts_per_library)))
    shares = np.array_split(np.arange(local), libraries)
    starts = [
        _local_starts(geometry, cell, len(share), settings, random)
        for cell, share in zip(_cells(geometry, libraries, settings, random), shares, strict=True)
    ]
    if number > local:
        starts.append(_random_starts(geometry, number - local, settings, random))
    return np.vstack(starts)


def shaken_starts(
    geometry: PatchGeometry, points: RealArray, settings: PatchSettings, random: np.random.Generator
) -> RealArray:
    """Good designs with some coordinates drawn afresh, to reach the basins next to theirs."""
    share = settings.redrawn_share * min(1, settings.longest_random_row / geometry.count)
    redrawn = random.random(points.shape) < share
    return np.where(redrawn, _random_starts(geometry, len(points), settings, random), points)


def _cells(
    geometry: PatchGeometry, number: int, settings: PatchSettings, random: np.random.Generator
) -> RealArray:
    """Heights and thicknesses that cover their ranges evenly: a Latin hypercube; (number, coordinate)."""
    lower, upper = (bound[geometry.size :].copy() for bound in geometry.bounds)
    heights = resonant_length(geometry.spec) * np.array(settings.start_heights)
    lower[0], upper[0] = np.clip(np.log(heights), lower[0], upper[0])
    strata = random.permuted(np.tile(np.arange(number), (len(lower), 1)), axis=1).T
    return lower + (upper - lower) * (strata + random.random(strata.shape)) / number


def _random_starts(
    geometry: PatchGeometry, number: int, settings: PatchSettings, random: np.random.Generator
) -> RealArray:
    cells = _cells(geometry, number, settings, random)
    shape = (len(cells), len(geometry.spec.sheets), geometry.count)
    pitch = geometry.period / geometry.count
    lengths = np.exp(cells[:, :1, None]) * _length_shares(shape, random)
    widths, spaces = pitch * random.uniform(0.2, 1.0, shape), pitch * random.uniform(0.03, 0.6, shape)
    return geometry.points(Shapes(lengths, widths, spaces, geometry.period * random.random(shape)), cells)


def _local_starts(
    geometry: PatchGeometry,
    cell: RealArray,
    number: int,
    settings: PatchSettings,
    random: np.random.Generator,
) -> RealArray:
    """Rows on an even pitch. Each place takes the uniform cell whose response best fits the one wanted there.

    To send amplitude A into order n, the surface must scatter A exp(−j n β z) at z. Phases that the targets
    leave open are drawn at random, which makes the starts differ.
    """
    sheets, pitch = len(geometry.spec.sheets), geometry.period / geometry.count
    has_other_polarization = any(
        one.polarization != geometry.spec.polarization for one in geometry.spec.targets
    )
    shape = (settings.library_size * sheets**2, sheets, 1)
    lengths, widths = (
        math.exp(cell[0]) * _length_shares(shape, random),
        pitch * random.uniform(0.2, 0.98, shape),
    )
    if geometry.count > settings.longest_mixed_row and sheets == 1 and not has_other_polarization:
        # Neighbours then differ little, so the local response holds well if one size alone varies, finely.
        shares = 1 - 0.9 * np.linspace(0, 1, settings.fine_library_size)[:, None, None] ** 2
        breadths = np.full(shares.shape, random.uniform(0.88, 0.96))
        along_y, along_z = (shares, breadths) if geometry.spec.polarization == "TE" else (breadths, shares)
        lengths, widths = math.exp(cell[0]) * along_y, pitch * along_z
    uniform = PatchGeometry(geometry.spec, pitch, 1, "metal")
    library = uniform.points(
        Shapes(lengths, widths, pitch - widths, 0 * widths), np.tile(cell, (len(lengths), 1))
    )
    places = pitch * (np.arange(geometry.count) + 0.5 * (geometry.mirror != "metal"))
    illuminations, entries, wanted = _wanted_responses(geometry, places, number, random)
    responses = QuickResponse(uniform, illuminations, entries, settings.search_truncation).values(library)[
        :, 0
    ]
    fits = (wanted @ responses.conj().T).real
    if any(target.absorption for target in geometry.spec.targets):  # otherwise a stronger wave is never worse
        fits -= 0.5 * (np.abs(responses) ** 2).sum(axis=1)
    chosen = fits.argmax(axis=-1)
    lengths, widths = (sizes[chosen, :, 0].swapaxes(1, 2) for sizes in uniform.shapes(library)[:2])
    spaces = pitch - (widths + np.roll(widths, -1, axis=-1)) / 2
    return geometry.points(Shapes(lengths, widths, spaces, places + 0 * widths), np.tile(cell, (number, 1)))


def _length_shares(shape: tuple[int, ...], random: np.random.Generator) -> RealArray:
    """Short patches all do little, so these lean towards long ones."""
    return 1 - 0.8 * random.random(shape) ** 1.7


def _wanted_responses(
    geometry: PatchGeometry, places: RealArray, number: int, random: np.random.Generator
) -> tuple[list[Illumination], list[Entry], ComplexArray]:
    """At the middle of each target's ranges: the uniform cell's entries, and (start, place, entry)."""
    illuminations: list[Illumination] = []
    wanted: dict[Entry, ComplexArray] = {}
    shared_turns: dict[tuple[object, ...], ComplexArray] = {}
    for target in geometry.spec.targets:
        frequency, incidence = ((span.low + span.high) / 2 for span in (target.frequency, target.incidence))
        illumination = Illumination.at_angle(frequency, target.polarization, incidence)
        if illumination not in illuminations:
            illuminations.append(illumination)
        outgoing = outgoing_channel(0, target.side, target.from_below)
        entry = Entry(illuminations.index(illumination), outgoing, incoming_channel(target.from_below))
        turns = np.exp(2j * np.pi * random.random((number, 1)))
        if target.phase is not None and target.plus is None:
            turns[:] = cmath.exp(1j * math.radians(target.phase))
        if geometry.mirror != "none":  # a wave and its mirror image then have one phase
            wave_pair = frequency, target.polarization, target.side, abs(incidence), abs(target.order or 0)
            turns = shared_turns.setdefault(wave_pair, turns)
        power = float(target.phase is not None) if target.power is None else target.power
        wave = math.sqrt(power) * turns * np.exp(-2j * np.pi * (target.order or 0) * places / geometry.period)
        wanted[entry] = wanted.get(entry, 0) + target.weight * wave
    return illuminations, list(wanted), np.stack(list(wanted.values()), axis=-1)
