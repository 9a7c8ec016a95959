"""The shipped configs, from their targets to a checked mask."""

import cmath
import math
import tomllib
from pathlib import Path

import klayout.db as klayout
import pytest

import pipeline

ROOT = Path(__file__).parents[3]
PORTS = ((45, -1, 0), (0, 0, -60), (-45, 1, 180))  # incidence, order, phase


def config(name):
    return tomllib.loads((ROOT / name).read_text(encoding="utf-8"))


def run(settings, out=None):
    return pipeline.run(settings, out, report=False, jobs=1)


def phase_errors(result, model):
    return [
        abs(
            math.degrees(
                cmath.phase(result.s(incidence, order, model=model) / cmath.rect(1, math.radians(phase)))
            )
        )
        for incidence, order, phase in PORTS
    ]


def least_power(result, model):
    return min(abs(result.s(incidence, order, model=model)) ** 2 for incidence, order, _ in PORTS)


def kinds(result):
    return {atom["kind"] for layer in result.data["stack"] for atom in layer.get("atoms", ())}


def test_the_example_needs_retuning_and_meets_its_targets_as_drawn():
    result = run(config("config.toml"))
    assert result.met and kinds(result) == {"gap", "meander"}
    assert result.models == ("continuous", "stepped", "mapped", "drawn")
    assert min(least_power(result, model) for model in ("stepped", "drawn")) >= 0.99
    assert max(phase_errors(result, "stepped")) < 1 < min(phase_errors(result, "mapped"))
    assert max(phase_errors(result, "drawn")) < 0.2
    assert not result.warnings


def test_without_retuning_the_mask_is_the_mapped_one_and_is_said_to_miss():
    result = run(config("config.toml") | {"retune": False})
    assert not result.met
    assert phase_errors(result, "drawn") == phase_errors(result, "mapped")


def test_gaps_measured_on_the_file_by_klayout_give_the_reported_response(tmp_path):
    settings = config("config.toml")
    settings["cells"]["atoms"] = ["gap"]
    result = run(settings, tmp_path)
    layout = klayout.Layout()
    layout.read(str(tmp_path / "mask.gds"))
    metal = klayout.Region(layout.cell("UNIT_CELL").begin_shapes_rec(layout.layer(1, 0))).merged()
    banks = sorted((shape.bbox() for shape in metal.each()), key=lambda box: (box.left, box.bottom))
    gaps = [
        (upper.bottom - lower.top) * layout.dbu for lower, upper in zip(banks[::2], banks[1::2], strict=True)
    ]
    settings["stack"][0] = {"kind": "sheet", "gaps": [f"{gap} um" for gap in gaps]}
    settings["cells"] = {
        "height": f"{banks[1].top * layout.dbu} um",
        "isolation": f"{(banks[2].left - banks[0].right) * layout.dbu} um",
    }
    measured = pipeline.analyze(settings, report=False, jobs=1)
    assert len(gaps) == 20 and least_power(measured, "drawn") >= 0.99
    assert max(phase_errors(measured, "drawn")) < 0.2
    assert phase_errors(measured, "drawn") == pytest.approx(phase_errors(result, "drawn"), abs=0.02)


def test_a_given_sheet_with_no_targets_is_drawn_to_scatter_as_it_does():
    settings = config("config/paper/solution_2.toml")
    settings |= {"target": [], "incidences": [45, 0], "process": {"min_gap": "3 um"}, "cells": {"count": 20}}
    result = run(settings)
    sheet, mapped, drawn = (result.s(45, -1, model=model) for model in ("continuous", "mapped", "drawn"))
    assert abs(drawn - sheet) < 0.005 and abs(mapped - sheet) > 0.05


@pytest.mark.parametrize(
    ("name", "atoms", "least"),
    [
        ("board_reflector", {"gap"}, 0.98),
        ("tm_retroreflector_mask", {"gap"}, 0.98),
        ("tm_absorber_mask", {"patch"}, 0.98),
        ("refractor_mask", {"gap", "strip"}, 0.95),
    ],
)
def test_a_mask_config_is_rule_clean_and_works_as_drawn(name, atoms, least):
    result = run(config(f"config/{name}.toml"))
    assert result.met and atoms <= kinds(result)
    assert result.data["checks"] and all(check["passed"] for check in result.data["checks"])
    assert min(one.achieved for one in result.outcomes if one.model == "drawn") >= least
