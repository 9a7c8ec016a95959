"""Bilinear finite elements on the cross-section of thick strips on a grounded slab, to check thin models by.

Half a period is meshed, from the middle of the slot (z = 0) to the middle of the strip. The slab lies between
x = −depth and 0, and the metal between 0 and its thickness. The grid crowds towards the metal's corners.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import pipeline
from scattering.stack import vacuum_wavenumber


def _crowded(start, stop, count):
    return start + (stop - start) * np.linspace(0, 1, count + 1) ** 4


def _line(nodes, within):
    """Stiffness and mass of the intervals whose middles are `within`."""
    lengths, chosen = np.diff(nodes), within((nodes[1:] + nodes[:-1]) / 2)
    first, second = (sparse.eye(len(lengths), len(nodes), shift) for shift in (0, 1))
    difference, total = second - first, second + first
    stiffness = difference.T @ sparse.diags(chosen / lengths) @ difference
    weights = sparse.diags(chosen * lengths)
    return stiffness, total.T @ weights @ total / 4 + difference.T @ weights @ difference / 12


@dataclass
class CrossSection:
    gap: float
    width: float
    thickness: float
    depth: float
    below: float
    above: float = 1.0
    count: int = 40  # elements between a corner and the next boundary

    def __post_init__(self):
        edge, count, top = self.gap / 2, self.count, self.thickness
        self.z = np.union1d(_crowded(edge, 0, count), _crowded(edge, edge + self.width / 2, count))
        walls = np.append(_crowded(0, top / 2, count // 2), _crowded(top, top / 2, count // 2)[:-1])
        air = _crowded(top, top + self.gap + self.width, 2 * count)
        self.x = np.unique(np.concatenate([_crowded(0, -self.depth, count), walls, air]))
        x, z = np.meshgrid(self.x, self.z, indexing="ij")
        self.metal = ((x >= 0) & (x <= top) & (z >= edge)).ravel()
        self.ground, self.middle, self.top = ((one).ravel() for one in (x == x.min(), z == 0, x == x.max()))

    def _regions(self):
        """(permittivity, stiffness, mass) of the slab, the slot and the space above."""
        for permittivity, in_x, in_z in (
            (self.below, lambda x: x < 0, lambda z: z > 0),
            (self.above, lambda x: (x > 0) & (x < self.thickness), lambda z: z < self.gap / 2),
            (self.above, lambda x: x > self.thickness, lambda z: z > 0),
        ):
            (across, mass_x), (along, mass_z) = _line(self.x, in_x), _line(self.z, in_z)
            stiffness = sparse.kron(across, mass_z) + sparse.kron(mass_x, along)
            yield permittivity, stiffness.tocsr(), sparse.kron(mass_x, mass_z).tocsr()

    def capacitance(self):
        """Over ε0, per length, of half a strip whose neighbours have the opposite voltage."""
        matrix = sum(permittivity * stiffness for permittivity, stiffness, _ in self._regions())
        free, voltage = ~(self.metal | self.ground | self.middle), self.metal.astype(float)
        voltage[free] = spsolve(matrix[free][:, free].tocsc(), -(matrix @ voltage)[free])
        return voltage @ matrix @ voltage

    def reflection(self, frequency, polarization):
        """Of tangential E at x = 0, at normal incidence from air. The unknown is E (TE) or H (TM) along y."""
        k = vacuum_wavenumber(frequency)
        matrix = sum(
            (stiffness - k * k * permittivity * mass) / (permittivity if polarization == "TM" else 1)
            for permittivity, stiffness, mass in self._regions()
        )
        outermost = sparse.diags((self.x == self.x[-1]).astype(float))
        port = sparse.kron(outermost, _line(self.z, lambda z: z > 0)[1]).tocsr()
        free = ~(self.metal | self.ground) if polarization == "TE" else matrix.diagonal() != 0
        weights = port @ self.top.astype(float)
        field = spsolve((matrix + 1j * k * port)[free][:, free].tocsc(), 2j * k * weights[free])
        reflected = (weights[free] @ field / weights.sum() - 1) * np.exp(2j * k * self.x[-1])
        return reflected if polarization == "TE" else -reflected


def converged_reflection(section, frequency, polarization):
    """Extrapolated from two grids; the error falls as the square of the elements' size."""
    coarse, fine = (replace(section, count=count).reflection(frequency, polarization) for count in (16, 32))
    return fine + (fine - coarse) / 3


class PhaseErrors(NamedTuple):
    """In degrees, against finite elements."""

    ours: float
    stated: float  # the verdict's own estimate
    as_thin: float  # with the thickness left out


def phase_errors(polarization, gap, width, thickness, depth):
    """Of `analyze` on strips over a grounded slab of ε = 3, at 28 GHz."""
    reference = converged_reflection(CrossSection(gap, width, thickness, depth, 3.0), 28e9, polarization)
    sheet, cells = {"gaps": [f"{gap} m"]}, {}
    if polarization == "TE":
        sheet, cells = {"gaps": ["0 m"], "widths": [f"{width} m"]}, {"isolation": f"{gap} m"}
    config = {
        "frequency": "28 GHz",
        "polarization": polarization,
        "period": f"{gap + width} m",
        "cells": cells | {"height": "1 mm"},
        "stack": [
            {"kind": "sheet"} | sheet,
            {"kind": "dielectric", "permittivity": 3.0, "thickness": f"{depth} m"},
            {"kind": "ground"},
        ],
    }
    thick, thin = (
        pipeline.analyze(config | {"process": {"min_gap": "1 um", "metal_thickness": f"{one} m"}}, jobs=1)
        for one in (thickness, 0.0)
    )
    ours, as_thin = (np.angle(one.s(0) / reference, deg=True) for one in (thick, thin))
    return PhaseErrors(ours, np.degrees(thick.data["models"][-1]["error"]), as_thin)
