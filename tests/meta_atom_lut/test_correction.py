"""The fit follows clean data, smooths noisy data, and names the bias and permittivity behind them."""

from dataclasses import replace

import numpy as np
import pytest
from etched_metal import coupon_sweep
from export_files import EXPECTED, GROUNDED, OMEGA, OPEN, SAMPLES, SLAB, TM, measured

from layouts.cell import Atom
from meta_atom_lut import InputError, Measurement, calibrate, measure, read_exports, read_table
from meta_atom_lut.lookup import admittance, is_extrapolated
from meta_atom_lut.model import admittances

BOTH = replace(GROUNDED, kinds=("gap", "meander"))
SIZES = [3, 7, 17, 40, 95, 200]
GAPS = Measurement("gap", np.array(list(EXPECTED)) * 1e-6, 1e-15j * OMEGA * np.array(list(EXPECTED.values())))


def femtofarads(table, kind, sizes):
    return np.array([admittance(table, Atom(kind, size)).imag for size in sizes]) / OMEGA * 1e15


def of_coupons(folder, setup, sizes=SIZES, **process):
    return calibrate(setup, [measured(folder, coupon_sweep(setup, sizes, **process), setup)])


def warns(calibration, text):
    return any(text in warning for warning in calibration.warnings)


@pytest.mark.parametrize(
    "name", ["hfss_long.csv", "hfss_wide.csv", "cst_blocks.txt", "cst_older.txt", "comsol.csv", "touchstone"]
)
def test_each_sample_gives_its_table(tmp_path, name):
    calibrate(GROUNDED, measure(read_exports([SAMPLES / name]), GROUNDED)).save(tmp_path / "table.csv")
    table, _ = read_table(tmp_path / "table.csv", GROUNDED)
    assert femtofarads(table, "gap", GAPS.sizes) == pytest.approx(list(EXPECTED.values()), rel=1e-5)


def test_five_sizes_give_those_between_them():
    kept = [0, 2, 4, 6, 7]
    calibration = calibrate(GROUNDED, [Measurement("gap", GAPS.sizes[kept], GAPS.admittances[kept])])
    assert femtofarads(calibration.table, "gap", GAPS.sizes) == pytest.approx(
        list(EXPECTED.values()), rel=1e-3
    )


def test_data_that_differ_by_a_factor_establish_no_bias():
    calibration = calibrate(GROUNDED, measure(read_exports([SAMPLES / "hfss_long.csv"]), GROUNDED))
    assert calibration.table.etch_bias is None
    assert warns(calibration, "unexplained")


def test_rows_say_where_they_come_from_and_meanders_join_on():
    table = calibrate(BOTH, [GAPS]).table
    assert [row.atom.size for row in table.rows if row.origin == "measured"] == pytest.approx(GAPS.sizes)
    atoms = Atom("gap", 10e-6), Atom("gap", 89e-6), Atom("gap", 90e-6), Atom("meander", 5e-6)
    assert [is_extrapolated(table, atom) for atom in atoms] == [False, False, True, True]
    assert femtofarads(table, "meander", [0.0]) == pytest.approx([EXPECTED[3]])


@pytest.mark.parametrize("factor", [1.09, 1.108, 1.15])  # the narrowest gap has 1.108
def test_gap_and_meander_data_make_one_continuous_table(factor):
    sizes = np.array([4, 8, 12, 16, 20]) * 1e-6
    values = factor * admittances(BOTH, [Atom("meander", size) for size in sizes])
    table = calibrate(BOTH, [GAPS, Measurement("meander", sizes, values)]).table
    assert femtofarads(table, "gap", GAPS.sizes) == pytest.approx(list(EXPECTED.values()), rel=1e-5)
    expected = [EXPECTED[3], *values.imag / OMEGA * 1e15]
    assert femtofarads(table, "meander", [0.0, *sizes]) == pytest.approx(expected, rel=1e-4)
    assert (np.diff([row.admittance.imag for row in table.rows if row.atom.kind == "meander"]) > 0).all()


@pytest.mark.parametrize("seed", range(5))
def test_noise_is_smoothed_and_reported(seed):
    sizes = np.geomspace(3e-6, 90e-6, 40)
    table = calibrate(GROUNDED, [GAPS]).table
    true = np.array([admittance(table, Atom("gap", size)) for size in sizes])
    noisy = true * (1 + 0.03 * np.random.default_rng(seed).normal(size=len(sizes)))
    calibration = calibrate(GROUNDED, [Measurement("gap", sizes, noisy)])
    assert warns(calibration, "not monotonic") and warns(calibration, "residual")
    assert (np.diff([row.admittance.imag for row in calibration.table.rows]) < 0).all()
    assert femtofarads(calibration.table, "gap", sizes) == pytest.approx(true.imag / OMEGA * 1e15, rel=0.03)


@pytest.mark.parametrize(
    ("setup", "incidence", "noise"),
    [(GROUNDED, 45, 0.002), (TM, 0, 0.002), (OPEN, 0, 0.0005)],
    ids=["oblique", "TM", "open"],
)
def test_the_bias_comes_back(tmp_path, setup, incidence, noise):
    calibration = of_coupons(tmp_path, setup, bias=0.5e-6, noise=noise, incidence=incidence)
    assert calibration.table.etch_bias == pytest.approx(0.5e-6, abs=0.05e-6)
    assert not calibration.physical_fit.finds_permittivity
    assert not any(row.admittance.real for row in calibration.table.rows), "noise was taken for loss"


def test_an_oblique_table_reads_back_at_normal_incidence(tmp_path):
    of_coupons(tmp_path, GROUNDED, incidence=45).save(tmp_path / "table.csv")
    table, _ = read_table(tmp_path / "table.csv", GROUNDED)
    atoms = [Atom("gap", size * 1e-6) for size in SIZES]
    assert [admittance(table, atom) for atom in atoms] == pytest.approx(
        admittances(GROUNDED, atoms), rel=1e-3
    )


def test_bias_and_permittivity_come_back_together(tmp_path):
    denser = replace(GROUNDED, stack=replace(GROUNDED.stack, slabs=(replace(SLAB, permittivity=4.4),)))
    calibration = of_coupons(tmp_path, GROUNDED, bias=-0.3e-6, noise=0.001, made_of=denser)
    fit = calibration.physical_fit
    assert fit.etch_bias == pytest.approx(-0.3e-6, abs=0.03e-6)
    assert 4.2 * (1 + fit.permittivity_change) == pytest.approx(4.4, abs=0.01)
    assert fit.told_apart and warns(calibration, "suggest a permittivity")
    (gaps,) = calibration.comparisons
    assert np.abs(gaps.excess_over(gaps.fitted)).max() < 0.03


def test_a_narrow_range_cant_tell_them_apart(tmp_path):
    calibration = of_coupons(tmp_path, GROUNDED, [20, 22, 24, 26, 28], bias=0.5e-6, noise=0.002)
    assert warns(calibration, "can't tell etch bias and permittivity apart")
    assert calibration.table.etch_bias is None


def test_our_own_model_shows_neither(tmp_path):
    calibration = of_coupons(tmp_path, GROUNDED)
    assert (calibration.table.etch_bias, calibration.warnings) == (None, ())


def test_loss_is_kept():
    table = calibrate(GROUNDED, [replace(GAPS, admittances=GAPS.admittances * (1 - 0.02j))]).table
    assert [admittance(table, Atom("gap", size)) for size in GAPS.sizes] == pytest.approx(
        GAPS.admittances * (1 - 0.02j), rel=1e-4
    )


@pytest.mark.parametrize(
    ("measurements", "message"),
    [
        ([], "no measurements"),
        ([replace(GAPS, sizes=GAPS.sizes * 1e6)], "in metres"),
        ([replace(GAPS, sizes=GAPS.sizes[:3])], "one admittance for each"),
        ([replace(GAPS, admittances=GAPS.admittances.conj())], "negative"),
        ([replace(GAPS, kind="hole")], "must be one of"),
        ([GAPS, GAPS], "given twice"),
    ],
)
def test_a_scripts_slips_are_refused(measurements, message):
    with pytest.raises(InputError, match=message):
        calibrate(GROUNDED, measurements)
