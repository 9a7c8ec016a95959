import cmath
import json
import math
import tomllib
from dataclasses import replace

import pytest
from front_configs import COSINE_SHEET

import pipeline
from pipeline import InputError
from pipeline.outputs.terminal import summary
from scattering.sheets.mode_matching import SheetModel

VACUUM_IMPEDANCE = 376.730313668
SLAB = {"kind": "dielectric", "permittivity": 4.2, "thickness": "215 um"}


def uniform(admittance, *below, **keys):
    sheet = {"kind": "sheet", "coefficients": [[0, admittance.real, admittance.imag]]}
    return {"frequency": "75 GHz", "period": "0.3 lambda", "stack": [sheet, *below]} | keys


def test_a_free_sheet_is_solved_at_normal_incidence_by_default():
    result = pipeline.analyze(uniform(2j / VACUUM_IMPEDANCE))
    assert result.met and len(result.responses) == 2
    assert result.s(0, side="transmitted") == pytest.approx(1 / (1 + 1j))
    assert result.s(0) == pytest.approx(-1j / (1 + 1j))


def test_each_target_is_listed_at_its_own_frequency_and_polarization():
    target = {"incidence": 60, "order": 0, "power": 0.5, "polarization": "both", "frequency": "37.5 GHz"}
    result = pipeline.analyze(uniform(2j / VACUUM_IMPEDANCE, target=[target], incidences=[0]))
    # At half the frequency the susceptance halves, and cos 60° halves the TE wave admittance.
    assert abs(result.s(60, frequency=37.5e9)) ** 2 == pytest.approx(1 / 2)
    assert abs(result.s(60, frequency=37.5e9, polarization="tm")) ** 2 == pytest.approx(1 / 17)
    assert [outcome.met for outcome in result.outcomes] == [True, False]
    with pytest.raises(KeyError, match="incidences"):
        result.s(60)


def test_a_range_lists_its_ends_and_its_worst_point():
    # Transmission is 4/(2 + Y η0 / cos θ)² of the power: the absorption peaks at 1/2 where cos θ = 0.9.
    target = {"incidence": {"from": 0, "to": 40}, "absorption": 0}
    result = pipeline.analyze(uniform(1.8 / VACUUM_IMPEDANCE + 0j, target=[target]))
    (outcome,) = result.outcomes
    assert outcome.achieved == pytest.approx(0.5, abs=1e-5)
    assert {0, 40, outcome.incidence_deg} <= {response.incidence_deg for response in result.responses}
    assert not result.met


def test_a_wave_from_below_sees_the_stack_turned_over():
    target = {"incidence": 20, "order": 0, "phase": 0, "from_below": True}
    config = uniform(5e-3j, SLAB, target=[target])
    turned = config | {"stack": config["stack"][::-1], "target": [], "incidences": [20]}
    assert pipeline.analyze(config).s(20, from_below=True) == pytest.approx(pipeline.analyze(turned).s(20))
    assert [item["kind"] for item in pipeline.analyze(turned).data["stack"]] == ["dielectric", "sheet"]


def test_gaps_are_solved_full_wave_without_a_process():
    config = {
        "frequency": "75 GHz",
        "period": "141.3235 um",
        "stack": [{"kind": "sheet", "gaps": ["20 um"]}, SLAB, {"kind": "ground"}],
        "cells": {"height": "282.647 um", "isolation": "10 um"},
    }
    result = pipeline.analyze(config)
    assert result.models == ("drawn",)
    assert math.degrees(cmath.phase(result.s(0))) == pytest.approx(82.02, abs=0.3)  # 3-D finite elements
    with pytest.raises(InputError, match=r"gaps.*analyze"):
        pipeline.run(config)


def test_only_a_meaningless_target_is_refused():
    config = tomllib.loads(COSINE_SHEET)
    too_much = [{"incidence": 60, "order": order, "power": 1} for order in (0, -1)]
    assert not pipeline.analyze(config | {"target": too_much}).met
    with pytest.raises(InputError, match=r"target\[1\].*propagate"):
        pipeline.analyze(config | {"target": [{"incidence": 60, "order": 1, "power": 1}]})


def test_nothing_may_be_left_to_design():
    with pytest.raises(InputError, match=r"stack\[2\]\.thickness.*one thickness"):
        pipeline.analyze(uniform(1j, SLAB | {"thickness": ["1 mm", "2 mm"]}))
    with pytest.raises(InputError, match=r"stack\[3\].*coefficients, steps, gaps or layout"):
        pipeline.analyze(uniform(1j, SLAB, {"kind": "sheet"}))


@pytest.mark.parametrize("factor", [1, math.nan])
def test_a_value_that_did_not_converge_is_marked_and_meets_nothing(tmp_path, monkeypatch, factor):
    solve = SheetModel.solve

    def unsettled(model, illumination):
        solution = solve(model, illumination)
        return replace(solution, matrix=factor * solution.matrix, converged=False, error=factor * 0.1)

    monkeypatch.setattr(SheetModel, "solve", unsettled)
    config = uniform(2j / VACUUM_IMPEDANCE, target=[{"incidence": 0, "order": 0, "power": 0.5}])
    result = pipeline.analyze(config, tmp_path, report=False)
    data = json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    assert not any(entry["converged"] for part in ("models", "outcomes", "responses") for entry in data[part])
    assert not data["met"] and not data["outcomes"][0]["met"]
    assert summary(result).count("50.00 %") == 1  # the wanted value alone
    assert "NOT MET: the continuous sheet model did not converge" in summary(result)
    with pytest.warns(RuntimeWarning, match="converge"):
        result.s(0)
