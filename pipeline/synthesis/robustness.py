"""The robustness that is reported: how far S really moves when one quantity is 1 % off."""

from dataclasses import replace

import numpy as np

from pipeline.design import Candidate, Robustness
from pipeline.spec import Spec
from pipeline.synthesis.demands import sample_angles, sample_frequencies
from pipeline.synthesis.families import amplitude, incoming_channel, outgoing_channel
from pipeline.synthesis.judge import CachedModel
from scattering.constants import ComplexArray
from scattering.mode_matching import SheetModel
from scattering.profiles import FourierProfile, Profile, SteppedProfile
from scattering.waves import Illumination, open_channels

_FACTORS = (0.99, 1.01)
# A 1 % error that moves S this far turns a phase by 17°, or sends 9 % of the power astray.
_BRITTLE = 0.3


def robustness(spec: Spec, period: float, candidate: Candidate) -> Robustness:
    """All the sheets, or all the slabs, are off together; the frequency is off at unchanged angles."""
    model = SheetModel(candidate.stack, period, candidate.profiles, spec.frequency)
    nominal = _targeted(spec, model)

    def largest(changed: list[ComplexArray]) -> float:
        return float(np.abs(np.array(changed) - nominal).max(initial=0.0))

    def thicker(factor: float) -> SheetModel:
        slabs = tuple(replace(slab, thickness=slab.thickness * factor) for slab in model.stack.slabs)
        return replace(model, stack=replace(model.stack, slabs=slabs))

    def stronger(factor: float) -> SheetModel:
        return replace(model, profiles=tuple(_scaled(profile, factor) for profile in model.profiles))

    return Robustness(
        admittance=largest([_targeted(spec, stronger(factor)) for factor in _FACTORS]),
        thickness=largest([_targeted(spec, thicker(factor)) for factor in _FACTORS]),
        frequency=largest([_targeted(spec, model, factor) for factor in _FACTORS]),
    )


def is_brittle(candidate: Candidate) -> bool:
    found = candidate.robustness
    return found is not None and max(found.admittance, found.thickness) > _BRITTLE


def brittleness_warnings(candidate: Candidate) -> tuple[str, ...]:
    found = candidate.robustness
    if found is None or not is_brittle(candidate):
        return ()
    change, quantity = max((found.admittance, "sheet admittance"), (found.thickness, "slab thickness"))
    return (
        f"The design is too brittle to build: a 1 % error in {quantity} moves a targeted S by {change:.2f}. "
        "Allow more harmonics, free the thickness, or ask for less.",
    )


def _scaled(profile: Profile, factor: float) -> Profile:
    if isinstance(profile, FourierProfile):
        return FourierProfile(tuple(factor * value for value in profile.coefficients))
    return SteppedProfile(tuple(factor * value for value in profile.steps))


def _targeted(spec: Spec, model: SheetModel, frequency_factor: float = 1.0) -> ComplexArray:
    cached, values = CachedModel(model), []
    for target in spec.targets:
        waves = [(angle, target.order, target.side) for angle in sample_angles(target.incidence, 0.5)]
        if target.plus is not None:
            waves.append((target.plus.incidence, target.plus.order, target.plus.side))
        for frequency in sample_frequencies(target.frequency, 0.5):
            for angle, order, side in waves:
                if order is None:
                    nominal = Illumination.at_angle(frequency, target.polarization, angle)
                    leaving = open_channels(model.period, nominal, model.stack.grounded)
                else:
                    leaving = (outgoing_channel(order, side, target.from_below),)
                solution = cached.far_field(
                    Illumination.at_angle(frequency * frequency_factor, target.polarization, angle)
                )
                values += [
                    amplitude(solution, channel, incoming_channel(target.from_below)) for channel in leaving
                ]
    return np.array(values)
