"""The complex values of each size at the two frequencies around the design frequency."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from meta_atom_lut.calibration.channels import Role
from meta_atom_lut.calibration.sweep import HERTZ, ROLE, SIZE, Sweep
from meta_atom_lut.readers.variables import BARE_FREQUENCY, FREQUENCY, REFERENCE
from metasurface_io.units import format_frequency, format_length
from scattering.constants import SPEED_OF_LIGHT, ComplexArray, RealArray

_SAME_FREQUENCY = 2e-6  # relative; exports round to six or seven digits
_NEIGHBOURS = 3  # frequencies kept on each side, in case the nearest lack a part
_ROWS_AT_ONCE = 200_000  # ranking takes a hundred bytes a row
_WIDE_STEP = 0.2
_WAVELENGTH = re.compile(r"(?i)(?:lambda|lda|λ|wavelength)_?0? \[m\]")


@dataclass(frozen=True, eq=False)
class Points:
    """The second axis is the frequency below the design frequency, then the one above; they may be equal."""

    sizes: RealArray  # (size,)
    frequencies: RealArray  # (size, 2)
    values: ComplexArray  # (size, 2, face out, face in), NaN where missing; a sheet's Y or Z is at [0, 0]
    references: ComplexArray  # (size, 2, face), ohms; NaN where the files state none

    def __getitem__(self, which: slice | NDArray[np.bool_]) -> "Points":
        return Points(self.sizes[which], self.frequencies[which], self.values[which], self.references[which])


def add_frequencies(sweep: Sweep, design: float) -> None:
    """Adds the column of frequencies in hertz, which must reach the design frequency."""
    table = sweep.table
    hertz = table.get(FREQUENCY, pd.Series(np.nan, table.index)).astype(float)
    if BARE_FREQUENCY in table and (bare := table[BARE_FREQUENCY].astype(float)).notna().any():
        # Units lie a factor of 1000 apart, so only one can bring the sweep near the design frequency.
        middle = max(float(bare[bare > 0].median()), 1e-30) if (bare > 0).any() else design
        power = int(np.clip(np.round(np.log10(design / middle) / 3), 0, 4))
        hertz = hertz.fillna(bare * 1000.0**power)
        sweep.note(f"the frequency has no unit and is taken in {('', 'k', 'M', 'G', 'T')[power]}Hz")
    for key in filter(_WAVELENGTH.fullmatch, sweep.variables):
        hertz = hertz.fillna(SPEED_OF_LIGHT / table[key].astype(float))
        sweep.settled.add(key)
    has_none = hertz.isna().groupby(table["file"], observed=True).transform("all")
    if (has_none & ~table["part"].isin(["capacitance", "inductance"])).any():
        Sweep(table[has_none], sweep.options, sweep.warnings).warn(
            f"no frequency is given, so the data are taken to be at {format_frequency(design)}"
        )
    hertz = hertz.mask(has_none | ((hertz / design - 1).abs() < _SAME_FREQUENCY), design)
    valid = np.isfinite(hertz) & (hertz > 0)
    sweep.table = table.assign(**{HERTZ: hertz})
    if not valid.any() or not hertz[valid].min() <= design <= hertz[valid].max():
        raise _out_of_range(sweep, "the data", hertz[valid], design)
    if not valid.all():
        sweep.table = sweep.table[valid]


def _out_of_range(sweep: Sweep, subject: str, hertz: pd.Series, design: float) -> Exception:
    ends = (
        dict.fromkeys(format_frequency(end) for end in (hertz.min(), hertz.max())) if len(hertz) else ["none"]
    )
    cause = (
        f"{subject} cover the frequency range {' to '.join(ends)}, which leaves out the design frequency, "
        f"{format_frequency(design)}. They are never extrapolated: export that frequency, or one to each side"
    )
    return sweep.refusal("frequency", cause)


def narrow_to_design_frequency(sweep: Sweep, design: float) -> None:
    """Keeps the few frequencies that matter, so that the rest of the work doesn't grow with the sweep."""
    _settle_losses(sweep)
    _settle_units(sweep)
    table = sweep.table
    present = np.isfinite(table["value"].to_numpy())
    lost = np.setdiff1d(table[SIZE][~present].dropna().unique(), table[SIZE][present].unique())
    if not present.any():
        raise sweep.refusal(None, "every value is empty or not a number")
    if len(lost):
        sweep.warn(f"there are no values for {', '.join(map(format_length, lost[:6]))}")
    table = table if present.all() else table[present]
    span = table.groupby(SIZE)[HERTZ].agg(["min", "max"])
    for size in span.index[(span["min"] > design) | (span["max"] < design)][:1]:
        rows = table[table[SIZE] == size]
        raise _out_of_range(
            Sweep(rows, sweep.options), f"the data for {format_length(size)}", rows[HERTZ], design
        )
    pieces = (table.iloc[start : start + _ROWS_AT_ONCE] for start in range(0, len(table), _ROWS_AT_ONCE))
    near = _nearest(pd.concat([_nearest(piece, design) for piece in pieces]), design)
    # Files in different units round differently.
    sweep.table = near.assign(**{HERTZ: design * (near[HERTZ] / design).round(9)})


def _nearest(table: pd.DataFrame, design: float) -> pd.DataFrame:
    distance = table[HERTZ] - design
    groups = [table[SIZE], table[ROLE], table["part"], distance > 0]
    return table[distance.abs().groupby(groups, observed=True).rank(method="dense") <= _NEIGHBOURS]


def _settle_losses(sweep: Sweep) -> None:
    """A return loss is −20 log|S| by definition, but is as often given with the sign of |S| in dB."""
    table = sweep.table
    is_loss = table["part"] == "loss"
    if not is_loss.any():
        return
    decibels = pd.Series(table["value"].to_numpy().real, table.index).where(is_loss)
    is_positive = is_loss & (
        decibels.groupby([table["file"], table["trace"]], observed=True).transform("median") > 0
    )
    sweep.note(f"the loss is taken as {'-' if is_positive.any() else ''}20 log|S| since a sheet has no gain")
    parts = table["part"].cat.set_categories(table["part"].cat.categories.union(["db"]))
    sweep.table = table.assign(
        value=table["value"].mask(is_positive, -table["value"]), part=parts.mask(is_loss, "db")
    )


def _settle_units(sweep: Sweep) -> None:
    """Decides what a phase without a unit, and a magnitude that is negative, are in."""
    table = sweep.table
    for part in ("phase", "mag"):
        rows = table[table["part"] == part]
        values = pd.Series(rows["value"].to_numpy().real, rows.index).replace([np.inf, -np.inf], np.nan)
        for file, (low, high) in values.groupby(rows["file"], observed=True).agg(["min", "max"]).iterrows():
            largest, own = max(-low, high), rows[rows["file"] == file]
            about = Sweep(own, sweep.options, sweep.warnings)
            if part == "mag" and not (low < 0 or high == 0):
                continue
            if part == "mag" and high > 1:
                raise about.refusal(own["trace"].iloc[0], f"the magnitude runs from {low:g} to {high:g}")
            if part == "phase" and 6.3 < largest < 20:
                raise about.refusal(own["trace"].iloc[0], "the phase has no unit; add deg or rad to its name")
            unit = "db" if part == "mag" else "deg" if largest > 6.3 else "rad"
            if unit == "deg":
                sweep.note("the phase has no unit and is taken in degrees")
            else:
                said = (
                    "the magnitude is not positive" if part == "mag" else "the phase has no unit and is small"
                )
                about.warn(f"{said}, so it is taken in {'dB' if part == 'mag' else 'radians'}")
            parts = table["part"].cat.set_categories(table["part"].cat.categories.union([unit]))
            table = table.assign(part=parts.mask((parts == part) & (table["file"] == file), unit))
    sweep.table = table


def bracketing_points(sweep: Sweep, roles: list[Role], wave: str, design: float) -> Points:
    entries = {index: role for index, role in enumerate(roles) if role.wave == wave}
    table = sweep.table[sweep.table[ROLE].isin(entries)].drop_duplicates([SIZE, HERTZ, ROLE, "part"])
    index = pd.MultiIndex.from_frame(table[[SIZE, HERTZ]].drop_duplicates()).sort_values()
    sizes, hertz = (index.get_level_values(level).to_numpy() for level in (SIZE, HERTZ))
    values = np.full((len(index), 2, 2), np.nan, dtype=complex)
    references = np.full((len(index), 2), np.nan, dtype=complex)
    for number, rows in table.set_index([SIZE, HERTZ]).groupby(ROLE):
        role = entries[number]
        parts = {
            str(part): own["value"].reindex(index).to_numpy()
            for part, own in rows.groupby("part", observed=True)
        }
        values[:, role.out, role.into] = _complex_values(parts, hertz, is_sheet=wave in ("Y", "Z"))
        if REFERENCE in rows:
            stated = rows[REFERENCE][~rows.index.duplicated()].reindex(index).to_numpy()
            references[:, role.out] = np.where(np.isnan(stated), references[:, role.out], stated)

    numbered = pd.Series(np.arange(len(index)))[np.isfinite(values).any(axis=(1, 2))]
    below = numbered[hertz[numbered] <= design].groupby(sizes[numbered][hertz[numbered] <= design]).max()
    above = numbered[hertz[numbered] >= design].groupby(sizes[numbered][hertz[numbered] >= design]).min()
    pairs = pd.concat([below, above], axis=1).reindex(np.unique(sizes))
    for size in pairs.index[pairs.isna().any(axis=1)][:1]:
        cause = (
            f"for {format_length(size)} the two parts of the value aren't both given at the design "
            "frequency, or at one to each side of it; is a file missing or cut short?"
        )
        raise Sweep(table[table[SIZE] == size], sweep.options).refusal(None, cause)
    rows = pairs.to_numpy(dtype=int)
    if (step := np.ptp(hertz[rows], axis=1).max()) > _WIDE_STEP * design:
        sweep.warn(f"the frequencies around the design frequency are {format_frequency(step)} apart")
    return Points(pairs.index.to_numpy(), hertz[rows], values[rows], references[rows])


def _complex_values(parts: dict[str, ComplexArray], hertz: RealArray, is_sheet: bool) -> ComplexArray:
    def first(*arrays: ComplexArray) -> ComplexArray:
        result = arrays[0]
        for array in arrays[1:]:
            result = np.where(np.isfinite(result), result, array)
        return result

    def part(name: str) -> ComplexArray:
        return parts.get(name, np.full(len(hertz), np.nan)) + 0j

    angular = 2 * np.pi * hertz
    real = part("re") if "re" in parts or not is_sheet else np.zeros(len(hertz), dtype=complex)
    imaginary = first(part("im"), angular * part("capacitance"), -1 / (angular * part("inductance")))
    magnitude = first(part("mag"), 10 ** (part("db") / 20))
    phase = first(part("rad"), part("deg") * np.pi / 180)
    return first(part("complex"), magnitude * np.exp(1j * phase), real + 1j * imaginary)
