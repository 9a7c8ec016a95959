"""Whole runs that rest on the polygon solver, with an empty cache; and `analyze` on the masks they draw."""

import cmath
import math
import os
import sys
import tempfile
import tomllib
from pathlib import Path

import pandas as pd
import psutil
from jobs import ROOT, watch

import pipeline

PSSFSS_SECONDS = 173  # as it publishes for the filter, on eight cores


def timed(command: str, config: Path, out: Path) -> pipeline.Result:
    arguments = [sys.executable, "-m", "pipeline", command, config, "--out", out]
    environment = os.environ | {"METASURFACE_CACHE": str(out.with_suffix(".cache"))}
    with out.with_suffix(".log").open("w") as log:
        cost = watch(psutil.Popen(arguments, cwd=ROOT, env=environment, stdout=log, stderr=log))
    result = pipeline.load_result(out)
    print(
        f"{config.name}: {'met' if result.met else 'NOT MET'}, {cost.wall_seconds:.1f} s, "
        f"{cost.cpu_seconds:.1f} CPU s, {cost.megabytes:.0f} MB; "
        f"error {result.data['models'][-1]['error']:.2g} in S"
    )
    if command == "analyze":
        print(f"  PSSFSS's published time over this: {PSSFSS_SECONDS / cost.wall_seconds:.1f}")
    return result


def agrees_with_its_file(config: Path, result: pipeline.Result) -> bool:
    table = tomllib.loads(config.read_text(encoding="utf-8"))
    table["stack"][0] = {
        "kind": "sheet",
        "layout": str(result.folder / "mask.gds"),
        "cell": "UNIT_CELL",
        "layer": 1,
    }
    table |= {
        "period": f"{result.data['period_m']} m",
        "cells": {"height": f"{result.data['cells']['height_m']} m"},
    }
    again = pipeline.analyze(table)
    pairs = [
        (one.s, again.s(one.incidence_deg, one.order)) for one in result.responses if one.model == "drawn"
    ]
    largest = max(abs(ours - theirs) for ours, theirs in pairs)
    turn = max(abs(math.degrees(cmath.phase(ours / theirs))) for ours, theirs in pairs if abs(ours) > 0.5)
    print(f"  analyze on its file: {'met' if again.met else 'NOT MET'}, within {largest:.1g} and {turn:.2f}°")
    return again.met and largest <= result.data["models"][-1]["error"]


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        passed = timed(
            "analyze", ROOT / "examples" / "loaded_cross" / "filter.toml", Path(name, "filter")
        ).met
        sweep = pd.read_csv(Path(name, "filter", "sweep_frequency.csv"))
        through = sweep.query("side == 'transmitted' and outgoing_polarization == 'TE'")
        print(f"  {len(through)} frequencies, {through.interpolated.sum()} of them from the rational fit")
        for config in (ROOT / "config.toml", ROOT / "config" / "five_port_mask.toml"):
            result = timed("run", config, Path(name, config.stem))
            passed &= result.met and agrees_with_its_file(config, result)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
