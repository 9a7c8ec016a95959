"""Runs every study that applies to a run's findings, on the best model that it has."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from layouts import aperture
from pipeline.context import Context
from pipeline.fabrication.metal_protocol import MetalModel
from pipeline.fabrication.process_errors import ProcessErrors
from pipeline.records.verdict import Analysis, Findings
from pipeline.spec import Span, Spec
from pipeline.studies.anchor import Anchor, AnchoredSolutions
from pipeline.studies.conclusions import concluded
from pipeline.studies.effort import Effort
from pipeline.studies.network import MOST_PORTS, pinned, solve_network
from pipeline.studies.pattern import MOST_COLUMNS, Sample
from pipeline.studies.ports import PortSet
from pipeline.studies.results import Studies
from pipeline.studies.sweeps import DEFAULT_POINTS, even_grid, sweep_angle, sweep_frequency
from pipeline.studies.tolerance import study_tolerance
from pipeline.studies.views import View, view_group
from pipeline.studies.waves import (
    design_waves,
    evenly,
    frequency_span,
    highest_frequency,
    home_frequency,
    lattice_height,
    lit_alike,
    probes,
)
from pipeline.targets.outcome import Outcome
from pipeline.targets.solutions import Solutions, Wave
from scattering.channels import Model
from scattering.constants import SPEED_OF_LIGHT

_MOST_VIEWS = 9
_VIEW_SOLVES = 24  # at the reference cost of `Effort`
_FAR_BEYOND = 1.5  # times the highest design frequency: the quick model is checked again up there


def run_studies(findings: Findings, context: Context, yield_only: bool = False) -> Studies:
    """Its `findings` are these, with what the studies add to the verdict."""
    return concluded(_studied(findings, context, yield_only), yield_only)


def _studied(findings: Findings, context: Context, yield_only: bool) -> Studies:
    spec = findings.spec
    studies = Studies(findings, sample=None if yield_only else _sample(findings))
    if not studies.solvable or (yield_only and not studies.on_metal):
        return studies
    model = cast(MetalModel, studies.best.model).quick() if studies.on_metal else studies.best.model
    solutions, effort = AnchoredSolutions(model.solve, model.period, context.parallel_map), _effort(studies)
    port_set = PortSet.around(design_waves(spec), _network_frequency(spec), model, lattice_height(spec))
    outcomes = [outcome for outcome in studies.best.outcomes if outcome.converged]

    if not yield_only:
        context.progress("fields")
        shown = _shown_waves(design_waves(spec), port_set, effort)
        studies = replace(studies, views=_views(model, shown, studies.sample, solutions, context))
    if studies.on_metal:
        solutions.anchor = _anchor(spec, studies.best, solutions)
        studies = replace(studies, basis_offset=solutions.anchor.offset)
    if not yield_only:
        studies = _with_sweeps(studies, outcomes, port_set, solutions, effort, context)

    if studies.on_metal and outcomes and spec.tolerance.samples:
        errors = ProcessErrors.of(spec, _subcells(findings))
        if errors.sources:
            context.progress("tolerance")
            metal = cast(MetalModel, model)
            found = study_tolerance(
                spec, metal, errors, outcomes, solutions.anchor, effort, context.parallel_map
            )
            studies = replace(studies, tolerance=found)
    return studies


def _with_sweeps(
    studies: Studies,
    outcomes: list[Outcome],
    port_set: PortSet,
    solutions: Solutions,
    effort: Effort,
    context: Context,
) -> Studies:
    spec, grid = studies.findings.spec, np.empty(0)
    if spec.sweep.enabled:
        context.progress("frequency sweep")
        span = _solvable_span(studies)
        grid = even_grid(span, spec.sweep.points or DEFAULT_POINTS)
        studies = replace(studies, frequency=sweep_frequency(spec, span, outcomes, solutions, effort))
        studies = replace(studies, top_offset=_top_offset(studies, span, solutions))
        context.progress("angle sweep")
        studies = replace(studies, angle=sweep_angle(spec, outcomes, solutions, effort))
    if len(port_set.ports) > MOST_PORTS:
        return studies
    context.progress("channel network")
    network = solve_network(port_set, grid, solutions, None if spec.sweep.points else effort)
    if studies.on_metal and (better := port_set.matrix_from(studies.best.far_fields)) is not None:
        network = pinned(network, better)
    return replace(studies, network=network)


def _anchor(spec: Spec, best: Analysis, quick: Solutions) -> Anchor:
    verdict = Solutions.of(best.model)
    for illumination, solution in best.far_fields:
        verdict.record(illumination, solution)
    tried = [one for item in best.outcomes for wave in probes(item) for one in item.goal.needs(wave)]
    return Anchor.between(quick, verdict, [*design_waves(spec), *tried])


def _solvable_span(studies: Studies) -> Span:
    """The solver of a mask has no orders along y, and one opens where the cell is a wavelength high."""
    spec, cells = studies.findings.spec, studies.findings.design.cells
    span, height = frequency_span(spec), cells.subcell.height if cells else spec.cells.height
    if not studies.on_metal or not height or height * highest_frequency(spec) >= SPEED_OF_LIGHT:
        return span  # a cell as high as that has nothing that varies along y
    top = 0.999 * SPEED_OF_LIGHT / height
    return Span(min(span.low, top), min(span.high, top))


def _top_offset(studies: Studies, span: Span, quick: Solutions) -> float:
    """Currents that suffice at the design frequency may not where the metal is larger in wavelengths."""
    spec = studies.findings.spec
    if not studies.on_metal or span.high <= _FAR_BEYOND * highest_frequency(spec):
        return 0.0
    wave = design_waves(spec)[0]._replace(frequency=span.high)
    return float(np.abs(quick.column(wave).s - Solutions.of(studies.best.model).column(wave).s).max())


def _views(
    model: Model, waves: list[Wave], sample: Sample | None, solutions: Solutions, context: Context
) -> tuple[View, ...]:
    """Their solves are kept in `solutions`."""
    views: dict[Wave, View] = {}
    view = partial(view_group, model, sample, len(waves))
    for solution, found in context.parallel_map(view, lit_alike(waves, model.period)):
        solutions.record(found[0].wave.illumination, solution)
        views |= {one.wave: one for one in found}
    return tuple(views[wave] for wave in waves)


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
    solution = studies.best.model.solve(design_waves(studies.findings.spec)[0].illumination)
    return Effort.for_sheets(solution.currents[:, :, 0].size, banded=studies.best.name == "continuous")


def _network_frequency(spec: Spec) -> float:
    """The config's own frequency, unless every target is somewhere else."""
    homes = [home_frequency(target.frequency, spec.frequency) for target in spec.targets]
    return homes[0] if homes and spec.frequency not in homes else spec.frequency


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
