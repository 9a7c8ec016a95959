"""The targets' errors on the full-wave model, as a function of every subcell's parameters."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np

from layouts.atoms import KINDS
from layouts.cell import SheetAtoms, UnitCell
from meta_atom_lut.equivalent import Equivalent
from meta_atom_lut.table import Table
from pipeline.fabrication.metal_model import cell_model, equivalents_from, subcell_metal
from pipeline.fabrication.process_errors import Perturbation, ProcessErrors
from pipeline.fabrication.rectangle_metal import SubcellMetal
from pipeline.retuning.parameters import SubcellParameters, subcell_parameters
from pipeline.retuning.settings import SETTINGS
from pipeline.spec import Spec
from pipeline.targets.objective import Objective
from scattering.channels import Scattering
from scattering.constants import ComplexArray, RealArray
from scattering.metal.rectangles.expansion import COARSE, FINE, MEDIUM
from scattering.stack import Stack

T = TypeVar("T")
_SIZE_STEP = 1e-4  # in a parameter, for the slopes of the rectangles' sizes


class MetalProblem:
    """Solves equivalent rectangles on the coarse basis, and adds how a truer model differed at an anchor."""

    def __init__(self, spec: Spec, stack: Stack, cell: UnitCell, tables: Sequence[Table]) -> None:
        self.spec, self._cell, self._tables = spec, cell, tables
        self.objective = Objective(spec.targets, spec.accept, cell.period, spec.grounded)
        strict = replace(spec.accept, phase=spec.accept.phase / SETTINGS.phase_priority)
        self._phases_first = Objective(spec.targets, strict, cell.period, spec.grounded)
        powers = [goal.allowed for goal in self.objective.goals if not goal.is_phase]
        self.power_allowed = max(powers, default=spec.accept.power)
        self._start = subcell_metal(spec, stack, cell, tables).quick()
        self.process_errors = ProcessErrors.of(spec, self._start.atom_counts)

        circuits = [
            (table, KINDS[atom.kind].circuit)
            for table, row in zip(tables, cell.atoms, strict=True)
            for atom in row
        ]
        shared = cache(
            lambda table, circuit: subcell_parameters(table, circuit, equivalents_from(spec, table))
        )
        self.subcells: list[SubcellParameters] = [shared(*one) for one in circuits]
        self.lower = np.concatenate([one.lower for one in self.subcells])
        self.upper = np.concatenate([one.upper for one in self.subcells])
        counts = [len(one.lower) for one in self.subcells]
        self.parts = np.split(np.arange(len(self.lower)), np.cumsum(counts)[:-1])  # each subcell's parameters
        self._owners = np.repeat(np.arange(len(counts)), counts)  # each parameter's subcell
        self._vary_breadths = any(circuit != "capacitive" for _, circuit in circuits)

        self._offsets: list[ComplexArray | float] = [0.0] * len(self.objective.illuminations)
        self._solved: dict[tuple[bytes, Perturbation | None], list[Scattering]] = {}
        self._finer = MEDIUM
        self._step_cost = len(self._offsets) * max(1.0, self._start.unknowns / SETTINGS.plain_unknowns) ** 2
        self.solves = 0.0  # so far, counted as the settings' budgets are

    def steps_within(self, solves: float) -> int:
        return max(int(solves / self._step_cost), SETTINGS.fewest_steps)

    def position(self, atoms: SheetAtoms) -> RealArray:
        flat = [atom for row in atoms for atom in row]
        positions = [one.position(atom) for one, atom in zip(self.subcells, flat, strict=True)]
        return np.clip(np.concatenate(positions), self.lower, self.upper)

    def atoms(self, position: RealArray) -> SheetAtoms:
        return self._by_sheet(
            [one.atom(position[part]) for one, part in zip(self.subcells, self.parts, strict=True)]
        )

    def residuals(
        self, position: RealArray, errors: Perturbation | None = None
    ) -> tuple[RealArray, RealArray]:
        return self.objective.evaluate(*self.objective.elements(self.solutions(position, errors)))

    def residuals_with_phases_first(self, position: RealArray) -> tuple[RealArray, RealArray]:
        return self._phases_first.evaluate(*self._phases_first.elements(self.solutions(position)))

    def error(self, position: RealArray) -> float:
        """The worst, in units of what each target allows."""
        return self.objective.worst_error(self.solutions(position))

    def solutions(self, position: RealArray, errors: Perturbation | None = None) -> list[Scattering]:
        pairs = zip(self._coarse(position, errors), self._offsets, strict=True)
        return [replace(one, matrix=one.matrix + offset) for one, offset in pairs]

    def changes(self, position: RealArray, errors: Perturbation) -> ComplexArray:
        """What the errors add to the objective's entries of S."""
        self.solves += self._step_cost
        model = self._model(position, errors)
        moved = [model.solve(lit) for lit in self.objective.illuminations]
        return self.objective.elements(moved)[0] - self.objective.elements(self._coarse(position))[0]

    def anchor(self, atoms: SheetAtoms) -> list[Scattering]:
        """Make the model exact for these atoms: on their polygons, or for rectangles on a finer basis."""
        cell, lights = replace(self._cell, atoms=atoms), self.objective.illuminations
        model, coarse = (
            cell_model(self.spec, self._start.stack, cell, self._tables),
            self._coarse(self.position(atoms)),
        )
        if not isinstance(model, SubcellMetal):
            truer = [model.solve(lit) for lit in lights]
        elif model.rows.unknowns(self._finer) <= SETTINGS.most_unknowns_anchored:
            truer = [model.rows.solve(lit, self._finer) for lit in lights]
        else:
            truer = coarse
        self.solves += self._step_cost * (3 if self._finer is MEDIUM else 9)
        rows = [
            [true.channels.index(one) for one in quick.channels]
            for true, quick in zip(truer, coarse, strict=True)
        ]
        self._offsets = [
            true.matrix[np.ix_(own, own)] - quick.matrix
            for true, quick, own in zip(truer, coarse, rows, strict=True)
        ]
        sensitive = max(np.abs(offset).max() for offset in self._offsets) > SETTINGS.large_offset
        affordable = self._start.rows.unknowns(FINE) <= SETTINGS.most_unknowns_refined
        if isinstance(model, SubcellMetal) and sensitive and affordable and self._finer is MEDIUM:
            self._finer = FINE
            return self.anchor(atoms)
        return truer

    def _coarse(self, position: RealArray, errors: Perturbation | None = None) -> list[Scattering]:
        key = position.tobytes(), errors
        if key not in self._solved:
            self.solves += self._step_cost
            rows, slopes = self._model(position, errors).rows, self._size_slopes(position, errors)
            self._solved[key] = []
            for lit in self.objective.illuminations:
                solution = rows.differentiate(lit, COARSE, self._vary_breadths)
                by_size = np.reshape(
                    np.asarray(solution.derivatives), (len(slopes), -1, *solution.matrix.shape)
                )
                derivatives = np.einsum("sp,spoi->poi", slopes, by_size[:, self._owners])
                self._solved[key].append(replace(solution, derivatives=derivatives))
        return self._solved[key]

    def _size_slopes(self, position: RealArray, errors: Perturbation | None) -> RealArray:
        """How fast each parameter changes its own subcell's gap and, if any do, breadth."""
        slopes = np.zeros((2, len(position)))
        ranks = np.concatenate([np.arange(len(part)) for part in self.parts])
        for rank in range(ranks.max() + 1):
            moved = [
                self._model(position + step * (ranks == rank), errors) for step in (_SIZE_STEP, -_SIZE_STEP)
            ]
            after, before = (np.hstack([[row.gaps, row.breadths] for row in one.rows.rows]) for one in moved)
            slopes[:, ranks == rank] = (after - before)[:, self._owners[ranks == rank]] / (2 * _SIZE_STEP)
        return slopes[: 1 + self._vary_breadths]

    def _model(self, position: RealArray, errors: Perturbation | None) -> SubcellMetal:
        alike = defaultdict(list)
        for index, one in enumerate(self.subcells):
            alike[one].append(index)
        found: dict[int, Equivalent] = {}
        for one, indices in alike.items():
            found |= zip(
                indices,
                one.equivalents(position[np.array([self.parts[index] for index in indices])]),
                strict=True,
            )
        model = self._start.resized(self._by_sheet([found[index] for index in range(len(found))]))
        return model.perturbed(errors) if errors else model

    def _by_sheet(self, flat: list[T]) -> tuple[tuple[T, ...], ...]:
        count = len(self._cell.atoms[0])
        return tuple(tuple(flat[start : start + count]) for start in range(0, len(flat), count))
