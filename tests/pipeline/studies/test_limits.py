"""Studies that would not fit are refused before any work, and those that are let through stay small."""

import tomllib
import tracemalloc
from pathlib import Path

import pytest
from report_cases import SLAB, config, evaluation_of, patches, sheet

import pipeline
from metasurface_io.errors import InputError
from pipeline.context import Context
from pipeline.records.findings import has
from pipeline.studies import limits
from pipeline.studies.studies import run_studies

PAPER_DEVICE = tomllib.loads((Path(__file__).parents[3] / "config.toml").read_text("utf-8"))
WIDE = {"frequency": {"from": "1 GHz", "to": "10 THz"}}
LONG = config(period="90 lambda", stack=[sheet(), SLAB])
YIELD = {"accept": {"yield": 0.9}}
REFUSED = {
    "metal to 10 THz": (PAPER_DEVICE | {"sweep": WIDE}, "sweep.frequency.*end by 750 GHz"),
    "many points of many ports": (LONG | {"sweep": {"points": 1001}}, "sweep.points.*at most 31"),
    "many waves of many ports": (
        LONG | {"target": [{"incidence": angle, "absorption": 0.0} for angle in range(40)]},
        "sweep.enabled = false",
    ),
    "a yield of no samples": (PAPER_DEVICE | YIELD | {"tolerance": {"samples": 0}}, "accept.yield.*samples"),
    "a yield of a sheet": (PAPER_DEVICE | YIELD | {"until": "optimize"}, "accept.yield.*needs a mask"),
}


@pytest.mark.parametrize(("table", "message"), REFUSED.values(), ids=REFUSED)
def test_refused_before_any_stage(table, message, tmp_path):
    started = []
    command = pipeline.run if "process" in table else pipeline.analyze
    with pytest.raises(InputError, match=message):
        command(table, tmp_path, jobs=1, progress=started.append)
    assert not started


def test_a_sheet_s_sweep_to_10_terahertz_loses_points_to_fit(monkeypatch):
    monkeypatch.setattr(limits, "_MOST_ENTRIES", 200_000)
    evaluation = evaluation_of(config(sweep=WIDE, incidences=[45]))
    tracemalloc.start()
    sweep = run_studies(evaluation, Context()).frequency
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sweep.thinned and list(sweep.grid[[0, -1]]) == [1e9, 1e13] and len(sweep.grid) == 5
    assert peak < 200e6


def test_a_sweep_of_metal_ends_where_its_cell_would_diffract_along_y():
    wide = {"frequency": {"from": "75 GHz", "to": "400 GHz"}, "points": 2}
    tall = patches(sweep=wide, cells={"height": "1 mm", "isolation": "40 um"})
    studies = run_studies(evaluation_of(tall), Context())
    assert studies.frequency.grid[-1] == pytest.approx(299.5e9, rel=1e-3)
    assert studies.frequency.cuts[0].columns[-1].total_power == pytest.approx(1, abs=1e-4)
    assert has(studies.evaluation.design.findings, "sweep_cut_short") and studies.top_offset > 0
