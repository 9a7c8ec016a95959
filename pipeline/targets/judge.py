"""How a model stands against the targets, each at the worst point of its ranges."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from pipeline.records.verdict import Outcome
from pipeline.spec import Accept, Target
from pipeline.targets.families import Families, Member, amplitude, incoming_channel, outgoing_channel
from pipeline.targets.worst_point import worst_point
from scattering.channels import Illumination, Model, Scattering, open_channels
from scattering.sheets.mode_matching import SheetModel
from scattering.sheets.profiles import FourierProfile
from scattering.stack import Stack

Quantity = Literal["power", "phase", "absorption"]

# Samples in a range, as a multiple of the objective's, by what a solve costs.
_SERIES_DENSITY, _STEPS_DENSITY, _FULL_WAVE_DENSITY = 16, 4, 2


class CachedModel:
    """A model that solves each Floquet family once.

    `solve` relabels a family's solution for any illumination in it. `far_field` also serves the reciprocal
    twin, whose S follows by reciprocity but whose currents don't.
    """

    def __init__(self, model: Model) -> None:
        self.model: Model = model.model if isinstance(model, CachedModel) else model
        self._families: Families = (
            model._families if isinstance(model, CachedModel) else Families(model.period)
        )
        self._solved: dict[int, Scattering] = model._solved if isinstance(model, CachedModel) else {}

    @property
    def stack(self) -> Stack:
        return self.model.stack

    @property
    def period(self) -> float:
        return self.model.period

    @property
    def solutions(self) -> tuple[Scattering, ...]:
        """Every solve made so far."""
        return tuple(self._solved.values())

    def solve(self, illumination: Illumination) -> Scattering:
        return self._relabelled(illumination, self._families.place(illumination, signs=(1,)))

    def far_field(self, illumination: Illumination) -> Scattering:
        """As `solve`, but a twin's result has no orders in its `currents`."""
        return self._relabelled(illumination, self._families.place(illumination))

    def _relabelled(self, illumination: Illumination, member: Member) -> Scattering:
        if member.family not in self._solved:
            self._solved[member.family] = self.model.solve(self._families.illuminations[member.family])
        solved = self._solved[member.family]
        if (member.sign, member.shift) == (1, 0):
            return solved
        channels = open_channels(self.period, illumination, self.stack.grounded)
        places = np.array([solved.channels.index(member.channel(channel)) for channel in channels], dtype=int)
        rows, columns = (places[:, None], places) if member.sign > 0 else (places, places[:, None])
        known = slice(None if member.sign > 0 else 0)
        return replace(
            solved,
            channels=channels,
            matrix=solved.matrix[rows, columns],
            orders=solved.orders[known] - member.shift,
            currents=solved.currents[:, known][..., places],
            derivatives=None if solved.derivatives is None else solved.derivatives[:, rows, columns],
        )


def judge(targets: Sequence[Target], accept: Accept, model: Model) -> tuple[Outcome, ...]:
    """An outcome for each quantity of each target. One that has not converged is never met."""
    cached = CachedModel(model)
    density = _FULL_WAVE_DENSITY
    if isinstance(cached.model, SheetModel):
        smooth = all(isinstance(profile, FourierProfile) for profile in cached.model.profiles)
        density = _SERIES_DENSITY if smooth else _STEPS_DENSITY
    quantities: tuple[Quantity, ...] = ("power", "phase", "absorption")
    return tuple(
        worst_point(partial(_outcome, target, quantity, accept, cached), target, model.period, density)
        for target in targets
        for quantity in quantities
        if getattr(target, quantity) is not None
    )


def excess(outcome: Outcome, accept: Accept) -> float:
    """The error in units of accept."""
    return outcome.error / (accept.phase if outcome.quantity == "phase" else accept.power)


def _outcome(
    target: Target, quantity: Quantity, accept: Accept, model: CachedModel, incidence: float, frequency: float
) -> Outcome:
    solution = model.far_field(Illumination.at_angle(frequency, target.polarization, incidence))
    incoming, converged = incoming_channel(target.from_below), solution.converged
    wanted = getattr(target, quantity)
    wave = amplitude(solution, outgoing_channel(target.order or 0, target.side, target.from_below), incoming)
    if quantity == "absorption":
        achieved = 1 - sum(abs(amplitude(solution, channel, incoming)) ** 2 for channel in solution.channels)
    elif quantity == "power":
        achieved = abs(wave) ** 2
    else:
        if target.plus is not None:
            other = model.far_field(
                Illumination.at_angle(frequency, target.polarization, target.plus.incidence)
            )
            outgoing = outgoing_channel(target.plus.order, target.plus.side, target.from_below)
            wave *= amplitude(other, outgoing, incoming)
            converged = converged and other.converged
        achieved = math.degrees(cmath.phase(wave))
    if quantity == "phase":
        # A wave that isn't there has no phase to be right.
        error, limit = (
            abs(math.remainder(achieved - wanted, 360)) if abs(wave) > 1e-12 else 180.0,
            accept.phase,
        )
    else:
        error, limit = abs(achieved - wanted), accept.power
    met = converged and error <= limit
    return Outcome(target, quantity, wanted, achieved, error, incidence, frequency, met, converged)
