"""The `map` stage: looks up the atom for each step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from layouts.cell import Atom
from meta_atom_lut.lookup import admittance, is_extrapolated, nearest_atom, usable_susceptances
from meta_atom_lut.table import Table
from metasurface_io.errors import InputError
from pipeline.context import Context
from pipeline.fabrication.tables import tables_with_warnings
from pipeline.records.design import Design
from pipeline.spec import SheetSpec, Spec
from scattering.sheets.profiles import SteppedProfile

# Shares of the profile's largest admittance by which an atom may miss its step.
_WORTH_A_WARNING, _UNDRAWABLE = 0.02, 0.25


def map_atoms(spec: Spec, design: Design, context: Context) -> Design:
    assert design.cells is not None and design.wanted is not None, "map follows discretize"
    atoms, steps, warnings = [], [], list(design.warnings)
    found = tables_with_warnings(spec, design.cells, design.chosen.stack)
    for sheet, wanted, (table, table_warnings) in zip(spec.sheets, design.wanted, found, strict=True):
        averaged = len(usable_susceptances(table)) > 1
        row = (_averaging_atoms if averaged else _nearest_atoms)(table, wanted.steps)
        atoms.append(row)
        steps.append(SteppedProfile(tuple(admittance(table, atom) for atom in row)))
        warnings += table_warnings
        warnings += _misses(spec, sheet, table, wanted.steps, steps[-1].steps)
        if "meander" in (spec.cells.atoms or ()) and table.setup.kinds == ("gap",):
            warnings.append(f"{sheet.key} uses straight gaps alone: its subcell or its table has no meander.")
    return replace(
        design, mapped_atoms=tuple(atoms), mapped_steps=tuple(steps), warnings=tuple(dict.fromkeys(warnings))
    )


def extrapolation_warnings(
    spec: Spec, atoms: Sequence[Sequence[Atom]], tables: Sequence[Table]
) -> tuple[str, ...]:
    counts = [
        sum(is_extrapolated(table, atom) for atom in row) for row, table in zip(atoms, tables, strict=True)
    ]
    return tuple(
        f"{count} subcell(s) of {sheet.key} use extrapolated rows of the table; calibrate those sizes too."
        for sheet, count in zip(spec.sheets, counts, strict=True)
        if count
    )


def _nearest_atoms(table: Table, steps: Sequence[complex]) -> tuple[Atom, ...]:
    return tuple(nearest_atom(table, step) for step in steps)


def _averaging_atoms(table: Table, steps: Sequence[complex]) -> tuple[Atom, ...]:
    """No atom lies between the weakest capacitor and the narrowest strip.

    Side by side in TE their susceptances add, so a run of such steps gets as few strips as give its sum,
    each at the middle of its share.
    """
    ranges = usable_susceptances(table)
    narrowest, weakest = ranges["inductive"][1], ranges["capacitive"][0]
    wanted = np.array(steps).imag
    start = int(np.argmax(wanted))  # so that no run wraps round the period
    drawn = np.roll(wanted, -start)
    between = (drawn > narrowest) & (drawn < weakest)
    for run in np.split(np.arange(len(drawn)), np.flatnonzero(np.diff(between)) + 1):
        if between[run[0]]:
            lacking = np.cumsum(drawn[run] - weakest)
            strips = round(lacking[-1] / (narrowest - weakest))
            drawn[run] = weakest
            shares = (np.arange(strips) + 0.5) / max(strips, 1)
            drawn[run[np.searchsorted(lacking / lacking[-1], shares)]] = weakest + lacking[-1] / max(
                strips, 1
            )
    return _nearest_atoms(table, (1j * np.roll(drawn, start)).tolist())


def _misses(
    spec: Spec, sheet: SheetSpec, table: Table, wanted: Sequence[complex], drawn: Sequence[complex]
) -> list[str]:
    """Only a given profile can lie far outside the table, since the search keeps inside it."""
    steps, ranges = np.array(wanted), usable_susceptances(table).values()
    if ranges:
        low, high = min(one[0] for one in ranges), max(one[1] for one in ranges)
        errors = np.abs(np.clip(steps.imag, low, high) - steps.imag)
    else:
        errors = np.abs(np.array(drawn) - steps)
    worst, largest = int(np.argmax(errors)), np.abs(np.append(steps, drawn)).max()
    if errors[worst] <= _WORTH_A_WARNING * largest:
        return []
    cause = (
        f"subcell {worst + 1} wants {_millisiemens(wanted[worst])}, and the nearest atom gives "
        f"{_millisiemens(drawn[worst])}; a longer subcell, finer rules or other cells.atoms reach further"
    )
    if sheet.profile is not None and errors[worst] > _UNDRAWABLE * largest:
        raise InputError(spec.source, sheet.key, f"can't be drawn: {cause}")
    return [f"{sheet.key} is clipped to the table: {cause}."]


def _millisiemens(value: complex) -> str:
    return f"{value.real * 1e3 + 0.0:.3g} {'-' if value.imag < 0 else '+'} j{abs(value.imag) * 1e3:.3g} mS"
