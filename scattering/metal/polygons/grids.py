"""Chebyshev grids over an island, on which its currents meet every field that is smooth."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy import sparse

from scattering.constants import ComplexArray, RealArray
from scattering.metal.polygons.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Grid:
    """Point sources that act on fields up to some wavenumber as an island's currents do."""

    z: RealArray
    y: RealArray
    sources: RealArray  # (divergence, J_z or J_y; z; y; current)

    @property
    def points(self) -> ComplexArray:
        return (self.z[:, None] + 1j * self.y).ravel()

    def transforms(self, along_z: RealArray, along_y: RealArray) -> ComplexArray:
        """∫ source × exp(+j k·r), as (divergence, J_z or J_y; k_z; k_y; current)."""
        turns = np.outer(along_y, self.y)
        partial = np.cos(turns) @ self.sources + 1j * (np.sin(turns) @ self.sources)
        whole = np.exp(1j * np.outer(along_z, self.z)) @ partial.reshape(3, len(self.z), -1)
        return whole.reshape(3, len(along_z), len(along_y), -1)


def grid_of(mesh: Mesh, half_size: RealArray, sources: RealArray, wavenumber: float) -> Grid:
    """`sources` are the integrals over the elements, (divergence, J_z or J_y; element; current)."""
    counts = [math.ceil(0.9 * wavenumber * half) + 6 for half in half_size]
    nodes = [chebpts1(count) for count in counts]
    to_nodes = [np.linalg.inv(chebvander(places, len(places) - 1)) for places in nodes]
    means = to_nodes[0].T @ polynomial_means(mesh, half_size, counts, 3 / wavenumber) @ to_nodes[1]
    on_grid = means.reshape(len(means), -1).T @ sources
    return Grid(nodes[0] * half_size[0], nodes[1] * half_size[1], on_grid.reshape(3, *counts, -1))


def polynomial_means(mesh: Mesh, half_size: RealArray, counts: list[int], spacing: float) -> RealArray:
    """The means of T_i(z) T_j(y) over each element, as (element, i, j)."""
    owners, points, shares = mesh.quadrature(spacing, least=2)
    along_z = chebvander(points.real / half_size[0], counts[0] - 1)
    along_y = np.ascontiguousarray(chebvander(points.imag / half_size[1], counts[1] - 1))
    places = np.arange(len(owners)), np.searchsorted(owners, np.arange(len(mesh.elements) + 1))
    return np.stack([sparse.csr_array((shares * factor, *places)) @ along_y for factor in along_z.T], axis=1)
