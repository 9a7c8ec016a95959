"""The elements of S that the targets need, and their derivatives, from the full-wave solver."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pipeline.context import ParallelMap
from pipeline.targets.families import Entry
from scattering.channels import Illumination
from scattering.constants import ComplexArray
from scattering.metal.rectangles.expansion import Resolution
from scattering.metal.rectangles.patches import PatchArray


def full_wave_elements(
    array: PatchArray,
    resolution: Resolution,
    illuminations: Sequence[Illumination],
    entries: Sequence[Entry],
    parallel_map: ParallelMap,
) -> ComplexArray:
    """For each entry: its value, and then its slope for each length, each width and each centre."""
    families = sorted({entry.family for entry in entries})
    tasks = [(illuminations[family], [one for one in entries if one.family == family]) for family in families]
    solved: dict[Entry, ComplexArray] = {}
    for family in parallel_map(partial(_solve, array, resolution), tasks):
        solved |= family
    return np.array([solved[entry] for entry in entries])


def _solve(
    array: PatchArray, resolution: Resolution, task: tuple[Illumination, list[Entry]]
) -> dict[Entry, ComplexArray]:
    illumination, entries = task
    incoming = tuple(dict.fromkeys(entry.incoming for entry in entries))
    outgoing = tuple(dict.fromkeys(entry.outgoing for entry in entries))
    solution = array.differentiate(illumination, resolution, incoming=incoming, outgoing=outgoing)
    assert solution.derivatives is not None
    values = solution.matrix[[solution.channels.index(channel) for channel in outgoing]]
    both = np.concatenate([values[None], solution.derivatives])
    return {
        entry: both[:, outgoing.index(entry.outgoing), incoming.index(entry.incoming)] for entry in entries
    }
