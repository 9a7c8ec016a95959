"""Whether two incident waves can both scatter as wanted, when they arrive together."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple


class Wanted(NamedTuple):
    least: float  # power
    most: float
    phase: float | None  # degrees; None leaves it free


def gain_is_unavoidable(shared: Sequence[tuple[Wanted, Wanted]], phase_allowed: float) -> bool:
    """`shared` holds what the two waves send into each channel that both name.

    Any two columns a and b of a passive S obey |aᴴb|² <= (1 − |a|²)(1 − |b|²), on any subset of the rows.
    The left side is bounded from below over every S that meets the targets.
    """

    def sizes(wave: Wanted) -> tuple[float, float]:
        return math.sqrt(wave.least), math.sqrt(wave.most)

    phased, doubt = 0j, 0.0
    arms: list[tuple[float, float]] = []  # the least and greatest size of each term whose phase is free
    for first, second in shared:
        least, most = (one * other for one, other in zip(sizes(first), sizes(second), strict=True))
        if first.phase is None or second.phase is None:
            arms.append((least, most))
        else:
            phased += cmath.rect((least + most) / 2, math.radians(second.phase - first.phase))
            doubt += (most - least) / 2 + most * 2 * math.radians(phase_allowed)
    arms.append((abs(phased) - doubt, abs(phased) + doubt))
    # The longest arm is left over when all the others point against it.
    overlap = max(least + most for least, most in arms) - sum(most for _, most in arms)
    spare = [max(1 - sum(sizes(wave)[0] ** 2 for wave in column), 0) for column in zip(*shared, strict=True)]
    return overlap > math.sqrt(math.prod(spare)) + 1e-9
