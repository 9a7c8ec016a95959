"""Coupons from a process with a hidden etch bias lead to a mask that works in that process.

Straight gaps can be judged quickly. benchmarks/round_trip.py does the same with meanders.
"""

import cmath
import math

import pandas as pd
import pytest
from etched_metal import coupon_sweep, reflection
from lut_runs import CONFIG, lut

import pipeline
from layouts.cell import Atom
from meta_atom_lut import read_table
from pipeline.lut import table_setup
from scattering.metal.rectangles.expansion import MEDIUM

BIAS = 0.9e-6
TARGETS = ((45, -1, 0), (0, 0, -60), (-45, 1, 180))  # incidence, order, phase


def errors_once_etched(setup, folder):
    """The largest loss of power, and the largest error of phase in degrees, of the mask in this folder."""
    subcells = pd.read_csv(folder / "subcells.csv")
    atoms = [Atom(row.atom, row.size_um * 1e-6) for row in subcells.itertuples()]
    ratios = [
        reflection(setup, atoms, BIAS, incidence, order, MEDIUM) / cmath.rect(1, math.radians(phase))
        for incidence, order, phase in TARGETS
    ]
    return max(1 - abs(s) ** 2 for s in ratios), max(abs(math.degrees(cmath.phase(s))) for s in ratios)


def test_the_calibrated_mask_meets_its_targets_once_etched_and_the_other_misses(tmp_path):
    text = CONFIG.read_text(encoding="utf-8").replace(
        'height = "283 um"', 'height = "520 um"\natoms = ["gap"]'
    )
    config, plain, table = (tmp_path / name for name in ("with_table.toml", "plain.toml", "calibrated.csv"))
    config.write_text(text, encoding="utf-8")
    plain.write_text(text.replace("table = ", "# table = "), encoding="utf-8")
    setup = table_setup(config)
    (tmp_path / "gaps.csv").write_text(coupon_sweep(setup, [3, 6.5, 14, 30, 65, 140], BIAS, noise=0.003))
    lut("calibrate", config, tmp_path / "gaps.csv", "--out", table)
    assert read_table(table, setup)[0].etch_bias == pytest.approx(BIAS, abs=0.05e-6)

    calibrated = pipeline.run(config, tmp_path / "calibrated", report=False, jobs=1)
    power, phase = errors_once_etched(setup, tmp_path / "calibrated")
    assert calibrated.met and power < 0.01 and phase < 0.2
    (named,) = calibrated.data["tables"]
    assert named["read_from"].endswith("calibrated.csv") and named["source"] == "calibrated from gaps.csv"
    assert any("extrapolated" in warning for warning in calibrated.warnings)

    assert pipeline.run(plain, tmp_path / "plain", report=False, jobs=1).met
    assert errors_once_etched(setup, tmp_path / "plain")[1] > 5
