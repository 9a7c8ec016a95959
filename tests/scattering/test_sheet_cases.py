"""Against a separately written mode-matching program at N = 160 (480 for steps), through `analyze`.

grcwa, meent and inkstone give the first case's powers to six digits.
"""

import json
from pathlib import Path

import pytest

import pipeline

CASES = json.loads(Path(__file__).with_name("sheet_cases.json").read_text(encoding="utf-8"))


def with_units(layer):
    if layer["kind"] != "dielectric":
        return layer
    others = {key: value for key, value in layer.items() if key != "thickness_m"}
    return others | {"thickness": f"{layer['thickness_m']!r} m"}


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_every_propagating_order_is_within_the_tolerance(case):
    expected = {
        (one["incidence_deg"], one["side"], one["order"]): complex(*one["s"]) for one in case["responses"]
    }
    config = {
        "frequency": f"{case['frequency_hz']!r} Hz",
        "period": f"{case['period_m']!r} m",
        "polarization": case["polarization"],
        "incidences": sorted({incidence for incidence, _, _ in expected}),
        "stack": [with_units(layer) for layer in case["stack"]],
    }
    responses = pipeline.analyze(config, jobs=1).responses
    assert all(one.converged for one in responses)
    found = {(one.incidence_deg, one.side, one.order): one.s for one in responses}
    assert found == pytest.approx(expected, abs=case["tolerance"], rel=0)
