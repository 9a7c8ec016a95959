"""How a design stands against the targets, and how much of a miss is due to loss."""

from typing import NamedTuple

import numpy as np

from pipeline.spec import Spec
from pipeline.targets.demands import spell_out
from pipeline.targets.families import Families
from pipeline.targets.objective import Objective
from scattering.constants import ComplexArray

_LOSS_EXPLAINS = 0.8  # of a shortfall


class Standing(NamedTuple):
    error: float  # the worst, in units of what the targets allow: up to 1 is met
    shortfall: float = 0.0  # the power that is missing there; 0 if that error is of another kind
    lost: float = 0.0  # the largest share of a targeted wave's power that is absorbed

    @property
    def loss_explains(self) -> bool:
        return self.lost >= _LOSS_EXPLAINS * self.shortfall > 0


class Assessment:
    """`entries` are the objective's, and then the other waves that leave, which tell what is absorbed."""

    def __init__(self, spec: Spec, period: float, density: float) -> None:
        self.objective = Objective(spec.targets, spec.accept, period, spec.grounded, density)
        columns = [one.column for one in spell_out(spec.targets, Families(period), spec.grounded, density)]
        entries = dict.fromkeys(entry for group in (self.objective.entries, *columns) for entry in group)
        places = {entry: place for place, entry in enumerate(entries)}
        self.entries, self._columns = tuple(entries), [[places[entry] for entry in one] for one in columns]

    def standing(self, elements: ComplexArray) -> Standing:
        """From S at each of `entries`."""
        objective, targeted = self.objective, elements[: len(self.objective.entries)]
        errors = objective.errors(targeted, weighted=False)
        deviations, _ = objective.signed_errors(targeted, np.zeros((len(targeted), 0), dtype=complex))
        worst = int(errors.argmax())
        goal = objective.goals[worst]
        shortfall = max(-deviations[worst] * goal.allowed, 0.0) if goal.quantity == "power" else 0.0
        kept = min((np.abs(elements[column]) ** 2).sum() for column in self._columns)
        return Standing(float(errors[worst]), float(shortfall), float(1 - kept))
