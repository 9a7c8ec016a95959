"""A program written against the first release: every name, argument, command, flag and key in its docs."""

import dataclasses
import inspect
import json
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import entry_points
from pathlib import Path

import pandas
import pytest
from typer.testing import CliRunner

import meta_atom_lut
import pipeline
import pipeline.lut
from pipeline.cli import app

FIXTURES = Path(__file__).parent / "fixtures"
CONFIG, COUPONS = FIXTURES / "config.toml", FIXTURES / "coupons.csv"
SLAB = {"kind": "dielectric", "permittivity": 4.2, "thickness": "0.215 mm"}
SHEET_DESIGN = {
    "frequency": "75 GHz",
    "period": {"incidence": 45, "outgoing": -45},
    "until": "optimize",
    "stack": [{"kind": "sheet", "constraints": ["lossless"]}, SLAB, {"kind": "ground"}],
    "target": [{"incidence": 45, "order": -1, "power": 1.0, "phase": 30}],
}
WAVE_FIELDS = {"model", "frequency_hz", "polarization", "incidence_deg", "side", "order", "from_below"}


def command(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)


def parameters(function):
    return [(one.name, one.default) for one in inspect.signature(function).parameters.values()]


def test_names():
    assert {"run", "analyze", "load_result", "Result", "InputError"} <= set(pipeline.__all__)
    assert "table_setup" in pipeline.lut.__all__
    assert {
        *("Calibration", "ExportOptions", "InputError", "Measurement", "Table", "build_table", "calibrate"),
        *("measure", "read_exports", "read_table", "write_table"),
    } <= set(meta_atom_lut.__all__)
    for package in (pipeline, pipeline.lut, meta_atom_lut):
        assert all(callable(getattr(package, name)) for name in package.__all__)


def test_arguments_keep_their_order_and_defaults():
    needed = inspect.Parameter.empty
    shared = [("report", True), ("jobs", None), ("scheduler", None), ("progress", None)]
    start = [("config", needed), ("out", None)]
    released = {
        pipeline.run: [*start, ("until", None), ("from_stage", None), *shared],
        pipeline.analyze: [*start, *shared],
        pipeline.load_result: [("path", needed)],
        pipeline.lut.table_setup: [("config", needed), ("sheet", 1)],
        meta_atom_lut.read_exports: [("paths", needed)],
        meta_atom_lut.measure: [("exports", needed), ("setup", needed), ("options", None)],
        meta_atom_lut.calibrate: [("setup", needed), ("measurements", needed), ("earlier", None)],
        meta_atom_lut.build_table: [("setup", needed)],
        meta_atom_lut.read_table: [("path", needed), ("setup", needed)],
        meta_atom_lut.write_table: [("table", needed), ("path", needed)],
    }
    for function, expected in released.items():
        assert parameters(function)[: len(expected)] == expected


def test_run_and_its_result(tmp_path):
    lines = []
    result = pipeline.run(SHEET_DESIGN, tmp_path, report=False, jobs=1, scheduler=None, progress=lines.append)
    assert isinstance(result, pipeline.Result) and result.met and result.folder == tmp_path and lines
    assert result.models == ("continuous",) and all(isinstance(one, str) for one in result.warnings)
    s = result.s(
        45, -1, side="reflected", model="continuous", frequency=75e9, polarization="TE", from_below=False
    )
    assert abs(s) ** 2 > 0.99
    with pytest.raises(KeyError):
        result.s(45, order=3)
    assert WAVE_FIELDS | {"s", "converged"} <= set(pandas.DataFrame(result.responses))
    judged = {"target", "quantity", "wanted", "achieved", "error", "met", "converged"}
    assert WAVE_FIELDS | judged <= {field.name for field in dataclasses.fields(result.outcomes[0])}
    assert (
        pipeline.load_result(tmp_path).data
        == pipeline.load_result(tmp_path / "result.json").data
        == result.data
    )

    resumed = pipeline.run(SHEET_DESIGN, out=tmp_path, until="optimize", from_stage="reanalyze", report=False)
    assert resumed.s(45, -1) == s
    given = [
        {"kind": "sheet", "coefficients": result.data["stack"][0]["coefficients"]},
        SLAB,
        {"kind": "ground"},
    ]
    again = pipeline.analyze(SHEET_DESIGN | {"stack": given}, out=None, report=True, jobs=1, progress=None)
    assert again.s(45, -1) == pytest.approx(s) and again.folder is None


def test_input_error():
    with pytest.raises(pipeline.InputError) as caught:
        pipeline.run(SHEET_DESIGN | {"frequency": 75})
    error = caught.value
    assert isinstance(error, ValueError) and isinstance(error, meta_atom_lut.InputError)
    assert error.key.startswith("frequency") and "unit" in error.cause and hasattr(error, "file")


def keys_of(value, path=""):
    if isinstance(value, dict):
        return {path} | {key for name, one in value.items() for key in keys_of(one, f"{path}.{name}")}
    return {key for one in value for key in keys_of(one, path)} if isinstance(value, list) else {path}


def test_run_command_keeps_its_files_and_keys(tmp_path):
    out = shutil.copytree(FIXTURES / "run", tmp_path / "out")
    flags = ["--out", out, "--from", "reanalyze", "--until", "reanalyze", "--jobs", 1]
    status = command("run", CONFIG, *flags).exit_code
    now, then = (json.loads((one / "result.json").read_text(encoding="utf-8")) for one in (out, FIXTURES))
    assert status == (0 if now["met"] else 1)
    assert keys_of(then) <= keys_of(now) and now["format"] == 1
    assert len(now["responses"]) == len(then["responses"])
    assert {
        *("result.json", "subcells.csv", "table.csv", "mask.gds", "unit_cell.gds", "unit_cell.txt"),
        *("order_sheet.txt", "report.html", "channels.s3p", "sweep_angle.csv", "sweep_frequency.csv"),
        *("pattern.csv", "profile.png", "harmonics.png", "unit_cell.png", "stages", ".outputs.json"),
    } <= {path.name for path in out.iterdir()}
    assert {
        *(
            "sheet",
            "subcell",
            "centre_um",
            "wanted_capacitance_ff",
            "wanted_conductance_ms",
            "atom",
            "size_um",
        ),
        *("achieved_capacitance_ff", "achieved_conductance_ms", "mapped_atom", "mapped_size_um"),
    } <= set(pandas.read_csv(out / "subcells.csv"))


def test_analyze_command_and_exit_statuses(tmp_path):
    config = tmp_path / "given.toml"
    text = 'frequency = "75 GHz"\nperiod = "1 mm"\n[[stack]]\nkind = "sheet"\nsteps = [[0, 0]]\n'
    for target, status in [("side = 'transmitted'", 0), ("side = 'reflected'", 1), ("colour = 1", 2)]:
        config.write_text(f"{text}[[target]]\nincidence = 0\norder = 0\npower = 1.0\n{target}\n")
        arguments = ["analyze", config, "--out", tmp_path / "out", "--no-report", "--jobs", "1"]
        assert (
            subprocess.run([sys.executable, "-m", "pipeline", *arguments], check=False).returncode == status
        )
    for name in ("run", "analyze"):
        assert "--scheduler" in command(name, "--help").output
    assert entry_points(group="console_scripts", name="metasurface-pipeline")


def test_every_config_key_is_still_taken():
    config = tomllib.loads(
        """
        format = 1
        name = "every key"
        frequency = "75 GHz"
        polarization = "TE"
        period = { incidence = 45, outgoing = -45, order = -1 }
        seed = 2
        until = "reanalyze"
        retune = false
        incidences = [10]
        stack = [
          { kind = "sheet", constraints = ["passive", "capacitive", "even"], steps = [[0, 1e-3]] },
          { kind = "dielectric", permittivity = 2, loss_tangent = 0.01, thickness = ["0.1 lambda"] },
          { kind = "sheet", constraints = ["inductive", "lossless"], coefficients = [[0, 0, -1e-3]] },
        ]
        target = [
          { incidence = { from = 0, to = 5 }, absorption = 0.5, polarization = "both", weight = 2 },
          { incidence = 0, order = 0, side = "transmitted", power = 0.5, phase = 1, from_below = true },
          { incidence = 0, order = 0, power = 0.1, frequency = { from = "74 GHz", to = "76 GHz" } },
          { incidence = 9, order = 0, phase_sum = 0, plus = {incidence = 0, order = 0, side = "reflected"} },
        ]
        port = [{ name = "a", angle = 45, face = "top" }, { angle = -45, face = "bottom" }]
        accept = { power = 0.02, phase = 2.0 }
        [s_matrix]
        magnitude = [["any", 0.5], [0.5, "any"]]
        phase = [["any", 0], [0, "any"]]
        frequency = "75 GHz"
        polarization = "TE"
        weight = 1
        [cells]
        count = 4
        height = "300 um"
        isolation = "20 um"
        atoms = ["gap", "meander", "strip"]
        meander_period = "20 um"
        [process]
        min_gap = "3 um"
        min_width = "4 um"
        grid = "5 nm"
        metal_thickness = "200 nm"
        sheet_resistance = "0.1 ohm"
        [mask]
        size = "20 mm"
        formats = ["gds", "oas", "dxf", "gerber"]
        aperture = "round"
        bias = "0.1 um"
        inverted = true
        mirrored = true
        label = "A"
        marks = true
        [sweep]
        enabled = false
        frequency = { from = "70 GHz", to = "80 GHz" }
        incidence = { from = -10, to = 10 }
        points = 5
        [tolerance]
        etch_bias = "0.1 um"
        gap_noise = "0.1 um"
        misregistration = "1 um"
        permittivity = 0.01
        thickness = 0.01
        samples = 0
        solve_all = true
        """
    )
    assert len(pipeline.analyze(config, jobs=1).outcomes) >= 10
    sheets = [{"kind": "sheet", "gaps": ["30 um", "0 um"], "widths": ["100 um", "20 um"]}, SLAB]
    metal = {"frequency": "75 GHz", "period": "0.4 mm", "cells": {"height": "283 um", "isolation": "10 um"}}
    assert pipeline.analyze(metal | {"stack": sheets}, jobs=1).models == ("drawn",)
    stack = [{"kind": "sheet", "harmonics": 2}, SLAB | {"thickness": {"min": "0.2 mm", "max": "0.3 mm"}}]
    assert pipeline.run(SHEET_DESIGN | {"stack": [*stack, {"kind": "ground"}]}, jobs=1).met


def test_tables_from_a_script(tmp_path):
    setup = pipeline.lut.table_setup(CONFIG, sheet=1)
    exports = meta_atom_lut.read_exports([COUPONS])
    assert {"file", "trace", "part", "value", "frequency [Hz]"} <= set(exports)
    names = "parameter atom unit offset offset_below incidence reference conjugate trace top_port select"
    assert set(names.split()) <= set(inspect.signature(meta_atom_lut.ExportOptions).parameters)
    measured = meta_atom_lut.measure(exports, setup, meta_atom_lut.ExportOptions(offset=0.0, select={}))
    gaps = next(one for one in measured if one.kind == "gap")
    own = meta_atom_lut.Measurement(gaps.kind, gaps.sizes, gaps.admittances, incidence=0)
    calibration = meta_atom_lut.calibrate(setup, measured)
    extended = meta_atom_lut.calibrate(setup, [own], earlier=calibration.table).table
    assert {row.atom.kind for row in extended.rows if row.origin == "measured"} == {"gap", "meander"}
    assert isinstance(calibration, meta_atom_lut.Calibration)
    assert all(isinstance(line, str) for line in (*calibration.notes, *calibration.warnings))
    fit = calibration.physical_fit
    assert fit.etch_bias == pytest.approx(0.5e-6, abs=3 * fit.etch_bias_error + 2e-8) and fit.told_apart
    assert abs(fit.permittivity_change) < 0.02 and fit.permittivity_error > 0
    for one in calibration.comparisons:
        assert one.kind in ("gap", "meander")
        assert len(one.sizes) == len(one.measured) == len(one.computed) == len(one.fitted) == 6
        assert len(one.excess_over(one.computed)) == 6
    calibration.save(tmp_path / "a.csv")
    calibration.save_picture(tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    table, warnings = meta_atom_lut.read_table(tmp_path / "a.csv", setup)
    assert table.source.startswith("calibrated") and table.etch_bias > 0 and not warnings

    computed = meta_atom_lut.build_table(setup)
    meta_atom_lut.write_table(computed, tmp_path / "b.csv")
    row = meta_atom_lut.read_table(tmp_path / "b.csv", setup)[0].rows[0]
    assert isinstance(computed, meta_atom_lut.Table)
    assert (row.atom.kind, row.atom.size, row.origin) == ("gap", pytest.approx(3e-6), "computed")
    assert row.admittance == pytest.approx(computed.rows[0].admittance)


def test_lut_commands(tmp_path):
    assert command("lut", "build", CONFIG, "--out", tmp_path / "t.csv", "--sheet", 1).exit_code == 0
    flags = ["--sizes", 3, "--side", "2 mm", "--sheet", 1]
    assert command("lut", "coupons", CONFIG, "--out", tmp_path / "coupons", *flags).exit_code == 0
    written = {path.name for path in (tmp_path / "coupons").iterdir()}
    assert {"coupons.gds", "sizes.csv", "what_to_simulate.txt"} <= written

    # The coupons' gaps, in the other time convention and with a second variable.
    gaps = pandas.read_csv(COUPONS, comment="#").query("atom == 'gap'")
    data = pandas.DataFrame(
        {"w": gaps.size_um, "freq_ghz": 75, "s11_re": gaps.s11_re, "s11_im": -gaps.s11_im}
    )
    pandas.concat([data.assign(h=1), data.assign(h=2, s11_re=0.0)]).to_csv(tmp_path / "d.csv", index=False)
    flags = [
        *("--parameter", "w", "--atom", "gap", "--unit", "um", "--offset", "0 mm", "--incidence", 0),
        *("--reference", "wave", "--conjugate", "--trace", "S11", "--top-port", "1", "--select", "h=1"),
        *("--sheet", 1, "--offset-below", "0 mm", "--out", tmp_path / "c.csv"),
    ]
    printed = command("lut", "calibrate", CONFIG, tmp_path / "d.csv", *flags).output
    assert "etch bias +0.5" in printed or "etch bias +0.49" in printed
    assert (tmp_path / "c.csv").is_file() and (tmp_path / "c.png").is_file()
