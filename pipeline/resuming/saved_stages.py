"""Each stage's design as JSON, beside a fingerprint of the parts of the config that shaped it."""

import hashlib
import json
import shutil
from dataclasses import dataclass, fields, replace
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, TypeAdapter, with_config

from metasurface_io.errors import InputError
from metasurface_io.files import write_atomically
from metasurface_io.text import read_text
from pipeline.outputs.folder import contents, digest, is_intact
from pipeline.records.design import Design
from pipeline.spec import Spec, Stage
from pipeline.stages.plan import wants_mask

FORMAT = 1
_FOLDER = "stages"
_MAX_BYTES = 100_000_000


@with_config(ConfigDict(ser_json_inf_nan="strings"))
@dataclass(frozen=True)
class _SavedStage:
    format: int
    fingerprint: dict[str, str]  # config key -> digest
    files: dict[str, str]  # what the stages so far wrote -> digest
    design: Design


@cache
def _codec() -> TypeAdapter[_SavedStage]:
    return TypeAdapter(_SavedStage)


def save_stage(folder: Path, stage: Stage, spec: Spec, design: Design) -> None:
    files = {name: value for name, value in contents(folder).items() if not name.startswith(f"{_FOLDER}/")}
    saved = _SavedStage(format=FORMAT, fingerprint=fingerprint(spec, stage), files=files, design=design)
    write_atomically(_path(folder, stage), _codec().dump_json(saved))


def restore_stages(out: Path, staging: Path, stages: tuple[Stage, ...], spec: Spec) -> Design:
    """The design after the last of `stages`. Their files are copied from `out`, as they still hold."""
    saved = _read(out, stages[-1])
    now = fingerprint(spec, stages[-1])
    if changed := [key for key in now | saved.fingerprint if now.get(key) != saved.fingerprint.get(key)]:
        first = next(stage for stage in stages if stage == stages[-1] or _is_stale(out, stage, spec))
        advice = "run without --from" if first == "optimize" else f"use --from {first}"
        cause = f"changed since the run saved in {out}, and the {first} stage depends on it; {advice}"
        raise InputError(spec.source, ", ".join(changed), cause)
    for name, expected in saved.files.items():
        if not is_intact(out, name, expected):
            cause = (
                f"is missing or was changed since it was written; use --from {stages[-1]} to write it again"
            )
            raise InputError(out / name, None, cause)
    kept = [out / name for name in saved.files] + [_path(out, stage) for stage in stages]
    for path in filter(Path.is_file, kept):
        copy = staging / path.relative_to(out)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)
    return saved.design


def fingerprint(spec: Spec, stage: Stage) -> dict[str, str]:
    parts: dict[str, Any] = {
        "frequency": spec.frequency,
        "polarization": spec.polarization,
        "period": spec.period,
        "stack": (spec.sheets, spec.slabs, spec.grounded),
        "target": [replace(target, key="") for target in spec.targets],
        "accept": spec.accept,
        "seed": spec.seed,
        "until": wants_mask(spec),
    }
    if wants_mask(spec) or stage != "optimize":
        parts["cells"] = replace(spec.cells, tables=())
        parts["cells.table"] = [digest(path) for path in spec.cells.tables]
        parts["process"] = spec.process
        parts["mask.bias"] = spec.mask.bias
    if not spec.ground.lossless:
        parts["ground"] = spec.ground
    if stage in ("retune", "layout"):
        parts["retune"] = spec.retune
    if stage == "layout":
        parts["name"] = spec.name  # it stands on the order sheet
        parts |= {f"mask.{field.name}": getattr(spec.mask, field.name) for field in fields(spec.mask)}
    # Stages that were saved before metal had a conductivity stay valid.
    texts = {
        key: repr(value).replace(", conductivity=inf, roughness=0.0", "") for key, value in parts.items()
    }
    return {key: hashlib.sha256(text.encode()).hexdigest()[:16] for key, text in texts.items()}


def _path(folder: Path, stage: Stage) -> Path:
    return folder / _FOLDER / f"{stage}.json"


def _is_stale(out: Path, stage: Stage, spec: Spec) -> bool:
    return not _path(out, stage).is_file() or _read(out, stage).fingerprint != fingerprint(spec, stage)


def _read(out: Path, stage: Stage) -> _SavedStage:
    path = _path(out, stage)
    if not path.is_file():
        cause = f"no saved {stage} stage is here; give the earlier run's --out, or run without --from"
        raise InputError(out, "--from", cause)
    text = read_text(path, _MAX_BYTES)
    try:
        if json.loads(text)["format"] == FORMAT:
            return _codec().validate_json(text)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(path, None, "is damaged; run without --from") from None
    raise InputError(path, "format", f"this version reads format {FORMAT} only; run without --from")
