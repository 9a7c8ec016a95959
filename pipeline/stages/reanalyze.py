"""Solves every model that the design holds, and judges each against the targets."""

import cmath
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from layouts.cell import SheetAtoms, UnitCell
from metasurface_io.units import format_frequency
from pipeline.context import Context, ParallelMap
from pipeline.fabrication.given_profiles import broken_constraints
from pipeline.records.design import Candidate, Design
from pipeline.records.verdict import Analysis, Findings, ModelName, Outcome, Response
from pipeline.spec import Span, Spec
from pipeline.targets.families import Families
from pipeline.targets.judge import CachedModel, judge
from scattering.channels import Channel, Illumination, Model, Scattering
from scattering.sheets.mode_matching import SheetModel
from scattering.sheets.profiles import FourierProfile, Profile
from scattering.stack import Polarization, Slab, Stack

# How many evenly spaced points of a target's range are listed, beside its worst one.
_ANGLES_LISTED = 5
_FREQUENCIES_LISTED = 3


class _Wave(NamedTuple):
    frequency: float
    polarization: Polarization
    incidence: float
    from_below: bool = False

    @property
    def illumination(self) -> Illumination:
        return Illumination.at_angle(self.frequency, self.polarization, self.incidence)


class _Presolved(NamedTuple):
    stack: Stack
    period: float
    solve: Callable[[Illumination], Scattering]


def given_design(spec: Spec) -> Design:
    """The sheets as the config gives them. Sheets given as metal have no profile."""
    slabs = tuple(
        Slab(slab.permittivity, slab.thickness[0], slab.loss_tangent)
        for slab in spec.slabs
        if not isinstance(slab.thickness, Span)
    )
    stack = Stack(slabs, tuple(sheet.plane for sheet in spec.sheets), spec.grounded)
    profiles = tuple(sheet.profile for sheet in spec.sheets if sheet.profile is not None)
    return Design(spec.period, Candidate(stack, profiles))


def reanalyze(spec: Spec, design: Design, context: Context) -> Findings:
    analyses = [_analyse(spec, name, model) for name, model in _sheet_models(spec, design)]
    for name, model in _metal_models(spec, design):
        if analyses and analyses[-1].model is model:
            analyses.append(replace(analyses[-1], name=name))
        else:
            context.progress(f"solving the {name} metal")
            analyses.append(_analyse(spec, name, model, context.parallel_map))
    warnings = [_not_converged(analysis) for analysis in analyses if not analysis.converged]
    warnings += [warning for sheet in spec.sheets for warning in broken_constraints(sheet)]
    findings = Findings(spec, replace(design, warnings=(*design.warnings, *warnings)), tuple(analyses))
    if design.mapped_atoms is None:
        return findings
    from pipeline.fabrication.tables import tables

    return replace(findings, tables=tables(spec, design))


def stepped_profiles(design: Design) -> tuple[Profile, ...] | None:
    """What the stepped model solves. Beside given steps, another sheet may keep its coefficients."""
    own = design.chosen.profiles
    has_steps = not all(isinstance(profile, FourierProfile) for profile in own)
    return design.mapped_steps or design.wanted or (own if has_steps else None)


def _sheet_models(spec: Spec, design: Design) -> Iterator[tuple[ModelName, Model]]:
    stack, own = design.chosen.stack, design.chosen.profiles
    if own and all(isinstance(profile, FourierProfile) for profile in own):
        yield "continuous", SheetModel(stack, design.period, own, spec.frequency)
    if steps := stepped_profiles(design):
        yield "stepped", SheetModel(stack, design.period, steps, spec.frequency)


def _metal_models(spec: Spec, design: Design) -> Iterator[tuple[ModelName, Model]]:
    """Where retuning changed nothing, the mapped and the drawn model are one object."""
    if design.chosen.profiles and design.atoms is None:
        return
    from pipeline.fabrication.metal_model import drawn_model, given_model

    if design.atoms is None or design.mapped_atoms is None or design.cells is None:
        yield "drawn", given_model(spec, design.chosen.stack)
        return
    subcell = design.cells.subcell

    def unit_cell(atoms: SheetAtoms) -> UnitCell:
        return UnitCell(design.period, subcell, atoms)

    drawn = drawn_model(spec, design, design.drawn or unit_cell(design.atoms))
    if design.atoms == design.mapped_atoms:
        yield "mapped", drawn
    else:
        yield "mapped", replace(drawn_model(spec, design, unit_cell(design.mapped_atoms)), effort="checked")
    yield "drawn", drawn


def _analyse(spec: Spec, name: ModelName, model: Model, parallel_map: ParallelMap | None = None) -> Analysis:
    cached = CachedModel(model) if parallel_map is None else _solved_ahead(spec, model, parallel_map)
    outcomes = tuple(map(_distrust_unconverged, judge(spec.targets, spec.accept, cached)))
    solutions = {wave: cached.far_field(wave.illumination) for wave in _listed_waves(spec, outcomes)}
    responses = tuple(
        response for wave, solution in solutions.items() for response in _responses(wave, solution)
    )
    estimated = [solution for solution in solutions.values() if solution.error is not None]
    worst = max(estimated or solutions.values(), key=lambda solution: solution.error or 0.0)
    converged = all(item.converged for item in responses) and all(item.converged for item in outcomes)
    far_fields = tuple((wave.illumination, solution) for wave, solution in solutions.items())
    return Analysis(name, model, responses, outcomes, worst.resolution, worst.error, converged, far_fields)


def _solved_ahead(spec: Spec, model: Model, parallel_map: ParallelMap) -> CachedModel:
    """The model, with the waves that are known to be needed solved side by side."""
    families = Families(model.period)
    for wave in _listed_waves(spec, ()):
        families.place(wave.illumination)
    known = dict(zip(families.illuminations, parallel_map(model.solve, families.illuminations), strict=True))
    cached = CachedModel(
        _Presolved(model.stack, model.period, lambda lit: known.get(lit) or model.solve(lit))
    )
    for illumination in known:  # so that these, and not their relatives, stand for each family
        cached.far_field(illumination)
    return cached


def _distrust_unconverged(outcome: Outcome) -> Outcome:
    if outcome.converged and math.isfinite(outcome.achieved):
        return outcome
    return replace(outcome, met=False, converged=False)


def _listed_waves(spec: Spec, outcomes: tuple[Outcome, ...]) -> list[_Wave]:
    waves = [_Wave(spec.frequency, spec.polarization, angle) for angle in spec.incidences]
    for target in spec.targets:
        angles = _spread(target.incidence, _ANGLES_LISTED) + ([target.plus.incidence] if target.plus else [])
        for frequency in _spread(target.frequency, _FREQUENCIES_LISTED):
            waves += [_Wave(frequency, target.polarization, angle, target.from_below) for angle in angles]
    for outcome in outcomes:
        target = outcome.target
        if target.incidence.low < target.incidence.high or target.frequency.low < target.frequency.high:
            waves.append(_Wave(outcome.frequency, target.polarization, outcome.incidence, target.from_below))
    return list(dict.fromkeys(waves))


def _spread(span: Span, count: int) -> list[float]:
    return np.linspace(span.low, span.high, count if span.low < span.high else 1).tolist()


def _responses(wave: _Wave, solution: Scattering) -> Iterator[Response]:
    lit = Channel("bottom" if wave.from_below else "top", 0)
    column = solution.matrix[:, solution.channels.index(lit)]
    for channel, s in zip(solution.channels, column.tolist(), strict=True):
        yield Response(
            wave.frequency,
            wave.polarization,
            wave.incidence,
            "reflected" if channel.face == lit.face else "transmitted",
            int(channel.order),
            s,
            converged=bool(solution.converged) and cmath.isfinite(s),
            from_below=wave.from_below,
        )


def _not_converged(analysis: Analysis) -> str:
    places = [(item.incidence, item.frequency) for item in analysis.responses if not item.converged]
    places += [(item.incidence, item.frequency) for item in analysis.outcomes if not item.converged]
    incidence, frequency = places[0]
    return (
        f"The {analysis.name} model did not converge at {incidence:g}° and {format_frequency(frequency)} "
        f"({analysis.resolution}). Values that did not converge are marked, and meet no target."
    )
