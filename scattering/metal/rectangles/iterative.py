"""GMRES with a two-level preconditioner, whose cost grows about as the number of patches.

The first level solves each sheet's chain of patches with nearest neighbours alone, which settles the edges.
The second is Z itself between a few smooth currents on every patch, which carries the waves along the row.
"""

import math

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from scattering.constants import VACUUM_IMPEDANCE, ComplexArray, IntArray
from scattering.metal.rectangles.geometry import previous_patches
from scattering.metal.rectangles.linear import CyclicChain, block_gmres
from scattering.metal.rectangles.system import TERMS, System, Term
from scattering.metal.rectangles.transforms import GriddedTransform

_TOLERANCE = 3e-5  # of the residual; S is then right to about 1e-6
_WAVES_AT_ONCE = 12
_LARGEST_IMPEDANCE = 3 * VACUUM_IMPEDANCE  # bounds the first level at a grazing order or a guided wave
_PROBE_NEPERS = 3.0  # by which a harmonic along y decays halfway to the next probed patch
_FEWEST_PROBES = 4


class IterativeSolver:
    def __init__(self, system: System[GriddedTransform], driven: Term, k0: float, densest: float) -> None:
        """An incident wave excites the `driven` term. No wave is guided beyond the wavenumber `densest`."""
        self._system, self.converged = system, True
        self._members = system.expansion.patches.members
        diagonal, below, above = _neighbour_blocks(system, k0)
        # Loop currents and charges differ by orders of magnitude, so residuals are scaled by the diagonal.
        self._scale = np.abs(np.einsum("pii->pi", diagonal))[..., None] ** -0.5
        self._chains = [CyclicChain(diagonal[part], below[part], above[part]) for part in self._members]
        responses = self._locally(system.test({driven: _smooth_fields(system)}), adjoint=False)
        active = system.expansion.active[..., None]
        self._smooth = np.linalg.qr(responses / self._scale)[0] * self._scale * active
        self._testing = self._smooth.conj().swapaxes(1, 2)
        matrix = _smooth_matrix(system, self._smooth, densest)
        self._factors = lu_factor(matrix, overwrite_a=True, check_finite=False)

    def solve(self, fields: ComplexArray, adjoint: bool = False) -> ComplexArray:
        """The currents that make these tested fields under Z, or under Zᴴ."""

        def step(scaled: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
            active = self._system.expansion.active[..., None]
            currents = self._precondition(
                scaled.reshape(*fields.shape[:2], -1) * active / self._scale, adjoint
            )
            tested = self._scale * self._system.apply(currents, adjoint)
            return currents.reshape(scaled.shape), tested.reshape(scaled.shape)

        right = (self._scale * fields).reshape(-1, fields.shape[-1])
        parts = []
        for waves in np.array_split(right, math.ceil(right.shape[1] / _WAVES_AT_ONCE), axis=1):
            currents, converged = block_gmres(step, waves, _TOLERANCE)
            parts.append(currents)
            self.converged &= converged
        return np.hstack(parts).reshape(fields.shape)

    def _precondition(self, fields: ComplexArray, adjoint: bool) -> ComplexArray:
        currents = self._locally(fields, adjoint)
        left = self._testing @ (fields - self._system.apply(currents, adjoint))
        amounts = lu_solve(self._factors, left.reshape(-1, left.shape[-1]), 2 * adjoint, check_finite=False)
        return currents + self._smooth @ amounts.reshape(left.shape)

    def _locally(self, fields: ComplexArray, adjoint: bool) -> ComplexArray:
        parts = zip(self._chains, self._members, strict=True)
        if adjoint:
            return np.concatenate([chain.solve(fields[part].conj(), True) for chain, part in parts]).conj()
        return np.concatenate([chain.solve(fields[part]) for chain, part in parts])


def _neighbour_blocks(system: System[GriddedTransform], k0: float) -> ComplexArray:
    """Each patch's block of Z with itself, and the Gaussians' with the previous patch and with the next."""
    patches, active = system.expansion.patches, system.expansion.active
    everyone = np.arange(len(active))
    largest = _LARGEST_IMPEDANCE / (patches.period * patches.height) * np.array([1, k0**-2])
    terms = []
    for term in TERMS:
        sums = []
        for sheet, members in enumerate(patches.members):
            kernel = system.remainder[term.kernel, sheet, sheet]
            bounded = kernel / np.maximum(1, np.abs(kernel) / largest[term.kernel])
            sums.append(system.transform.self_coupling(term.kind_z, members, bounded))
        along_z, modes = np.concatenate(sums), system.modes[term.kind_y, 0].swapaxes(1, 2)
        along_y = (modes[..., None] * modes[:, :, None]).reshape(*modes.shape[:2], -1)
        terms.append(along_z.reshape(len(active), -1, modes.shape[1]) @ along_y)
    blocks = np.zeros((3, *active.shape, active.shape[1]), dtype=complex)
    blocks[0] = system.masked(system.blocks(terms), everyone, everyone)
    np.einsum("pii->pi", blocks[0])[~active] = 1
    previous = previous_patches(patches.counts)
    for pair, (test, source) in enumerate(zip(system.tests.tolist(), system.sources.tolist(), strict=True)):
        if source in (neighbours := [test, previous[test]]) or previous[source] == test:
            place = neighbours.index(source) if source in neighbours else 2
            blocks[place, test] += system.bloch[pair] * system.near_blocks[pair]
    return blocks


def _smooth_fields(system: System[GriddedTransform]) -> ComplexArray:
    """A uniform field, and two that turn by a quarter of a cycle from patch to patch, one each way."""
    counts, orders = system.expansion.patches.counts, len(system.kernels.harmonics.orders)
    fields = np.zeros((len(counts), orders, 1, 3), dtype=complex)
    for sheet, count in enumerate(counts):
        fields[sheet, orders // 2 + math.ceil(count / 4) * np.arange(-1, 2), 0, np.arange(3)] = 1
    return fields


def _smooth_matrix(system: System[GriddedTransform], currents: ComplexArray, densest: float) -> ComplexArray:
    """Z between the columns of `currents` on all patches, each on its own.

    Harmonics that may travel along z are summed in full. The others die out within a few patches, so one
    product with Z serves many patches that stand far apart, and each response is put down to the nearest.
    """
    patches, along_y = system.expansion.patches, system.kernels.harmonics.along_y[system.mode_orders]
    count, _, columns = currents.shape
    travels = along_y < 1.3 * densest
    matrix = np.zeros((count * columns, count * columns), dtype=complex)
    for term, amplitudes in system.amplitudes(currents).items():
        modes = system.modes[term.kind_y, 0]
        for mode in np.flatnonzero(travels & (np.abs(modes).max(axis=(0, 1)) > 1e-6 * np.abs(modes).max())):
            by_mode = np.einsum("pabc,pb->pac", amplitudes, modes[..., mode])
            matrix += system.transform.coupling(
                term.kind_z, by_mode, system.remainder[term.kernel, ..., mode]
            )

    decay = math.sqrt(along_y[~travels].min() ** 2 - densest**2)
    blocks, testing = matrix.reshape(count, columns, count, columns), currents.conj().swapaxes(1, 2)
    centres, everyone = np.array(patches.along_z.centre), np.arange(count)
    groups = _probed_together(patches.counts, patches.period * decay / (2 * _PROBE_NEPERS))
    for batch in np.array_split(np.arange(len(groups)), math.ceil(len(groups) * columns / _WAVES_AT_ONCE)):
        probes = np.concatenate(
            [currents * np.isin(everyone, groups[one])[:, None, None] for one in batch], axis=2
        )
        fields = system.fields(probes)
        for field in fields.values():
            field[:, :, travels] = 0
        responses = np.split(testing @ (system.test(fields) + system.near(probes)), len(batch), axis=2)
        for one, response in zip(batch, responses, strict=True):
            cycles = (centres[:, None] - centres[groups[one]]) / patches.period
            blocks[everyone, :, groups[one][np.abs(cycles - np.rint(cycles)).argmin(axis=1)]] += response
    return matrix


def _probed_together(counts: tuple[int, ...], most: float) -> list[IntArray]:
    """Groups of at most `most` patches each, evenly spread over one sheet."""
    groups, first = [], 0
    for count in counts:
        runs = np.array_split(np.arange(count), max(1, min(int(most), count // _FEWEST_PROBES)))
        places = np.concatenate([np.arange(len(run)) for run in runs])
        groups += [first + np.flatnonzero(places == place) for place in range(len(runs[0]))]
        first += count
    return groups
