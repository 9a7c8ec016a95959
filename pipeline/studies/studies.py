"""Runs every study that applies to a run's findings, on the best model that it has."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from layouts import aperture
from pipeline.context import Context
from pipeline.fabrication.process_errors import ProcessErrors
from pipeline.records.verdict import Analysis, Findings
from pipeline.studies.demands import Demand, demands_of, design_waves, evenly, home_frequency
from pipeline.studies.effort import Effort
from pipeline.studies.network import MOST_PORTS, Network, PortSet, pinned, solve_network
from pipeline.studies.pattern import MOST_COLUMNS, Sample
from pipeline.studies.summary import summarise, warnings_of
from pipeline.studies.sweeps import Sweep, frequency_grid, sweep_angle, sweep_frequency
from pipeline.studies.tolerance import Tolerance, study_tolerance
from pipeline.studies.views import View, lit_alike, view_group
from pipeline.targets.solutions import Solutions, Wave
from scattering.channels import Model

if TYPE_CHECKING:
    from pipeline.fabrication.metal_model import DrawnModel

_MOST_VIEWS = 9
_VIEW_SOLVES = 24  # at the reference cost of `Effort`
_HOPELESS_ERROR = 0.05  # in S; a model further from convergence than this is not studied


@dataclass(frozen=True, eq=False)
class Studies:
    findings: Findings
    views: tuple[View, ...] = ()
    sample: Sample | None = None
    demands: tuple[Demand, ...] = ()
    basis_offset: float = 0.0  # the largest difference in S between the studies' model and the best
    frequency: Sweep | None = None
    angle: Sweep | None = None
    network: Network | None = None
    tolerance: Tolerance | None = None

    @property
    def best(self) -> Analysis:
        return self.findings.analyses[-1]

    @property
    def on_metal(self) -> bool:
        return self.best.name in ("mapped", "drawn")

    @property
    def solvable(self) -> bool:
        error = self.best.error
        return self.best.converged or (error is not None and error <= _HOPELESS_ERROR)

    @property
    def model(self) -> Model:
        """Metal is studied on the full-wave model's quick basis."""
        return cast("DrawnModel", self.best.model).quick() if self.on_metal else self.best.model

    @property
    def model_name(self) -> str:
        if self.on_metal:
            return f"the {self.best.name} metal, full wave on the quick basis"
        return f"the {self.best.name} sheet model"

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_of(self)

    def summary(self) -> dict[str, Any]:
        """For result.json, in SI units and degrees."""
        return summarise(self)


def run_studies(findings: Findings, context: Context) -> Studies:
    spec = findings.spec
    studies = Studies(findings, sample=_sample(findings))
    if not studies.solvable:
        return studies
    model, effort = studies.model, _effort(studies)

    solutions = Solutions.of(model, context.parallel_map)
    port_set = PortSet.around(design_waves(spec), _network_frequency(findings), model.period, spec.grounded)

    context.progress("fields")
    shown = _shown_waves(design_waves(spec), port_set, effort)
    groups = lit_alike(shown, model.period)
    views: dict[Wave, View] = {}
    for solution, found in context.parallel_map(
        partial(view_group, model, studies.sample, len(shown)), groups
    ):
        solutions.record(found[0].wave.illumination, solution)
        views |= {view.wave: view for view in found}
    studies = replace(studies, views=tuple(views[wave] for wave in shown))

    solutions.fetch(wave.illumination for wave in design_waves(spec))
    demands = demands_of([o for o in studies.best.outcomes if o.converged], spec.accept, solutions)
    studies = replace(studies, demands=demands, basis_offset=_basis_offset(studies, solutions))

    if spec.sweep.enabled:
        context.progress("frequency sweep")
        studies = replace(studies, frequency=sweep_frequency(spec, demands, solutions, effort))
        context.progress("angle sweep")
        studies = replace(studies, angle=sweep_angle(spec, demands, solutions, effort))

    if len(port_set.ports) <= MOST_PORTS:
        context.progress("channel network")
        grid = frequency_grid(spec) if spec.sweep.enabled else np.empty(0)
        network = solve_network(port_set, grid, solutions, None if spec.sweep.points else effort)
        if studies.on_metal and (better := port_set.matrix_from(studies.best.far_fields)) is not None:
            network = pinned(network, better)
        studies = replace(studies, network=network)

    if studies.on_metal and demands and spec.tolerance.samples:
        errors = ProcessErrors.of(spec, _subcells(findings))
        if errors.sources:
            context.progress("tolerance")
            draws = errors.draw(spec.seed, spec.tolerance.samples)
            drawn = cast("DrawnModel", model)
            tolerance = study_tolerance(
                drawn, demands, errors, draws, effort, context.parallel_map, spec.tolerance.solve_all
            )
            studies = replace(studies, tolerance=tolerance)
    return studies


def _shown_waves(named: tuple[Wave, ...], port_set: PortSet, effort: Effort) -> list[Wave]:
    """Those that the config names, and then every other port's if there is room."""
    solves = max(3, effort.solves(_VIEW_SOLVES))
    if len(port_set.ports) <= _MOST_VIEWS:
        every = [*named, *port_set.waves_beside(named)]
        if len(every) <= _MOST_VIEWS and len(lit_alike(every, port_set.period)) <= solves:
            return every
    return evenly(named, min(solves, _MOST_VIEWS))


def _subcells(findings: Findings) -> tuple[int, ...]:
    """How many atoms each sheet has."""
    sheets = findings.design.atoms or findings.design.mapped_atoms
    return tuple(map(len, sheets or [sheet.gaps or () for sheet in findings.spec.sheets]))


def _effort(studies: Studies) -> Effort:
    if studies.on_metal:
        return Effort.for_atoms(sum(_subcells(studies.findings)))
    solution = studies.model.solve(design_waves(studies.findings.spec)[0].illumination)
    return Effort.for_sheets(solution.currents[:, :, 0].size, banded=studies.best.name == "continuous")


def _network_frequency(findings: Findings) -> float:
    """The config's own frequency, unless every target is somewhere else."""
    spec = findings.spec
    homes = [home_frequency(target.frequency, spec.frequency) for target in spec.targets]
    return homes[0] if homes and spec.frequency not in homes else spec.frequency


def _basis_offset(studies: Studies, solutions: Solutions) -> float:
    if not studies.on_metal:
        return 0.0
    solved = set(design_waves(studies.findings.spec))
    offsets = [0.0]
    for item in studies.best.responses:
        wave = Wave(item.frequency, item.polarization, item.incidence, item.from_below)
        if wave in solved and item.converged:
            offsets.append(float(abs(solutions.column(wave).amplitude(item.side, item.order) - item.s)))
    return max(offsets)


def _sample(findings: Findings) -> Sample | None:
    """The whole cells inside the mask's aperture. A sheet design has one only if the config gives a size."""
    design, spec = findings.design, findings.spec
    if spec.mask.size is None and design.drawn is None:
        return None
    grid = spec.process.grid if spec.process and design.drawn else 1e-6 * design.period
    height = design.cells.subcell.height if design.cells else spec.cells.height or design.period / 20
    pitch = (round(design.period / grid), max(1, round(height / grid)))
    arrays = aperture.fill(
        aperture.aperture_size(spec.mask, pitch, grid), pitch, spec.mask.aperture == "round"
    )
    columns = round(aperture.extent(arrays)[0] / pitch[0]) if arrays else 0
    if not 0 < columns <= MOST_COLUMNS:
        return None
    heights = np.zeros(columns)
    for array in arrays:
        first = round(array.origin[0] / pitch[0])
        heights[first : first + array.counts[0]] += array.counts[1] * height
    return Sample(design.period, heights)
