"""The targets' errors on the full-wave model, as a function of every knob."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from layouts.cell import SheetAtoms, UnitCell
from meta_atom_lut.table import Table
from pipeline.fabrication.metal_model import cell_model
from pipeline.retuning.knobs import FLAWLESS, Flaw, knobs_for
from pipeline.spec import Spec
from pipeline.targets.objective import Objective
from scattering.channels import Scattering
from scattering.constants import ComplexArray, RealArray
from scattering.metal.rectangles.expansion import COARSE, FINE, MEDIUM
from scattering.metal.rectangles.rows import Rows
from scattering.stack import Stack

_MOST_UNKNOWNS_ANCHORED, _MOST_UNKNOWNS_REFINED = 6000, 3000
_LARGE_OFFSET = 0.01  # in S; the medium basis is then about 0.1° off itself
# Any further error adds to a phase in first order, but to a power near its peak only in second.
_PHASE_PRIORITY = 4.0


class Landscape:
    """Solves on the coarse basis, and adds how a finer one differed at the last anchor."""

    def __init__(self, spec: Spec, stack: Stack, cell: UnitCell, tables: Sequence[Table]) -> None:
        self.objective = Objective(spec.targets, spec.accept, cell.period, spec.grounded)
        strict = replace(spec.accept, phase=spec.accept.phase / _PHASE_PRIORITY)
        self._phases_first = Objective(spec.targets, strict, cell.period, spec.grounded)
        self._rows = cell_model(spec, stack, cell, tables).rows
        sheets = zip(tables, cell.atoms, self._rows.rows, strict=True)
        self.knobs = [knob for table, atoms, row in sheets for knob in knobs_for(table, atoms, row.breadths)]
        ends = np.cumsum([0] + [len(knob.lower) for knob in self.knobs]).tolist()
        self.parts = [slice(*ends[index : index + 2]) for index in range(len(self.knobs))]
        self.lower = np.concatenate([knob.lower for knob in self.knobs])
        self.upper = np.concatenate([knob.upper for knob in self.knobs])
        self._vary_breadths = any(atom.kind in ("strip", "patch") for row in cell.atoms for atom in row)
        self._offsets: list[ComplexArray | float] = [0.0] * len(self.objective.illuminations)
        self._solved: dict[tuple[bytes, Flaw], list[Scattering]] = {}
        self._finer = MEDIUM
        self.evaluations = 0

    @property
    def seconds_per_evaluation(self) -> float:
        """A nominal cost, from the size alone, so that budgets don't depend on the machine."""
        size = self._rows.unknowns(COARSE) / 540
        moments = (0.015 + 0.02 * size) * (1 + self._vary_breadths)
        return moments + len(self.objective.illuminations) * (
            0.01 + 0.01 * size + 0.012 * size**2 + 0.01 * size**3
        )

    def position(self, atoms: SheetAtoms) -> RealArray:
        flat = [atom for row in atoms for atom in row]
        positions = [knob.position(atom) for knob, atom in zip(self.knobs, flat, strict=True)]
        return np.clip(np.concatenate(positions), self.lower, self.upper)

    def atoms(self, position: RealArray) -> SheetAtoms:
        flat = [knob.atom(position[part]) for knob, part in zip(self.knobs, self.parts, strict=True)]
        count = len(self._rows.rows[0].gaps)
        return tuple(tuple(flat[start : start + count]) for start in range(0, len(flat), count))

    def has_fingers(self, position: RealArray) -> bool:
        return self._rows.field == "TE" and any(
            atom.kind == "meander" for row in self.atoms(position) for atom in row
        )

    def residuals(self, position: RealArray, flaw: Flaw = FLAWLESS) -> tuple[RealArray, RealArray]:
        values, jacobian = self.objective.residuals(self.solutions(position, flaw))
        assert jacobian is not None
        return values, jacobian

    def residuals_with_phases_first(self, position: RealArray) -> tuple[RealArray, RealArray]:
        values, jacobian = self._phases_first.residuals(self.solutions(position))
        assert jacobian is not None
        return values, jacobian

    def error(self, position: RealArray, flaw: Flaw = FLAWLESS) -> float:
        """The worst error in units of accept."""
        return self.objective.worst_error(self.solutions(position, flaw))

    def solutions(self, position: RealArray, flaw: Flaw = FLAWLESS) -> list[Scattering]:
        coarse = self._coarse(position, flaw)
        return [
            replace(one, matrix=one.matrix + offset)
            for one, offset in zip(coarse, self._offsets, strict=True)
        ]

    def anchor(self, position: RealArray) -> None:
        if self._rows.unknowns(self._finer) > _MOST_UNKNOWNS_ANCHORED:
            return
        rows, _ = self._geometry(position, FLAWLESS)
        pairs = zip(self.objective.illuminations, self._coarse(position, FLAWLESS), strict=True)
        self._offsets = [rows.solve(lit, self._finer).matrix - coarse.matrix for lit, coarse in pairs]
        self.evaluations += 3 if self._finer is MEDIUM else 9
        sensitive = max(np.abs(offset).max() for offset in self._offsets) > _LARGE_OFFSET
        if sensitive and self._finer is MEDIUM and self._rows.unknowns(FINE) <= _MOST_UNKNOWNS_REFINED:
            self._finer = FINE
            self.anchor(position)

    def _coarse(self, position: RealArray, flaw: Flaw) -> list[Scattering]:
        key = position.tobytes(), flaw
        if key not in self._solved:
            self.evaluations += 1
            rows, slopes = self._geometry(position, flaw)
            breadths = self._vary_breadths or flaw.fingers
            found = [rows.differentiate(lit, COARSE, breadths) for lit in self.objective.illuminations]
            self._solved[key] = [
                replace(one, derivatives=np.tensordot(slopes, np.asarray(one.derivatives), axes=(0, 0)))
                for one in found
            ]
        return self._solved[key]

    def _geometry(self, position: RealArray, flaw: Flaw) -> tuple[Rows, RealArray]:
        """Also the slopes of (gaps, then breadths) with respect to the position."""
        settings = [
            knob.setting(position[part], flaw) for knob, part in zip(self.knobs, self.parts, strict=True)
        ]
        rows, count = [], len(self._rows.rows[0].gaps)
        for index, row in enumerate(self._rows.rows):
            gaps, breadths, _ = zip(*settings[index * count : (index + 1) * count], strict=True)
            rows.append(replace(row, gaps=gaps, breadths=breadths))
        slopes = [
            block_diag(*(one.slopes[kind] for one in settings))
            for kind in range(1 + (self._vary_breadths or flaw.fingers))
        ]
        return replace(self._rows, rows=tuple(rows)), np.vstack(slopes)
