"""The full-wave model of drawn metal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from layouts.atoms import room
from layouts.cell import Atom, Process, Subcell, UnitCell
from layouts.unit_cell import snapped_subcell
from meta_atom_lut.equivalent import Equivalent, equivalent, sheet_resistance
from meta_atom_lut.model import equivalent_gap
from meta_atom_lut.table import Table, TableSetup
from meta_atom_lut.table_file import read_table
from meta_atom_lut.uniform_sheet import NARROWEST_GAP
from pipeline.fabrication.process_errors import Perturbation
from pipeline.fabrication.refusals import check_given_sizes, check_solvable
from pipeline.spec import Spec
from scattering.channels import Illumination, Scattering
from scattering.metal.rectangles.expansion import COARSE, MEDIUM
from scattering.metal.rectangles.rows import Row, Rows, even_centres
from scattering.stack import Stack

_CLOSE_ENOUGH_TO_COMPARE = 0.01  # in S, for a model that gives no verdict


@dataclass(frozen=True)
class DrawnModel:
    rows: Rows
    equivalents: tuple[tuple[Equivalent, ...], ...]  # (sheet, subcell): how each gap answers an etch
    effort: Literal["quick", "checked", "final"] = "final"

    @property
    def stack(self) -> Stack:
        return self.rows.stack

    @property
    def period(self) -> float:
        return self.rows.period

    def solve(self, illumination: Illumination) -> Scattering:
        if self.effort == "quick":
            return self.rows.solve(illumination, COARSE)
        if self.effort == "checked":
            return self.rows.solve_checked(illumination, MEDIUM, _CLOSE_ENOUGH_TO_COMPARE)
        return self.rows.solve_checked(illumination)

    def quick(self) -> "DrawnModel":
        """The same metal on the coarse basis, with no error estimate."""
        return replace(self, effort="quick")

    def gap_derivatives(self, illumination: Illumination) -> Scattering:
        """On the coarse basis, with dS per metre that each subcell's slot widens, or its strip narrows."""
        subcells = [one for sheet in self.equivalents for one in sheet]
        strips = np.array([one.gap == 0 for one in subcells])
        solution = self.rows.differentiate(illumination, COARSE, breadths=bool(strips.any()))
        assert solution.derivatives is not None
        rates = np.array([one.gap * one.exponent / one.slot for one in subcells])
        derivatives = solution.derivatives[: len(subcells)] * rates[:, None, None]
        derivatives[strips] = -solution.derivatives[-len(subcells) :][strips]
        return replace(solution, derivatives=derivatives)

    def perturbed(self, errors: Perturbation) -> "DrawnModel":
        """As fabricated with these errors."""
        rows = []
        for row, equivalents, (along, across), noise in zip(
            self.rows.rows, self.equivalents, errors.shifts, errors.gap_noise, strict=True
        ):
            # The solver couples a patch to the nearest periodic images only.
            along, across = math.remainder(along, self.period), math.remainder(across, self.rows.height)
            moved = replace(row, centres=tuple(z + along for z in row.centres), shift_y=row.shift_y + across)
            rows.append(etched_row(self.rows, moved, equivalents, errors.etch_bias, noise))
        return replace(self, rows=replace(self.rows, stack=errors.stack(self.stack), rows=tuple(rows)))


def etched_row(
    rows: Rows, row: Row, equivalents: Sequence[Equivalent], bias: float, errors: Sequence[float]
) -> Row:
    """The row after an etch, with a further error in each gap. Sizes stay within their subcell."""
    pitch = rows.period / len(row.gaps)
    along, across = (rows.height, pitch) if rows.field == "TE" else (pitch, rows.height)
    gaps, breadths = [], []
    for one, breadth, error in zip(equivalents, row.breadths, errors, strict=True):
        gaps.append(one.gap and min(max(one.etched_gap(bias + error), NARROWEST_GAP * along), 0.99 * along))
        narrowed = breadth - bias - (0.0 if one.gap else error)
        kept = min(max(narrowed, 0.05 * breadth), across - 0.05 * (across - breadth))
        breadths.append(kept if breadth < across else breadth)
    return replace(row, gaps=tuple(gaps), breadths=tuple(breadths))


def cell_model(spec: Spec, stack: Stack, cell: UnitCell, sheet_tables: Sequence[Table]) -> DrawnModel:
    rows, equivalents = [], []
    for sheet, (atoms, table) in enumerate(zip(cell.atoms, sheet_tables, strict=True)):
        breadths = [room.breadth(snapped_subcell(cell.subcell, table.setup.process))] * len(atoms)
        if cell.breadths and cell.subcell.isolation:
            breadths = list(cell.breadths[sheet])
        equivalents.append(tuple(equivalent(table, *one) for one in zip(atoms, breadths, strict=True)))
        centres = cell.centres[sheet] if cell.centres else even_centres(cell.period, len(atoms))
        rows.append(_row(equivalents[-1], centres, gap_at_centre=atoms[0].kind != "patch"))
    resistance = float(np.mean([sheet_resistance(table) for table in sheet_tables]))
    conductor = replace(sheet_tables[0].setup.process.conductor, resistance=resistance)
    solid = Rows(stack, cell.period, cell.subcell.height, spec.polarization, tuple(rows), conductor)
    return DrawnModel(solid, tuple(equivalents))


def given_model(spec: Spec, stack: Stack) -> DrawnModel:
    """Sheets that the config gives by `gaps`. Tables and metal thickness apply where `widths` don't."""
    count = len(spec.sheets[0].gaps or ())
    assert spec.cells.height is not None
    axis: Literal["y", "z"] = "y" if spec.polarization == "TE" else "z"
    subcell = Subcell(spec.period / count, spec.cells.height, spec.cells.isolation or 0.0, 0.0, axis)
    check_solvable(spec, count, subcell)
    check_given_sizes(spec, subcell)
    smallest = min((gap for sheet in spec.sheets for gap in sheet.gaps or () if gap), default=subcell.width)
    process = spec.process or Process(smallest, smallest)
    rows, equivalents, resistances = [], [], []
    for index, sheet in enumerate(spec.sheets):
        setup = TableSetup(
            spec.frequency, replace(stack, sheet_planes=(sheet.plane,)), subcell, process, ("gap",)
        )
        table = (
            read_table(spec.cells.tables[index], setup)[0] if spec.cells.tables and not sheet.widths else None
        )
        found = []
        for gap, breadth in zip(
            sheet.gaps or (), sheet.widths or [room.breadth(subcell)] * count, strict=True
        ):
            if gap and table:
                found.append(equivalent(table, Atom("gap", gap), breadth))
            else:
                thin = equivalent_gap(setup, Atom("gap", gap)) if gap and not sheet.widths else gap
                found.append(Equivalent(thin, breadth, gap or 1.0))
        equivalents.append(tuple(found))
        resistances.append(sheet_resistance(table) if table else process.sheet_resistance)
        rows.append(_row(found, even_centres(spec.period, count), gap_at_centre=not sheet.widths))
    solid = Rows(
        stack,
        spec.period,
        subcell.height,
        spec.polarization,
        tuple(rows),
        replace(process.conductor, resistance=float(np.mean(resistances))),
    )
    return DrawnModel(solid, tuple(equivalents))


def _row(equivalents: Sequence[Equivalent], centres: tuple[float, ...], gap_at_centre: bool) -> Row:
    return Row(
        tuple(one.gap for one in equivalents),
        tuple(one.breadth for one in equivalents),
        centres,
        gap_at_centre,
    )
