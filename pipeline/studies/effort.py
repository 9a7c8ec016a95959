"""How many solves a study may take. It follows the model's size, never the clock, so runs repeat exactly."""

import math
from dataclasses import dataclass

_REFERENCE_ATOMS = 20
_REFERENCE_UNKNOWNS = 400  # of a dense sheet model that costs about as much as those atoms
_DEAR = 0.2
_GROWTH = 2.4  # of a solve's time with either size


@dataclass(frozen=True)
class Effort:
    cost: float  # of one solve, over that of a quick full-wave solve of 20 atoms

    @classmethod
    def for_atoms(cls, count: int) -> "Effort":
        return cls((count / _REFERENCE_ATOMS) ** _GROWTH)

    @classmethod
    def for_sheets(cls, unknowns: int, banded: bool) -> "Effort":
        size = unknowns / _REFERENCE_UNKNOWNS
        return cls(max(0.04, size / 4 if banded else size**_GROWTH))

    @property
    def is_dear(self) -> bool:
        """Whether solves cost enough to be worth interpolating between."""
        return self.cost >= _DEAR

    def solves(self, at_reference_cost: int) -> int:
        """A larger model gets more time but fewer solves, each by the square root of its cost."""
        return math.floor(at_reference_cost / math.sqrt(self.cost))
