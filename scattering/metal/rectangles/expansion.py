"""The currents' expansion on all patches: everything that depends on geometry but not on the incidence."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from scattering.constants import ComplexArray, IntArray, RealArray
from scattering.metal.rectangles.basis import AxisBasis, AxisShape
from scattering.metal.rectangles.geometry import Spans, ThinPatches, Variation
from scattering.metal.rectangles.kernels import REACH, gaussian_widths, sheets_in_reach
from scattering.metal.rectangles.moments import gaussian_moments
from scattering.stack import Polarization, Stack, densest_wavenumber

_RESOLVED_FRACTION = 1e-5  # of the smallest gap; the energy left out is about as small
_GOOD_METAL = 3e-3  # the longest film length, over the cell's smaller side, that acts at the very edge alone
# The kinds of function on an axis: g as a charge's density, f, and g as the cross-section of a current.
DENSITY, CURRENT, CROSS_SECTION = range(3)


@dataclass(frozen=True)
class Resolution:
    """The highest polynomial degree, and the edge functions per edge, along E and across it."""

    name: str
    along: tuple[int, int]
    across: tuple[int, int]
    # Whether good metal too gets a function for the flattening of its edge current, as a film always does.
    resolves_flattening: bool = True


ROUGH = Resolution("rough", (1, 1), (1, 1), resolves_flattening=False)
COARSE = Resolution("coarse", (3, 1), (2, 1), resolves_flattening=False)
MEDIUM = Resolution("medium", (3, 2), (3, 2))
FINE = Resolution("fine", (5, 2), (5, 2))
FINEST = Resolution("finest", (7, 3), (6, 3))


@dataclass(frozen=True)
class NearPairs:
    """Every ordered pair of patches within the Gaussians' reach, periodic images along z included."""

    tests: tuple[int, ...]  # increasing
    sources: tuple[int, ...]
    images: tuple[int, ...]  # the source lies this many periods further on


@dataclass(frozen=True, eq=False)
class Axis:
    """The orthonormal functions of every patch along one axis."""

    basis: AxisBasis
    whitening: RealArray  # (patch, function, function of the basis)
    own_moments: RealArray  # (variation, pair, i, j, g or f, t)
    conducting: "Axis | None" = None  # the same on the spans that a current across this axis fills

    def moments(self, kind: int, variation: int) -> RealArray:
        """Shape (pair, i, j, t)."""
        if kind == CROSS_SECTION:
            return (self.conducting or self).moments(DENSITY, variation)
        return self.own_moments[variation, :, :, :, kind]

    def transforms(self, wavenumbers: RealArray, origins: RealArray | float = 0.0) -> list[ComplexArray]:
        """Of each kind, with x measured from each patch's origin; (variation, patch, function, k)."""
        basis = self.basis
        # f's transform is g's over k, so step just off k = 0.
        k = np.where(np.abs(wavenumbers) * basis.pitch < 1e-6, 1e-6 / basis.pitch, wavenumbers)
        densities = (self.whitening @ basis.about_centre(k).view(np.float64)).view(complex)
        densities *= np.exp(1j * (basis.centre - origins)[:, None, None] * wavenumbers)
        kinds = [densities, densities * (1j / k)]
        if basis.shape.has_first:  # it is a density or a current, not both
            kinds[DENSITY if basis.shape.uniform_current else CURRENT][:, :, 0] = 0
        return [
            *kinds,
            self.conducting.transforms(wavenumbers, origins)[DENSITY] if self.conducting else densities,
        ]


@dataclass(frozen=True, eq=False)
class Expansion:
    """Patch p carries J_y = Σ g_a(z) f_b(y) and J_z = Σ f_a(z) g_b(y), each with the charge g_a(z) g_b(y)."""

    patches: ThinPatches
    widths: RealArray  # of the Gaussians
    pairs: NearPairs
    z: Axis
    y: Axis
    slots: IntArray  # of each unknown of a patch, in the flattened (J_y or J_z, a, b)
    active: np.ndarray  # (patch, unknown): strips and patches have different ones

    @property
    def varied(self) -> list[tuple[int, int]]:
        """Where each variation stands on the z and the y axis; those along z come first."""
        along_z, along_y = (range(1, len(axis.own_moments)) for axis in (self.z, self.y))
        return [(index, 0) for index in along_z] + [(0, index) for index in along_y]

    @cached_property
    def pair_indices(self) -> IntArray:
        """Tests, sources and images."""
        return np.array([self.pairs.tests, self.pairs.sources, self.pairs.images])


def axis_shapes(
    patches: ThinPatches, polarization: Polarization, resolution: Resolution, film_length: float
) -> tuple[AxisShape, AxisShape]:
    """Along z and y. Within `film_length` of an edge, the metal's impedance outweighs its inductance."""
    resolved = resolution.resolves_flattening or film_length > _GOOD_METAL * min(
        patches.pitch, patches.height
    )
    # A power of two, so that a frequency sweep can reuse the moments.
    film = 2.0 ** round(math.log2(film_length)) if film_length and resolved else 0.0
    film_z, film_y = min(film, patches.pitch / 100), min(film, patches.height / 100)
    unbroken = np.array(patches.along_y.length) >= patches.height
    if polarization == "TE":
        along_y = AxisShape(*resolution.along, "odd", bool(unbroken.any()), film_y)
        return AxisShape(*resolution.across, film_length=film_z), along_y
    along_z = AxisShape(*resolution.along, film_length=film_z)
    if unbroken.all():
        return along_z, AxisShape(0, 0, "even")
    return along_z, AxisShape(*resolution.across, "even", film_length=film_y)


def expand(
    patches: ThinPatches,
    stack: Stack,
    frequency: float,
    shapes: tuple[AxisShape, AxisShape],
    variations_z: tuple[Variation, ...] = (),
    variations_y: tuple[Variation, ...] = (),
) -> Expansion:
    along_z, along_y = patches.along_z, patches.along_y
    # Gaussians reach only the nearest patches, and the cutoff clears every guided wave. The last bound is
    # rounded down to a power of two, so that a frequency sweep can reuse the moments.
    guided = 2.0 ** math.floor(math.log2(0.8 / densest_wavenumber(stack, frequency)))
    largest = min(patches.pitch / REACH, patches.height / REACH, guided)
    smallest = min(
        min(spans.length + spans.clearance_below + spans.clearance_above) for spans in (along_z, along_y)
    )
    widths = gaussian_widths(largest, _RESOLVED_FRACTION * 10.0 ** round(math.log10(smallest)))
    pairs, key = _near_pairs(patches, stack, largest), tuple(widths)
    across_z, across_y = (
        (patches.conducting, None) if shapes[1].parity == "odd" else (None, patches.conducting)
    )
    z = _axis_z(along_z, across_z, variations_z, shapes[0], patches.pitch, pairs, key, patches.period, False)
    y = _axis_y(along_y, across_y, variations_y, shapes[1], patches.height, pairs, key, patches.height, True)
    active = _active(z.basis, y.basis, np.array(along_y.length) >= patches.height)
    slots = np.flatnonzero(active.any(axis=0))
    return Expansion(patches, widths, pairs, z, y, slots, active[:, slots])


def _active(z: AxisBasis, y: AxisBasis, unbroken: np.ndarray) -> np.ndarray:
    """Which of (J_y or J_z, a, b) each patch has."""
    first = (np.arange(y.count) == 0) & y.shape.has_first
    exists = ~unbroken[:, None] | (np.arange(y.count) < y.polynomials)  # a strip has no edges along y
    flows_along_y = exists & (~first | (y.shape.uniform_current & unbroken[:, None]))
    flows_along_z = exists & ~(first & y.shape.uniform_current)
    return np.hstack(
        [np.tile(flows_along_y, z.count), np.zeros_like(exists), np.tile(flows_along_z, z.count - 1)]
    )


def _near_pairs(patches: ThinPatches, stack: Stack, largest_width: float) -> NearPairs:
    centre, length = np.array(patches.along_z.centre), np.array(patches.along_z.length)
    reach, sheets = 0.9 * REACH * largest_width, patches.sheets
    most = 2 + math.ceil(np.ptp(centre) / patches.period)
    places = (centre + patches.period * np.arange(-most, most + 1)[:, None]).ravel()
    order = np.argsort(places)
    first, last = np.searchsorted(places[order], centre + np.array([[-1], [1]]) * (length.max() + 2 * reach))
    tests = np.repeat(np.arange(len(centre)), last - first)
    images, sources = np.divmod(order[np.concatenate(list(map(np.arange, first, last)))], len(centre))
    images -= most
    distance = np.abs(centre[sources] - centre[tests] + images * patches.period)
    near = distance - 0.5 * (length[tests] + length[sources]) < reach
    near &= sheets_in_reach(stack, largest_width)[sheets[tests], sheets[sources]]
    return NearPairs(*(tuple(values[near].tolist()) for values in (tests, sources, images)))


def _axis(
    spans: Spans,
    conducting: Spans | None,
    variations: tuple[Variation, ...],
    shape: AxisShape,
    pitch: float,
    pairs: NearPairs,
    widths: tuple[float, ...],
    lattice: float,
    sum_images: bool,
) -> Axis:
    basis = AxisBasis(spans, variations, shape, pitch, widths[-1])
    tests, sources, images = np.array(pairs.tests), np.array(pairs.sources), np.array(pairs.images)
    steps = np.array([[-1, 0, 1]]) if sum_images else images[:, None]
    offsets = (basis.centre[sources] - basis.centre[tests])[:, None] + lattice * steps
    # A pair's values are its reverse's, transposed. That this holds exactly is what conserves energy.
    reverse = _reversed(pairs)
    leading = np.arange(len(tests)) <= reverse
    needed = leading | bool(variations)
    moments = np.zeros((1 + len(variations), len(tests), basis.count, basis.count, 2, len(widths)))
    moments[:, needed] = gaussian_moments(
        basis, tests[needed], sources[needed], offsets[needed], np.array(widths)
    )
    moments[0, ~leading] = moments[0, reverse[~leading]].swapaxes(1, 2)
    moments[0] = 0.5 * (moments[0] + moments[0, reverse].swapaxes(1, 2))

    own = np.flatnonzero((tests == sources) & (images == 0))
    whitening = _whitening(moments[0, own, :, :, DENSITY] @ np.array(widths), shape.has_first)
    if shape.has_first:
        unused = DENSITY if shape.uniform_current else CURRENT
        moments[:, :, 0, :, unused] = moments[:, :, :, 0, unused] = 0
    half = whitening[tests] @ moments.reshape(*moments.shape[:3], -1)
    whitened = whitening[sources, None] @ half.reshape(*moments.shape[:4], -1)
    broader = None
    if conducting:
        broader = _axis(conducting, None, variations, shape, pitch, pairs, widths, lattice, sum_images)
    return Axis(basis, whitening, whitened.reshape(moments.shape), broader)


# Retuning changes one axis only, and a sweep neither.
_axis_z, _axis_y = lru_cache(maxsize=4)(_axis), lru_cache(maxsize=4)(_axis)


def _reversed(pairs: NearPairs) -> IntArray:
    triples = list(zip(pairs.tests, pairs.sources, pairs.images, strict=True))
    place = {triple: index for index, triple in enumerate(triples)}
    return np.array([place[source, test, -image] for test, source, image in triples])


def _whitening(gram: RealArray, has_first: bool) -> RealArray:
    """Triangular recombination into orthonormal functions; the first stays as it is, with its mean."""
    if has_first:
        gram[:, 0, 1:] = gram[:, 1:, 0] = 0
        gram[:, 0, 0] = 1
    diagonal = np.einsum("pii->pi", gram)
    diagonal *= 1 + 1e-9
    return np.linalg.inv(np.linalg.cholesky(gram))
