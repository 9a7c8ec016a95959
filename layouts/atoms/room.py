"""The room that a subcell leaves for metal, whatever its neighbours are."""

from layouts.cell import Process, Subcell
from layouts.grid import steps_above, steps_below


def breadth(subcell: Subcell, bias: float = 0.0) -> float:
    """The extent across E of metal that reaches the isolation slots. Unbroken metal has no side to etch."""
    return subcell.across_field - (subcell.isolation + bias if subcell.isolation else 0.0)


def fills_breadth(subcell: Subcell, process: Process) -> bool:
    """Whether metal of the full breadth, and the slots beside it, obey the rules."""
    grid = process.grid
    if subcell.isolation == 0:
        return subcell.field_axis == "z"  # in TE it would join different atoms
    wide_enough = steps_below(breadth(subcell), grid) >= steps_above(process.min_width, grid)
    return wide_enough and steps_below(subcell.isolation, grid) >= steps_above(process.min_gap, grid)


def widest_separate_metal(subcell: Subcell, process: Process) -> float:
    """The largest extent across E of metal that must not touch its neighbours."""
    return subcell.across_field - max(
        subcell.isolation, steps_above(process.min_gap, process.grid) * process.grid
    )


def widest_opening(subcell: Subcell, process: Process) -> float:
    """The largest extent along E of a slot.

    Each bank keeps the minimum width on its own, so the rim of a finite array obeys the rules too.
    Borders along z are rounded, which can take a step from either bank.
    """
    rounding = 2 if subcell.field_axis == "z" else 0
    return subcell.along_field - (2 * steps_above(process.min_width, process.grid) + rounding) * process.grid
