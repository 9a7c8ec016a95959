"""The reduced equations at one frequency and angle: short-range blocks plus the Floquet sum."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from scattering.channels import Illumination, Ports
from scattering.constants import ComplexArray, IntArray
from scattering.metal.polygons.kernels import kernel_factors
from scattering.metal.polygons.plan import Plan
from scattering.metal.polygons.reduction import Reduction
from scattering.stack import plane_impedances

# Below this k times the cell's size, an order's charge is rounding noise and its current is used instead.
_UNIFORM = 1e-5


@dataclass(frozen=True, eq=False)
class Solution:
    matrix: ComplexArray  # S
    orders: IntArray  # along z
    spectrum: (
        ComplexArray  # the mean current of each order with order_y = 0, (TE or TM, sheet, order, incoming)
    )
    amplitudes: list[ComplexArray]  # for each island, (current, incoming)


class System:
    def __init__(self, plan: Plan, reduction: Reduction, illumination: Illumination) -> None:
        self._plan, self._reduction, self._illumination = plan, reduction, illumination
        lattice = self._lattice = plan.lattice
        self._shapes = [reduction.shapes[shape] for shape in lattice.shape_of]
        self._bloch = np.array([illumination.tangential_wavenumber, illumination.wavenumber_y])
        self._phases = [
            np.exp(1j * (shape.mesh.seam_shifts() * lattice.cell) @ self._bloch) for shape in self._shapes
        ]
        ends = np.cumsum(
            [0]
            + [
                len(shape.gram) - len(phases)
                for shape, phases in zip(self._shapes, self._phases, strict=True)
            ]
        )
        self._spans = [slice(start, end) for start, end in pairwise(ends)]
        firsts = np.searchsorted(
            [island.sheet for island in lattice.islands], np.arange(len(lattice.sheets) + 1)
        )
        self._sheets = [slice(ends[first], ends[last]) for first, last in pairwise(firsts)]
        self.unknowns = int(ends[-1])

        cutoff = plan.cutoff(illumination.frequency)
        steps = 2 * math.pi / lattice.cell
        self._orders, orders_y = (
            np.arange(math.ceil((-cutoff - k) / step), math.floor((cutoff - k) / step) + 1)
            for k, step in zip(self._bloch, steps, strict=True)
        )
        self._along = (
            illumination.wavenumbers(lattice.cell[0], self._orders),
            illumination.wavenumbers_y(lattice.cell[1], orders_y),
        )
        self._inside = np.nonzero(np.hypot(self._along[0][:, None], self._along[1]) <= cutoff)
        self._harmonics = np.stack([self._orders[self._inside[0]], orders_y[self._inside[1]]], axis=1)
        self._wavevectors = np.stack(
            [self._along[0][self._inside[0]], self._along[1][self._inside[1]]], axis=1
        )

    def solve(self, ports: Ports) -> Solution:
        transforms, area = self._transforms(), self._lattice.cell.prod()
        matrix = self._short_range()
        self._add_floquet_sum(matrix, transforms)
        harmonic = {tuple(orders): number for number, orders in enumerate(self._harmonics.tolist())}
        radiated = transforms[
            1 - ports.transverse_electric,
            [harmonic[channel.order, channel.order_y] for channel in ports.channels],
        ]
        coupling = np.repeat(ports.coupling.T, [span.stop - span.start for span in self._sheets], axis=1)
        factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
        currents = lu_solve(factors, (coupling * radiated.conj()).T, trans=1, check_finite=False)

        in_plane = self._harmonics[:, 1] == 0
        spectrum = np.stack([transforms[:, in_plane, span] @ currents[span] for span in self._sheets], axis=1)
        amplitudes = [
            np.vstack([-phases[:, None] * currents[span][: len(phases)], currents[span]])
            for span, phases in zip(self._spans, self._phases, strict=True)
        ]
        return Solution(
            ports.background - (coupling * radiated) @ currents / (2 * area),
            self._harmonics[in_plane, 0],
            spectrum / area,
            amplitudes,
        )

    def _joined(self, values: ComplexArray, island: int) -> ComplexArray:
        """Merge the last axis's currents on both sides of each seam: what leaves enters the next cell."""
        phases = self._phases[island]
        if not len(phases):
            return values
        joined = values[..., len(phases) :].astype(complex)
        joined[..., : len(phases)] -= phases * values[..., : len(phases)]
        return joined

    def _transforms(self) -> ComplexArray:
        """∫ J exp(+j k·r) along each order's TE and TM field, as (TE or TM, order, unknown)."""
        wavevectors = self._wavevectors
        axes = self._illumination.plane_axes(*wavevectors.T)
        along = (axes * wavevectors).sum(axis=1)
        uniform = np.abs(along) * self._lattice.cell.max() < _UNIFORM
        by_shape = []
        for shape in self._reduction.shapes:
            divergence, along_z, along_y = shape.grid.transforms(*self._along)[
                :, self._inside[0], self._inside[1]
            ]
            # The TM part comes from the charge, so that loops have exactly none.
            parallel = divergence * (1j / np.where(uniform, 1, along))[:, None]
            parallel[uniform] = axes[uniform, :1] * along_z[uniform] + axes[uniform, 1:] * along_y[uniform]
            by_shape.append(np.array([axes[:, :1] * along_y - axes[:, 1:] * along_z, parallel]))
        transforms = np.empty((2, len(axes), self.unknowns), dtype=complex)
        for number, (island, kind) in enumerate(
            zip(self._lattice.islands, self._lattice.shape_of, strict=True)
        ):
            transforms[..., self._spans[number]] = (
                self._joined(by_shape[kind], number) * np.exp(1j * wavevectors @ island.centre)[:, None]
            )
        return transforms

    def _short_range(self) -> ComplexArray:
        lattice, frequency = self._lattice, self._illumination.frequency
        factors = kernel_factors(lattice.stack, frequency)
        sums: dict[tuple[int, int], ComplexArray] = {}
        for link, (charge, current) in zip(self._plan.links, self._reduction.blocks, strict=True):
            sheet, other = lattice.shapes[link.test].sheet, lattice.shapes[link.source].sheet
            block = factors[0, sheet, other] * charge + factors[1, sheet, other] * current
            if link.to_itself:
                block += (
                    lattice.sheets[sheet].conductor.impedance(frequency)
                    * self._reduction.shapes[link.test].gram
                )
            phases = np.exp(-1j * (link.pairs[:, 2:] * lattice.cell) @ self._bloch)
            for (test, source), phase in zip(link.pairs[:, :2].tolist(), phases, strict=True):
                sums[test, source] = sums.get((test, source), 0) + phase * block
                if not link.to_itself:
                    sums[source, test] = sums.get((source, test), 0) + phase.conjugate() * block.T
        matrix = np.zeros((self.unknowns, self.unknowns), dtype=complex)
        for (test, source), block in sums.items():
            matrix[self._spans[test], self._spans[source]] = (
                self._joined(self._joined(block, source).conj().T, test).conj().T
            )
        return matrix

    def _add_floquet_sum(self, matrix: ComplexArray, transforms: ComplexArray) -> None:
        stack, frequency = self._lattice.stack, self._illumination.frequency
        wavenumbers = np.linalg.norm(self._wavevectors, axis=1)
        impedances = np.array(
            [
                plane_impedances(stack, frequency, kind, wavenumbers, stack.sheet_planes)
                for kind in ("TE", "TM")
            ]
        )
        factors = kernel_factors(stack, frequency)
        flat = transforms.reshape(-1, self.unknowns)
        for sheet, rows in enumerate(self._sheets):
            for other, columns in enumerate(self._sheets):
                charge, current = factors[:, sheet, other, None] * self._plan.sheet_kernel(
                    sheet, other
                ).short_range_spectrum(wavenumbers)
                remainder = impedances[:, sheet, other] - [current, current + wavenumbers**2 * charge]
                matrix[rows, columns] += (
                    flat[:, rows].conj().T * (remainder.ravel() / self._lattice.cell.prod())
                ) @ flat[:, columns]
