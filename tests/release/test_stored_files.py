"""What users stored with the first release still opens whole."""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import pytest

import pipeline
from meta_atom_lut import read_table
from pipeline.lut import table_setup

FIXTURES = Path(__file__).parent / "fixtures"


def test_result_opens_whole():
    stored = json.loads((FIXTURES / "result.json").read_text(encoding="utf-8"))
    result = pipeline.load_result(FIXTURES / "result.json")
    assert result.data == stored
    assert result.met and result.models == ("continuous", "stepped", "mapped", "drawn")
    assert (len(result.responses), len(result.outcomes)) == (len(stored["responses"]), 24)
    assert result.s(45, -1, model="continuous") == complex(0.9987294729236048, 0.004270678908154925)


@pytest.mark.parametrize(
    ("name", "etch_bias"), [("computed.csv", None), ("calibrated.csv", 0.500174617509e-6)]
)
def test_table_opens_whole(name, etch_bias):
    lines = (FIXTURES / name).read_text(encoding="utf-8").splitlines()
    stored = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    table, warnings = read_table(FIXTURES / name, table_setup(FIXTURES / "config.toml"))
    assert not warnings
    assert (table.etch_bias or None) == pytest.approx(etch_bias)
    assert [(row.atom.kind, row.origin) for row in table.rows] == [(r["atom"], r["origin"]) for r in stored]
    for row, line in zip(table.rows, stored, strict=True):
        assert row.atom.size * 1e6 == pytest.approx(float(line["size_um"]))
        assert row.admittance.imag / 471.238898e-6 == pytest.approx(float(line["capacitance_ff"]))


@pytest.mark.parametrize("name", ["computed.csv", "calibrated.csv"])
def test_table_still_maps_a_design(name):
    config = tomllib.loads((FIXTURES / "config.toml").read_text(encoding="utf-8"))
    config["cells"]["table"] = str(FIXTURES / name)
    config["stack"][0]["steps"] = [[0, 0.004]] * 20
    del config["target"]
    result = pipeline.run(config, until="map", jobs=1)
    assert result.data["tables"][0]["read_from"].endswith(name)
    assert result.data["stack"][0]["steps"][0][1] == pytest.approx(0.004, rel=1e-3)


def _stored_atoms(folder):
    design = json.loads((FIXTURES / folder / "stages" / "retune.json").read_text(encoding="utf-8"))["design"]
    return [(atom["kind"], pytest.approx(atom["size"], abs=2e-9)) for atom in design["atoms"][0]]


@pytest.mark.parametrize(
    ("config", "folder", "stage"),
    [
        ("config.toml", "run", "layout"),
        ("open_cells.toml", "open_cells_run", "layout"),
        ("open_cells.toml", "open_cells_run", "reanalyze"),
    ],
)
def test_stages_resume_with_the_stored_mask(tmp_path, config, folder, stage):
    out = shutil.copytree(FIXTURES / folder, tmp_path / "out")
    result = pipeline.run(FIXTURES / config, out, from_stage=stage, report=False, jobs=1)
    assert [(atom["kind"], atom["size_m"]) for atom in result.data["stack"][0]["atoms"]] == _stored_atoms(
        folder
    )
    assert abs(result.s(45, -1)) ** 2 > 0.99
    assert (out / "mask.gds").read_bytes() == (FIXTURES / folder / "mask.gds").read_bytes()


def test_stages_resume_from_the_stored_sheet(tmp_path):
    out = shutil.copytree(FIXTURES / "run", tmp_path / "out")
    result = pipeline.run(FIXTURES / "config.toml", out, from_stage="discretize", until="map", report=False)
    stored = pipeline.load_result(FIXTURES / "result.json")
    assert result.data["stack"][0]["coefficients"] == stored.data["stack"][0]["coefficients"]
    assert result.s(45, -1, model="stepped") == pytest.approx(stored.s(45, -1, model="stepped"), abs=1e-3)


def test_stages_of_another_config_are_refused(tmp_path):
    out = shutil.copytree(FIXTURES / "run", tmp_path / "out")
    config = tomllib.loads((FIXTURES / "config.toml").read_text(encoding="utf-8"))
    config["target"][0]["phase"] = 10
    with pytest.raises(pipeline.InputError, match=r"target.*without --from"):
        pipeline.run(config, out, from_stage="reanalyze", report=False)
