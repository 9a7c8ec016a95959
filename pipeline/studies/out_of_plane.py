"""A mask lit from outside its plane of modulation: the source is tilted about the z axis, so k_z stays.

Such a tilt keeps E_z = 0 for a TE wave and H_z = 0 for a TM one, and a plain mirror keeps that too. So those
two are the co- and cross-polarised waves here. In TE and TM of each wave's own plane of incidence, the wave
with E_z = 0 has the amplitudes (u_z cos θ, u_y), where u is the direction of its tangential wavevector.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pipeline.context import ParallelMap
from pipeline.studies.ports import crossed, direction
from pipeline.studies.sweeps import Cut
from pipeline.targets.solutions import Column, Outgoing, Wave
from scattering.channels import Model
from scattering.constants import RealArray
from scattering.stack import vacuum_wavenumber

TILTS = (0.0, 15.0, 30.0, 45.0)  # degrees


@dataclass(frozen=True)
class Tilted:
    """Where the power of one tilted wave goes. The four shares add up to 1."""

    home: Wave  # before the tilt
    order: Outgoing  # the wanted one
    tilt: float
    wanted: float  # co-polarised
    other_orders: float  # co-polarised
    cross_polarized: float  # in every order
    absorbed: float


@dataclass(frozen=True, eq=False)
class OutOfPlane:
    points: tuple[Tilted, ...]
    cuts: tuple[Cut, ...]  # the same solves, for TE and TM of each wave's own plane of incidence
    height: float  # the period along y
    error: float  # in a share of the power: how far the untilted waves are from the verdict's


def study_out_of_plane(
    model: Model, height: float, homes: dict[Wave, tuple[Outgoing, Column]], parallel_map: ParallelMap
) -> OutOfPlane:
    """`homes` gives each wave's wanted order, and the verdict's column for it."""
    points, cuts, error = [], {}, 0.0
    for home, (order, verdict) in homes.items():
        waves = tuple(_tilted(home._replace(polarization="TE"), tilt) for tilt in TILTS)
        if waves[0] not in cuts:
            solved = parallel_map(partial(_both_polarizations, model), waves)
            for cross, columns in enumerate(zip(*solved, strict=True)):
                own = tuple(wave._replace(polarization=crossed("TE", bool(cross))) for wave in waves)
                cuts[own[0]] = Cut(own[0], own, columns)
        pairs = zip(cuts[waves[0]].columns, cuts[waves[0]._replace(polarization="TM")].columns, strict=True)
        for tilt, wave, pair in zip(TILTS, waves, pairs, strict=True):
            powers = _powers(wave, pair, model.period, height, home.polarization == "TM")
            co = {one: power for one, power in powers.items() if not one.cross_polarized}
            wanted, total = co.get(order, 0.0), sum(powers.values())
            points.append(
                Tilted(
                    home, order, tilt, wanted, sum(co.values()) - wanted, total - sum(co.values()), 1 - total
                )
            )
            if not tilt:
                misfits = [
                    powers.get(one, 0.0) - abs(s) ** 2
                    for one, s in zip(verdict.outgoing, verdict.s, strict=True)
                ]
                error = max(error, abs(sum(misfits)), *map(abs, misfits))
    return OutOfPlane(tuple(points), tuple(cuts.values()), height, error)


def _tilted(wave: Wave, tilt: float) -> Wave:
    k0, angle = vacuum_wavenumber(wave.frequency), math.radians(wave.incidence)
    along_y = k0 * math.cos(angle) * math.sin(math.radians(tilt))
    incidence, azimuth = direction(wave.frequency, k0 * math.sin(angle), along_y, 0.0)
    return wave._replace(incidence=incidence, azimuth=azimuth)


def _both_polarizations(model: Model, wave: Wave) -> tuple[Column, Column]:
    """The columns of this wave and of its other polarisation, from one solve."""
    solution = model.solve(wave.illumination)
    own, other = (
        Column.of(
            wave,
            [one._replace(cross_polarized=one.cross_polarized != cross) for one in solution.channels],
            solution.matrix[:, solution.channels.index(wave.channel._replace(cross_polarized=cross))],
            solution.converged,
        )
        for cross in (False, True)
    )
    return own, other


def _powers(
    wave: Wave, columns: Sequence[Column], period: float, height: float, magnetic: bool
) -> dict[Outgoing, float]:
    """From the TE and the TM column, each wave's power when the incident one has E_z = 0, or else H_z = 0."""

    def axes(order: Outgoing) -> RealArray:
        """The rows are the co- and the cross-polarised wave, in TE and TM."""
        lit = wave.illumination
        along_z, along_y = (
            lit.wavenumbers(period, np.array([order.order])),
            lit.wavenumbers_y(height, np.array([order.order_y])),
        )
        cosine = math.sqrt(1 - (along_z[0] ** 2 + along_y[0] ** 2) / vacuum_wavenumber(wave.frequency) ** 2)
        u_z, u_y = lit.plane_axes(along_z, along_y)[0]
        rows = np.array([[u_z * cosine, u_y], [-u_y, u_z * cosine]]) / math.hypot(u_z * cosine, u_y)
        return rows[::-1] if magnetic else rows

    te, tm = (dict(zip(column.outgoing, column.s, strict=True)) for column in columns)
    incident, powers = axes(Outgoing("reflected", 0))[0], {}
    for order in (one for one in te if not one.cross_polarized):
        other = order._replace(cross_polarized=True)
        jones = np.array([[te[order], tm[other]], [te[other], tm[order]]])
        powers[order], powers[other] = (np.abs(axes(order) @ jones @ incident) ** 2).tolist()
    return powers
