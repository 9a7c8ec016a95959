"""The limits that the finished metal is designed with."""

from dataclasses import replace

from layouts.cell import Process
from layouts.grid import steps_above


def design_process(process: Process, bias: float = 0.0) -> Process:
    """Limits on the grid with which both the mask and the etched metal obey `process`.

    An etch that widens gaps makes the mask's gaps the narrowest; one that narrows them, the mask's lines.
    """
    grid, bias = process.grid, process.snap(bias)
    return replace(
        process,
        min_gap=steps_above(process.min_gap + max(bias, 0.0), grid) * grid,
        min_width=steps_above(process.min_width + max(-bias, 0.0), grid) * grid,
    )
