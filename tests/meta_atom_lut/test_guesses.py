"""Awkward exports are read rightly, every guess is named, and advice is given only if it works."""

import re
from dataclasses import replace

import numpy as np
import pytest
import skrf
from export_files import (
    BENCH,
    EXPECTED,
    GHZ,
    GROUNDED,
    SAMPLES,
    Bench,
    assert_expected,
    blocks,
    long_form,
    measured,
    save,
    touchstones,
)

from layouts.cell import Atom
from meta_atom_lut import ExportOptions, InputError, calibrate, measure, read_exports
from meta_atom_lut.model import admittances
from pipeline.lut import table_setup

AWKWARD = SAMPLES / "awkward"
HEADER, ROW = "w [um],Freq [GHz],re(S11),im(S11)", "{um},{ghz},{re},{im}"
BOTH = replace(GROUNDED, kinds=("gap", "meander"))


def read(name, config="cell.toml", **options):
    setup = table_setup(AWKWARD / config)
    return setup, measure(read_exports([AWKWARD / name]), setup, ExportOptions(**options))


def said(measurement):
    return "\n".join((*measurement.notes, *measurement.warnings))


def with_variable(name, value, **bench):
    return long_form(f"{name},{HEADER}", f"{value},{ROW}", Bench(**bench))


def as_lengths(name, **bench):
    text = long_form(HEADER.replace("w ", f"{name} "), ROW, Bench(**bench))
    return re.sub(r"(?m)^\d+", lambda size: str(283 - int(size[0])), text)


@pytest.mark.parametrize(
    ("name", "named"),
    [
        ("cst_variable_named_angle.txt", "angle = 15 is not taken as the incidence"),
        ("cst_angle_and_theta.txt", "theta = 0° is taken as the incidence"),
        ("cst_mesh_pass.txt", "gap has no unit, and is taken in um"),
        ("log_mag", "sizes are taken from the files' names"),
        ("bare_r", "the incidence is taken as 0°"),
        ("bare_r_with_header", "gap is taken as the size of a gap"),
        ("blocks.csv", "S is taken as not renormalised"),
        ("return_loss.csv", "the loss is taken as -20 log|S|"),
    ],
)
def test_each_file_gives_the_bias_and_names_its_guesses(name, named):
    calibration = calibrate(*read(name))
    assert calibration.table.etch_bias == pytest.approx(0.5e-6, abs=0.01e-6)
    assert len(calibration.comparisons[0].sizes) == 5
    assert named in "\n".join((*calibration.notes, *calibration.warnings))


def test_a_sweep_of_the_patchs_length_is_one_of_the_gap():
    (lengths,), (gaps,) = (read(f"patch_length{end}.csv", "board_cell.toml")[1] for end in ("", "_as_gaps"))
    assert lengths.sizes == pytest.approx(gaps.sizes)
    assert lengths.admittances == pytest.approx(gaps.admittances)
    assert "gap = 10 mm - length" in said(lengths)
    with pytest.raises(InputError, match="drop --conjugate"):
        read("patch_length.csv", "board_cell.toml", conjugate=True, offset=13.7e-3)


@pytest.mark.parametrize("name", ["L", "w", "x1"])
def test_the_data_show_a_length_whatever_its_name(tmp_path, name):
    measurement = measured(tmp_path, as_lengths(name))
    assert_expected(measurement)
    assert f"{name} is taken as the patch's length" in said(measurement)


def test_the_data_show_a_gap_that_is_called_a_length(tmp_path):
    assert_expected(measured(tmp_path, long_form(HEADER.replace("w ", "length "), ROW)))


@pytest.mark.parametrize(
    ("name", "value", "true", "taken"),
    [("angle", 30, 30, True), ("angle", 90, 0, False), ("theta", 5, 5, True), ("theta", 45, 0, False)],
)
def test_a_named_angle_is_taken_unless_it_fits_worse(tmp_path, name, value, true, taken):
    measurement = measured(tmp_path, with_variable(name, value, incidence=true))
    assert_expected(measurement)
    assert (f"{name} = {value}° is taken as the incidence" in said(measurement)) == taken


def test_a_files_name_does_not_overrule_the_data(tmp_path):
    measurement = measured(tmp_path, {"meander_wafer.csv": long_form(HEADER, ROW)}, BOTH)
    assert_expected(measurement)
    assert "names suggest a meander, but the data fit a gap" in said(measurement)


def meander_sweep():
    sizes = [0, 4, 8, 14, 20]
    values = admittances(BOTH, [Atom("meander", size * 1e-6) for size in sizes])
    return "x_um,B (S)\n" + "".join(f"{size + 0.1},{y.imag}\n" for size, y in zip(sizes, values, strict=True))


def advised_options(message):
    advice = message.partition("As read")[0].partition("Or else")[0].partition("If the data")[0]
    options = {"conjugate": "add --conjugate" in advice}
    if offset := re.search(r'--offset "(\S+) mm"', advice):
        options["offset"] = float(offset[1]) / 1e3
    if angle := re.search(r"--incidence (\d+)", advice):
        options["incidence"] = float(angle[1])
    if atom := re.search(r"give --atom (\w+)", advice):
        options["atom"] = atom[1]
    return options


@pytest.mark.parametrize(
    "data",
    [
        lambda: as_lengths("patch", offsets=(0.7e-3, 0)),
        lambda: as_lengths("w", conjugate=True),
        lambda: with_variable("angle", 20, offsets=(1.2e-3, 0)),
        lambda: with_variable("theta", 45, incidence=45, offsets=(1e-3, 0)),
        lambda: with_variable("h", 1, incidence=52),
        meander_sweep,
    ],
)
def test_following_the_advice_explains_the_data(tmp_path, data):
    with pytest.raises(InputError) as refusal:
        measured(tmp_path, data(), BOTH)
    measurement = measured(tmp_path, data(), BOTH, **advised_options(str(refusal.value)))
    model = admittances(BOTH, [Atom(measurement.kind, size) for size in measurement.sizes])
    assert measurement.admittances.imag == pytest.approx(model.imag, rel=0.25)  # the known table is 11 % off


def test_rows_of_two_atoms_are_refused_with_no_advice():
    with pytest.raises(InputError, match="no column `atom`") as refusal:
        read("unlabelled_atoms.csv")
    assert advised_options(str(refusal.value)) == {"conjugate": False}


@pytest.mark.parametrize("factors", [[1, 1, 1, 1.7, 1, 1, 1, 1], [2.5] * 8], ids=["outlier", "level"])
def test_data_that_nothing_explains_make_no_table(tmp_path, factors):
    rows = (
        f"{size},{value * factor}\n" for (size, value), factor in zip(EXPECTED.items(), factors, strict=True)
    )
    with pytest.raises(InputError, match="times our model's"):
        calibrate(GROUNDED, [measured(tmp_path, "w_um,C_fF\n" + "".join(rows))])


@pytest.mark.parametrize(
    "labels",
    [
        "S11 Log Mag(dB),S11 Phase(°)",
        "S11 LogM,S11 Unwrapped Phase (deg)",
        "Tr1 S11 Log Magnitude (dB),Tr2 S11 Phase (deg)",
        "db:Trc1_S11,ang:Trc1_S11",
        "S11(DB),S11(DEG)",
        '"dB(S[1,1])","phase(S[1,1])"',
        "S11 Return Loss (dB),S11 Phase (deg)",
        "return_loss_db,phase_deg",
        '"S1,1_(Mesh Pass=3) [Magnitude in dB]","S1,1 (3D Run ID=2, Mesh Pass=3) [Phase]"',
        '"S-Parameters\\S1,1_1 [dB]","S-Parameters\\S1,1_1 [Phase in Degrees]"',
    ],
)
def test_the_labels_of_programs_and_analysers(tmp_path, labels):
    text = long_form(f"w_um,Stimulus (Hz),{labels}", "{um},{hz},{db},{deg}", Bench(loss=0.05))
    measurement = measured(tmp_path, text)
    assert_expected(measurement)
    assert measurement.admittances.real / measurement.admittances.imag == pytest.approx([0.05] * 8, rel=1e-4)


SCIKIT_RF = {
    **{
        f"spreadsheet {form}": lambda network, path, form=form: network.write_spreadsheet(
            f"{path}.csv", file_type="csv", form=form
        )
        for form in ("db", "ma", "ri")
    },
    "data frame": lambda network, path: network.to_dataframe(["s_db", "s_deg"]).to_csv(f"{path}.csv"),
    "touchstone": lambda network, path: network.write_touchstone(path, write_z0=True),
}


@pytest.mark.parametrize("form", SCIKIT_RF)
def test_what_scikit_rf_writes(tmp_path, form):
    for size in EXPECTED:
        s = np.array([BENCH.matrix(EXPECTED[size], ghz) for ghz in GHZ])
        network = skrf.Network(
            frequency=skrf.Frequency.from_f(GHZ, unit="GHz"), s=s, z0=BENCH.impedance, name="a"
        )
        if form == "touchstone":
            network.renormalize(300 + 40j, s_def="power")
        SCIKIT_RF[form](network, str(tmp_path / f"gap_{size}um"))
    assert_expected(measure(read_exports([tmp_path]), GROUNDED)[0])


@pytest.mark.parametrize(
    "heading",
    [
        "# gap = {um} um\nf_ghz,S11_re,S11_im",
        "gap: {um} um\nf_ghz,S11_re,S11_im",
        "% w={mm}mm\n% f_ghz,re,im",
    ],
)
def test_a_line_above_each_block_gives_its_size(tmp_path, heading):
    assert_expected(measured(tmp_path, blocks(heading, "{ghz},{re},{im}", end="\n")))


def test_a_comment_like_an_option_line_leaves_a_table_a_table(tmp_path):
    assert_expected(measured(tmp_path, "# GHz dB\n" + long_form(HEADER, ROW)))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (touchstones("w{um}um.s1p", "!freq ReS11 ImS11"), "Touchstone file, but it has no option line"),
        (
            touchstones("w{um}um.txt", "# GHz S RI R fifty\n!freq ReS11 ImS11"),
            "option line.*isn't understood",
        ),
        ("CITIFILE A.01.00\nNAME DATA\nVAR FREQ MAG 1\nBEGIN\n0.1,0.2\nEND\n", "a CITI file"),
        ("VAR w = 3\nBEGIN ACDATA\n%F n11x n11y\n# GHz S RI R 50\n75 0.1 0.2\nEND\n", "an MDIF file"),
        ("# w_um,S11_re,S11_im\n3,1,0\n# w_um,S11_mag,S11_deg\n5,1,20\n", "line 3: other column names"),
        ("w_um,C_fF\n3,18\n#DIV/0!,16\n8,14\n", "line 3: '#DIV/0!'.*not a number"),
        ("w_um,Reflexion (dB),Phase (deg)\n3,0,1\n5,0,20\n", r"phase only.*not read.*'Reflexion \(dB\)'"),
    ],
)
def test_a_file_is_refused_as_what_it_is(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        measured(tmp_path, files)


@pytest.mark.parametrize("order", ["[Two-Port Data Order] 21_12", "[Two-Port Data Order] 12_21", ""])
@pytest.mark.parametrize("triangle", ["Upper", "Lower"])
def test_a_triangle_of_a_two_port_is_mirrored(tmp_path, triangle, order):
    text = (AWKWARD / "upper.s2p").read_text().replace("Upper", triangle)
    table = read_exports(save(tmp_path, {"a.s2p": text.replace("[Two-Port Data Order] 21_12", order)}))
    assert list(table["value"]) == [0.1 + 0.2j, 0.3 + 0.4j, 0.3 + 0.4j, 0.5 + 0.6j]


def test_each_port_has_its_own_reference(tmp_path):
    table = read_exports(save(tmp_path, {"a.s2p": "# GHz S RI R 377 184\n75 0 0 1 0 1 0 0 0\n"}))
    assert list(table["reference [ohm]"]) == [377, 377, 184, 184]
