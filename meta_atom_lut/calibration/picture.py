"""A picture of data, model and fit, with residuals."""

import io
import math
from collections.abc import Sequence

import numpy as np

from layouts.atoms import KINDS, kinds_with_one_size
from meta_atom_lut.build import build_table
from meta_atom_lut.calibration.samples import Comparison
from meta_atom_lut.table import Table

_MODEL, _FIT, _DATA = "#777777", "#0072b2", "#d55e00"


def picture(table: Table, comparisons: Sequence[Comparison]) -> bytes:
    """A PNG with a column for each kind of atom that has one size."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    to_femtofarads = 1e15 / (2 * math.pi * table.setup.frequency)
    kinds = [kind for kind in table.setup.kinds if kind in kinds_with_one_size()]
    figure = Figure(figsize=(1.5 + 4.5 * len(kinds), 6), layout="constrained")
    panels = figure.subplots(2, len(kinds), sharex="col", squeeze=False, height_ratios=(2, 1))
    for kind, (top, bottom) in zip(kinds, panels.T, strict=True):
        computed, fitted = (
            [row for row in each.rows if row.atom.kind == kind] for each in (build_table(table.setup), table)
        )
        sizes, values = (
            [row.atom.size * 1e6 for row in computed],
            [row.admittance.imag * to_femtofarads for row in computed],
        )
        top.plot(sizes, values, color=_MODEL, linewidth=1, label="our model")
        sizes, values = (
            [row.atom.size * 1e6 for row in fitted],
            [row.admittance.imag * to_femtofarads for row in fitted],
        )
        top.plot(sizes, values, color=_FIT, linestyle=":", label="fit, extrapolated")
        supported = np.where([row.origin != "extrapolated" for row in fitted], values, np.nan)
        top.plot(sizes, supported, color=_FIT, label="fit")
        bottom.axhline(0, color="black", linewidth=0.6)
        data = next((each for each in comparisons if each.kind == kind), None)
        if data:
            marks = {"linestyle": "", "markersize": 5 if len(data.sizes) < 50 else 2}
            top.plot(
                data.sizes * 1e6,
                data.measured.imag * to_femtofarads,
                marker="o",
                color=_DATA,
                label="data",
                **marks,
            )
            for other, marker, color, name in (
                (data.computed, "s", _MODEL, "model"),
                (data.fitted, "o", _FIT, "fit"),
            ):
                bottom.plot(
                    data.sizes * 1e6,
                    100 * data.excess_over(other),
                    marker=marker,
                    color=color,
                    label=f"data over {name}",
                    **marks,
                )
            bottom.legend()
        else:
            bottom.text(0.5, 0.7, "no data", ha="center", transform=bottom.transAxes)
            bottom.set_yticks([])
        if not KINDS[kind].sizes[0].starts_flat:
            bottom.set_xscale("log")
            bottom.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            bottom.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            bottom.xaxis.set_minor_formatter(NullFormatter())
        top.set(ylabel="Im Y/ω at normal incidence (fF)", title=kind.capitalize())
        top.legend()
        bottom.set(xlabel=f"{KINDS[kind].sizes[0].label} (µm)", ylabel="Residual (%)")
        for axes in (top, bottom):
            axes.grid(alpha=0.25)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=130, metadata={"Software": None})
    return file.getvalue()
