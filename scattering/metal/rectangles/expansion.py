"""The currents' expansion on all patches: everything that depends on geometry but not on the incidence."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from scattering.constants import VACUUM_PERMEABILITY, ComplexArray, IntArray, RealArray
from scattering.metal.rectangles.basis import AxisBasis, AxisShape
from scattering.metal.rectangles.geometry import Patches, Spans, Variation
from scattering.metal.rectangles.kernels import REACH, gaussian_widths, sheets_in_reach
from scattering.metal.rectangles.moments import gaussian_moments
from scattering.stack import Polarization, vacuum_wavenumber

_RESOLVED_FRACTION = 1e-5  # of the smallest gap; the energy left out is about as small
_PATCHES_PER_REACH = 25  # a longer reach shortens the Floquet sum, whose cost leads in a long row


@dataclass(frozen=True)
class Resolution:
    """The highest polynomial degree, and the edge functions per edge, along E and across it."""

    name: str
    along: tuple[int, int]
    across: tuple[int, int]


ROUGH = Resolution("rough", (1, 1), (1, 1))
COARSE = Resolution("coarse", (3, 1), (2, 1))
MEDIUM = Resolution("medium", (3, 2), (3, 2))
FINE = Resolution("fine", (5, 2), (5, 2))
FINEST = Resolution("finest", (7, 3), (6, 3))


@dataclass(frozen=True)
class Pairs:
    """Every ordered pair of patches within the Gaussians' reach, periodic images along z included."""

    tests: tuple[int, ...]
    sources: tuple[int, ...]
    images: tuple[int, ...]  # the source lies this many periods further on
    widths: tuple[int, ...]  # how many of the Gaussians, from the widest, bridge the pair


@dataclass(frozen=True, eq=False)
class Axis:
    basis: AxisBasis
    whitening: RealArray  # (patch, function, function)
    moments: RealArray  # (g or f, variation, pair, t, i, j)

    def transforms(self, wavenumbers: RealArray) -> ComplexArray:
        """Shape (g or f, variation, patch, function, k)."""
        shift = np.exp(1j * self.basis.centre[:, None, None] * wavenumbers)
        return (self.whitening @ self.basis.about_centre(wavenumbers).view(np.float64)).view(complex) * shift


@dataclass(frozen=True, eq=False)
class Expansion:
    """Patch p carries J_y = Σ g_a(z) f_b(y) and J_z = Σ f_a(z) g_b(y), whose charges are both g_a(z) g_b(y).

    Its unknowns are those of J_y in the order (a, b), then those of J_z without a = 0.
    """

    patches: Patches
    widths: RealArray  # of the Gaussians
    pairs: Pairs
    z: Axis
    y: Axis
    varied: tuple[tuple[int | None, int | None], ...]  # where each variation stands on the z and the y axis
    charged: np.ndarray  # (a, b) flattened: False where J_y is a strip's uniform current
    active: np.ndarray  # (patch, unknown)


def expand(
    patches: Patches,
    frequency: float,
    polarization: Polarization,
    resolution: Resolution,
    variations: tuple[Variation, ...] = (),
) -> Expansion:
    along_z, along_y = patches.along_z, patches.along_y
    unbroken = np.array(along_y.length) >= patches.height
    count = np.bincount(patches.sheets).max()
    pitch = patches.period / count
    densest = math.sqrt(max([1.0] + [slab.permittivity for slab in patches.stack.slabs]))
    # Gaussians reach only the nearest patches, and the cutoff clears every guided wave. The last bound is
    # rounded down to a power of two, so that a frequency sweep can reuse the moments.
    guided = 2.0 ** math.floor(math.log2(0.8 / (densest * vacuum_wavenumber(frequency))))
    largest = min(max(1, count // _PATCHES_PER_REACH) * pitch / REACH, patches.height / REACH, guided)
    smallest = min(
        min(spans.length + spans.clearance_below + spans.clearance_above) for spans in (along_z, along_y)
    )
    finest = _RESOLVED_FRACTION * 10.0 ** round(math.log10(smallest))
    widths = gaussian_widths(largest, finest)
    pairs = _near_pairs(patches, widths)

    shape_z, shape_y = _shapes(patches, frequency, polarization, resolution, unbroken)
    rates_z = tuple(variation.along_z for variation in variations if variation.along_z)
    rates_y = tuple(variation.along_y for variation in variations if variation.along_y)
    widths_key = tuple(widths)
    z = _axis_z(along_z, rates_z, shape_z, pitch, pairs, widths_key, patches.period, False)
    y = _axis_y(along_y, rates_y, shape_y, patches.height, pairs, widths_key, patches.height, True)
    varied = tuple(
        (
            1 + rates_z.index(variation.along_z) if variation.along_z else None,
            1 + rates_y.index(variation.along_y) if variation.along_y else None,
        )
        for variation in variations
    )
    return Expansion(patches, widths, pairs, z, y, varied, *_unknowns(z.basis, y.basis, unbroken))


def _shapes(
    patches: Patches,
    frequency: float,
    polarization: Polarization,
    resolution: Resolution,
    unbroken: np.ndarray,
) -> tuple[AxisShape, AxisShape]:
    # Where the film's resistance equals the inductance of the edge current; a power of two, as above.
    film = abs(patches.conductor.impedance(frequency)) / (2 * math.pi * frequency * VACUUM_PERMEABILITY)
    film = 2.0 ** round(math.log2(film)) if film else 0.0
    film_z = min(film, patches.period / np.bincount(patches.sheets).max() / 100)
    film_y = min(film, patches.height / 100)
    if polarization == "TE":
        along_y = AxisShape(*resolution.along, "odd", bool(unbroken.any()), film_y)
        return AxisShape(*resolution.across, film_length=film_z), along_y
    along_z = AxisShape(*resolution.along, film_length=film_z)
    if unbroken.all():
        return along_z, AxisShape(0, 0, "even")
    return along_z, AxisShape(*resolution.across, "even", film_length=film_y)


def _unknowns(z: AxisBasis, y: AxisBasis, unbroken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = (np.arange(y.count) == 0) & y.has_first
    exists = ~unbroken[:, None] | (np.arange(y.count) < y.polynomials)  # a strip has no edges along y
    odd = y.shape.parity == "odd"
    flows_along_y = exists & (~first | (odd & unbroken[:, None]))
    flows_along_z = exists & ~(first & odd)
    active = np.hstack([np.tile(flows_along_y, z.count), np.tile(flows_along_z, z.count - 1)])
    return np.tile(~first, z.count), active


def _near_pairs(patches: Patches, widths: RealArray) -> Pairs:
    centre, length = np.array(patches.along_z.centre), np.array(patches.along_z.length)
    images = np.arange(-2, 3)
    distance = np.abs(centre[None, :, None] + images * patches.period - centre[:, None, None])
    clearance = distance - 0.5 * (length + length[:, None])[..., None]
    near = clearance < 0.9 * REACH * widths[0]
    near &= sheets_in_reach(patches.stack, widths[0])[np.ix_(patches.sheets, patches.sheets)][..., None]
    tests, sources, image = np.nonzero(near & near.transpose(1, 0, 2)[..., ::-1])
    # Pairs that stand apart share one count, so that they are integrated together.
    apart = clearance[tests, sources, image] > 0
    nearest = clearance[tests, sources, image][apart].min(initial=math.inf)
    bridging = np.where(apart, max(1, int((1.3 * REACH * widths > nearest).sum())), len(widths))
    return Pairs(*(tuple(values.tolist()) for values in (tests, sources, images[image], bridging)))


def _axis(
    spans: Spans,
    rates: tuple[Spans, ...],
    shape: AxisShape,
    pitch: float,
    pairs: Pairs,
    widths: tuple[float, ...],
    lattice: float,
    sum_images: bool,
) -> Axis:
    basis = AxisBasis(spans, rates, shape, pitch, widths[-1])
    tests, sources, images = np.array(pairs.tests), np.array(pairs.sources), np.array(pairs.images)
    steps = np.array([[-1, 0, 1]]) if sum_images else images[:, None]
    offsets = (basis.centre[sources] - basis.centre[tests])[:, None] + lattice * steps
    moments = gaussian_moments(basis, tests, sources, offsets, np.array(widths), np.array(pairs.widths))
    # Exact symmetry is what conserves energy; quadrature alone leaves it at 1e-6.
    moments[:, 0] = 0.5 * (moments[:, 0] + moments[:, 0, _reversed(pairs)].swapaxes(-1, -2))

    own = np.flatnonzero((tests == sources) & (images == 0))
    whitening = _whitening(np.tensordot(np.array(widths), moments[0, 0, own], axes=(0, 1)), basis.has_first)
    both_sides = np.einsum("pai,pbj->pijab", whitening[tests], whitening[sources])
    flat = moments.reshape(*moments.shape[:4], -1)
    whitened = flat @ both_sides.reshape(len(tests), flat.shape[-1], -1)
    return Axis(basis, whitening, whitened.reshape(moments.shape))


# Retuning changes one axis only, and a sweep neither.
_axis_z, _axis_y = lru_cache(maxsize=4)(_axis), lru_cache(maxsize=3)(_axis)


def _reversed(pairs: Pairs) -> IntArray:
    triples = list(zip(pairs.tests, pairs.sources, pairs.images, strict=True))
    place = {triple: index for index, triple in enumerate(triples)}
    return np.array([place[source, test, -image] for test, source, image in triples])


def _whitening(gram: RealArray, has_first: bool) -> RealArray:
    """Triangular recombination into orthonormal functions; the first keeps its mean to itself."""
    if has_first:
        gram[:, 0, 1:] = gram[:, 1:, 0] = 0
    diagonal = np.einsum("pii->pi", gram)
    diagonal *= 1 + 1e-9
    return np.linalg.inv(np.linalg.cholesky(gram))
