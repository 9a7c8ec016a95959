"""A unit cell of free patches: each has its own length, width and place, and all share their centre in y."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from layouts.atoms import FREE_KIND
from layouts.cell import Atom, Process, Subcell, UnitCell
from layouts.grid import Points, nearest_steps, snap_points


class PatchSizes(NamedTuple):
    """One sheet's patches, in metres."""

    centres: Points  # along z
    widths: Points  # along z
    lengths: Points  # along y


def patch_cell(
    period: float, height: float, sheets: Iterable[Sequence[ArrayLike]], process: Process
) -> UnitCell:
    """The cell on the grid, from each sheet's (centres, widths, lengths). A patch may wrap round z = 0.

    It is the edges that are rounded, so a width or a space that obeys a rule on the grid still does.
    """
    grid = process.grid
    period_steps, height = nearest_steps(period, grid), process.snap(height)
    atoms, places, spaces = [], [], []
    for sheet in sheets:
        centres, widths, lengths = (np.asarray(sizes, dtype=float) for sizes in sheet)
        left, right = (snap_points(centres + side * widths / 2, grid) for side in (-1, 1))
        centres, widths = (left + right) / 2 % period_steps, right - left
        order = np.argsort(centres)
        centres, widths, lengths = centres[order], widths[order], snap_points(lengths, grid)[order]
        sizes = zip((height - lengths * grid).tolist(), (widths * grid).tolist(), strict=True)
        atoms.append(tuple(Atom(FREE_KIND, process.snap(gap), width) for gap, width in sizes))
        places.append(tuple((centres * grid).tolist()))
        pitches = np.diff(centres, append=centres[0] + period_steps)
        spaces.append(float((pitches - (widths + np.roll(widths, -1)) / 2).min()) * grid)
    subcell = Subcell(period / len(atoms[0]), height, min(spaces), 0.0, "y")
    return UnitCell(period, subcell, tuple(atoms), tuple(places), free=True)


def patch_sizes(cell: UnitCell) -> list[PatchSizes]:
    """The inverse of `patch_cell`."""
    assert cell.free and cell.centres is not None
    return [
        PatchSizes(
            np.array(centres),
            np.array([atom.width for atom in atoms]),
            cell.subcell.height - np.array([atom.size for atom in atoms]),
        )
        for atoms, centres in zip(cell.atoms, cell.centres, strict=True)
    ]
