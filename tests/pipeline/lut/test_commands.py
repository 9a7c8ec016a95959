import re
import runpy
import shutil
import subprocess
import sys

import klayout.db as kdb
import pandas as pd
import pytest
from etched_metal import coupon_sweep
from export_files import EXPECTED, OMEGA, SAMPLES
from lut_runs import CONFIG, EXAMPLES, config_with, lut

import pipeline
from meta_atom_lut import InputError, build_table, read_table
from pipeline.lut import table_setup

SUBCELL, SWEEP = SAMPLES / "subcell.toml", SAMPLES / "hfss_long.csv"


def rows_of(path):
    return pd.read_csv(path, comment="#")


def measured_sizes(path):
    return rows_of(path).query("origin == 'measured'").groupby("atom").size_um.apply(list).to_dict()


def test_build_writes_the_table_that_a_run_would_compute(tmp_path):
    lut("build", SUBCELL, "--out", tmp_path / "table.csv")
    rows, setup = rows_of(tmp_path / "table.csv"), table_setup(SUBCELL)
    assert list(rows.columns[:3]) == ["atom", "size_um", "capacitance_ff"]
    assert rows.query("atom == 'meander'").size_um.max() >= setup.subcell.meander_period * 1e6
    table, warnings = read_table(tmp_path / "table.csv", setup)
    assert warnings == ()
    assert [row.admittance for row in table.rows] == pytest.approx(
        [row.admittance for row in build_table(setup).rows]
    )


def test_calibrate_writes_the_table_and_its_picture(tmp_path):
    options = ("--parameter", "w", "--atom", "gap", "--unit", "um", "--offset", "0 mm")
    said = lut("calibrate", SUBCELL, SAMPLES / "cst_blocks.txt", "--out", tmp_path / "t.csv", *options)
    found = rows_of(tmp_path / "t.csv").query("origin == 'measured'")
    assert dict(zip(found.size_um, found.capacitance_ff, strict=True)) == pytest.approx(EXPECTED, rel=1e-5)
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
    assert "etch bias" in said and "permittivity" in said


def test_meander_data_join_gap_data_at_once_or_later(tmp_path):
    setup, gaps, waves = table_setup(SUBCELL), tmp_path / "a.csv", tmp_path / "b.csv"
    gaps.write_text(coupon_sweep(setup, [3, 9, 27, 81], 0.3e-6))
    waves.write_text(coupon_sweep(setup, [5, 10, 20], 0.3e-6, kind="meander").replace("amplitude", "x"))
    lut(
        "calibrate",
        SUBCELL,
        gaps,
        waves,
        "--atom",
        "gap",
        "--atom",
        "meander",
        "--out",
        tmp_path / "once.csv",
    )
    lut("calibrate", SUBCELL, gaps, "--out", tmp_path / "later.csv")
    lut(
        "calibrate",
        SUBCELL,
        tmp_path / "later.csv",
        waves,
        "--atom",
        "meander",
        "--out",
        tmp_path / "later.csv",
    )
    assert measured_sizes(tmp_path / "once.csv") == {"gap": [3, 9, 27, 81], "meander": [5, 10, 20]}
    pd.testing.assert_frame_equal(rows_of(tmp_path / "once.csv"), rows_of(tmp_path / "later.csv"), rtol=1e-3)


def test_bad_data_exit_with_2_and_leave_the_earlier_table(tmp_path):
    (tmp_path / "db.csv").write_text("w [um],Freq [GHz],dB(S11)\n3,75,0\n5,75,0\n")
    (tmp_path / "table.csv").write_text("earlier")
    command = [sys.executable, "-m", "pipeline", "lut", "calibrate", SUBCELL, "db.csv", "--out", "table.csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, (tmp_path / "table.csv").read_text()) == (2, "earlier")
    assert re.fullmatch(r"error: db.csv: .*magnitude only.*\n", done.stderr)


@pytest.mark.parametrize(("data", "out"), [("a.csv", "a.csv"), ("b.png", "b.csv"), (".", "a.csv")])
def test_no_input_is_overwritten(tmp_path, data, out):
    for name in ("a.csv", "b.png"):
        shutil.copy(SWEEP, tmp_path / name)
    with pytest.raises(InputError, match="--out"):
        lut("calibrate", SUBCELL, tmp_path / data, "--out", tmp_path / out)


def test_an_edited_table_of_another_stack_is_no_data(tmp_path):
    lut("build", SUBCELL, "--out", table := tmp_path / "table.csv")
    table.write_text(table.read_text().replace("permittivity=4.2", "permittivity=3.8"))
    with pytest.raises(InputError, match=r"permittivity 3\.8, not 4\.2"):
        lut("calibrate", SUBCELL, table, "--out", tmp_path / "out.csv")


def test_three_bare_columns_drive_a_run(tmp_path):
    config = config_with(SAMPLES / "expected.csv")
    steps = [[0.0, OMEGA * EXPECTED[size] * 1e-15] for size in (5, 13, 55, 21)]
    config["stack"][0] = {"kind": "sheet", "steps": steps}
    config |= {"period": "565.294 um", "target": [], "incidences": [0]}
    config["cells"]["count"] = 4
    result = pipeline.run(config, tmp_path, report=False, jobs=1)
    assert list(rows_of(tmp_path / "subcells.csv").mapped_size_um) == pytest.approx([5, 13, 55, 21])
    assert result.s(0, model="drawn") == pytest.approx(result.s(0, model="stepped"), abs=0.1)
    assert result.data["tables"][0]["source"] == "expected.csv"


def test_coupons_cover_the_table_and_their_files_lead_back_to_it(tmp_path):
    lut("coupons", SUBCELL, "--out", folder := tmp_path / "coupons", "--sizes", 3, "--side", "2 mm")
    listed, setup = rows_of(folder / "sizes.csv"), table_setup(SUBCELL)
    assert "E along y" in (folder / "what_to_simulate.txt").read_text(encoding="utf-8")
    for row in listed.itertuples():
        layout = kdb.Layout()
        layout.read(str(folder / row.file))
        metal = kdb.Region(layout.top_cell().begin_shapes_rec(layout.layer(1, 0)))
        if row.atom == "gap":
            assert metal.area() * layout.dbu**2 == pytest.approx((283 - row.size_um) * 131.324, rel=1e-4)
        s11 = coupon_sweep(setup, [row.size_um], kind=row.atom).split(",")[-2:]
        (tmp_path / row.file).with_suffix(".s1p").write_text(f"# GHz S RI R 50\n75 {' '.join(s11)}")
    lut("calibrate", SUBCELL, *tmp_path.glob("*.s1p"), "--reference", "wave", "--out", tmp_path / "t.csv")
    rows = rows_of(tmp_path / "t.csv")
    assert list(rows.query("origin == 'measured'").capacitance_ff) == pytest.approx(
        list(listed.expected_ff), rel=2e-3
    )
    assert "extrapolated" not in set(rows.query("atom == 'gap'").origin)


def test_the_example_script(tmp_path, monkeypatch, capsys):
    arguments = [CONFIG, EXAMPLES / "coupons.csv", tmp_path / "table.csv", "--skip", 4]
    monkeypatch.setattr(sys, "argv", ["calibrate.py", *map(str, arguments)])
    runpy.run_path(str(EXAMPLES / "calibrate.py"), run_name="__main__")
    assert float(re.search(r"etch bias (\S+)", capsys.readouterr().out)[1]) == pytest.approx(0.5, abs=0.03)
    assert measured_sizes(tmp_path / "table.csv")["gap"] == [3, 7.1, 17, 95, 226.4]
