"""Runs a plan's stages in a staging folder, and publishes what they wrote."""

import importlib
import json
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from metasurface_io.errors import InputError
from metasurface_io.files import write_atomically
from pipeline.config import load, naming_lines
from pipeline.context import Context
from pipeline.outputs import folder
from pipeline.parallel import Workers, open_map
from pipeline.records.design import Design
from pipeline.records.verdict import Findings
from pipeline.result import Result, load_result, result_from
from pipeline.resuming import saved_stages as resume
from pipeline.spec import Accept, Spec, Stage
from pipeline.stages.plan import Plan, needs_search, plan_analysis, plan_run

Config = str | PathLike[str] | Mapping[str, Any]
Progress = Callable[[str], None]

# A stage's module is imported when its turn comes, so a sheet design loads no geometry library.
_STAGE_FUNCTIONS = {"map": "map_atoms"}
_FIGURES_MODULE = "pipeline.report.figures.responses"
_INTERRUPTED_FOLDER = "interrupted"
_INTERRUPTED = "The search was interrupted: this is the best sheet design so far, and no mask was made."


def run(
    config: Config,
    out: str | PathLike[str] | None = None,
    *,
    until: str | None = None,
    from_stage: str | None = None,
    report: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Design for a config, given as a path or a dict. With no `out`, nothing is left on disk.

    A missed target shows in `Result.met`; bad input raises InputError. Ctrl-C during the search writes the
    best design so far to `out` before KeyboardInterrupt is raised.
    """
    plan = prepare(config, lambda spec: plan_run(spec, until, from_stage))
    result = execute(plan, out, report, jobs, scheduler, progress)
    if result.data["interrupted"]:
        raise KeyboardInterrupt  # or Ctrl-C would only skip one design of a script's loop
    return result


def analyze(
    config: Config,
    out: str | PathLike[str] | None = None,
    *,
    report: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Solve the sheets as a config gives them, by coefficients, steps or gaps. The arguments are `run`'s."""
    return execute(prepare(config, plan_analysis), out, report, jobs, scheduler, progress)


def prepare(config: Config, planner: Callable[[Spec], Plan]) -> Plan:
    spec = load(config)
    with naming_lines(spec.source, spec.text):
        return planner(spec)


def execute(
    plan: Plan,
    out: str | PathLike[str] | None,
    report: bool,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Result:
    spec = plan.spec
    out = None if out is None else Path(out).expanduser()
    if out is not None:
        folder.check_writable(out)
    elif plan.reused:
        raise InputError(None, "from_stage", "needs `out`, the folder of the earlier run")
    workers, report = Workers(jobs, scheduler), report and out is not None
    # Workers import while they would be idle: as this process imports too, and as it retunes.
    figures = [_FIGURES_MODULE] if report else []
    designing = needs_search(spec) or "map" in plan.computed
    stages = [_stage_module(stage) for stage in plan.computed if designing and stage != "layout"]
    workers.import_ahead(*stages or figures)
    with tempfile.TemporaryDirectory(prefix="metasurface-") as name, naming_lines(spec.source, spec.text):
        staging = Path(name)
        _check_targets(spec)
        design = resume.restore_stages(out, staging, plan.reused, spec) if out and plan.reused else None
        with open_map(jobs, scheduler) as parallel_map:
            context = Context(staging, parallel_map, progress or Context.progress)
            findings = _find(
                plan, design, context, staging if out else None, partial(workers.import_ahead, *figures)
            )
            studies = None
            if report and not findings.design.interrupted:
                findings, studies = _add_report(findings, context)

        from pipeline.outputs.document import result_document

        document = result_document(findings, studies)
        return result_from(document, out and _write(findings, document, staging, out))


def _check_targets(spec: Spec) -> None:
    """Given sheets may be held to any demands. With the widest `accept`, only a closed order is refused."""
    from pipeline.targets.feasibility import check_targets

    check_targets(spec if needs_search(spec) else replace(spec, accept=Accept(power=1.0, phase=180.0)))


def _find(
    plan: Plan,
    design: Design | None,
    context: Context,
    save_in: Path | None,
    import_figures: Callable[[], None],
) -> Findings:
    from pipeline.stages.reanalyze import given_design, reanalyze

    spec = plan.spec
    for stage in plan.computed:
        if stage == "retune":
            import_figures()
        design = _run_stage(stage, spec, design, _announced(context, stage))
        if design.interrupted:
            design = replace(design, cells=None, warnings=(_INTERRUPTED, *design.warnings))
            break
        if save_in:
            resume.save_stage(save_in, stage, spec, design)
    findings = reanalyze(spec, design or given_design(spec), _announced(context, "reanalyze"))
    if save_in and design and design.checks:
        from pipeline.shop.findings import add_findings

        add_findings(findings, save_in)
        resume.save_stage(save_in, "layout", spec, design)  # again, as it holds the documents' digests
    return findings


def _stage_module(stage: Stage) -> str:
    return f"pipeline.stages.{stage}"


def _run_stage(stage: Stage, spec: Spec, design: Design | None, context: Context) -> Design:
    module = importlib.import_module(_stage_module(stage))
    function = getattr(module, _STAGE_FUNCTIONS.get(stage, stage))
    return function(spec, context) if design is None else function(spec, design, context)


def _announced(context: Context, stage: str) -> Context:
    context.progress(stage)
    return replace(context, progress=lambda message: context.progress(f"{stage}: {message}"))


def _add_report(findings: Findings, context: Context) -> tuple[Findings, dict[str, Any]]:
    from pipeline.report import write_report

    studies = write_report(findings, _announced(context, "report"))
    design = replace(findings.design, warnings=(*findings.design.warnings, *studies.warnings))
    return replace(findings, design=design), studies.summary()


def _write(findings: Findings, document: dict[str, Any], staging: Path, out: Path) -> Path:
    """Returns the folder that the files went to."""
    from pipeline.outputs.tables import write_tables

    write_tables(findings, staging)
    write_atomically(staging / folder.RESULT, json.dumps(document, indent=1, allow_nan=False) + "\n")
    if findings.design.interrupted and _holds_finished_run(out):
        folder.add_beside(staging, out, _INTERRUPTED_FOLDER)
        return out / _INTERRUPTED_FOLDER
    folder.publish(staging, out, (findings.spec.source, *findings.spec.cells.tables))
    return out


def _holds_finished_run(out: Path) -> bool:
    try:
        return not load_result(out).data["interrupted"]
    except InputError:  # a result that this version cannot read is still somebody's
        return (out / folder.RESULT).exists()
