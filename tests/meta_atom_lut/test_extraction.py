"""The sheet comes back out of every fixture, and each trap is mended or refused for its true cause."""

import re
from dataclasses import replace

import numpy as np
import pytest
from export_files import (
    EXPECTED,
    GROUNDED,
    OPEN,
    SAMPLES,
    SLAB,
    TM,
    Bench,
    assert_expected,
    long_form,
    measured,
    touchstones,
)

from meta_atom_lut import ExportOptions, InputError, read_exports, readers
from scattering.stack import Slab, Stack

HEADER, ROW = "w [um],Freq [GHz],re(S11),im(S11)", "{um},{ghz},{re},{im}"
GOOD = long_form(HEADER, ROW)
COVER = Slab(2.2, 100e-6, 0.002)
STACKS = {
    "grounded": Stack((SLAB,), (0,), True),
    "lossy, under a cover": Stack((COVER, replace(SLAB, loss_tangent=0.02)), (1,), True),
    "open": Stack((SLAB,), (0,), False),
    "open, on the lower face": Stack((COVER, SLAB), (2,), False),
    "free": Stack((), (0,), False),
}


def sweep(**bench):
    return long_form(HEADER, ROW, Bench(**bench))


def with_column(name, *texts):
    """The rows of each (value, text), under one more column."""
    rows = (f"{value},{row}" for value, text in texts for row in text.splitlines()[1:])
    return "\n".join([f"{name},{HEADER}", *rows])


@pytest.mark.parametrize("incidence", [0, 40])
@pytest.mark.parametrize("setup", [GROUNDED, TM], ids=["TE", "TM"])
@pytest.mark.parametrize("stack", STACKS)
def test_any_stack_angle_offset_and_reference(tmp_path, stack, setup, incidence):
    setup = replace(setup, stack=STACKS[stack])
    bench = Bench(setup, incidence, offsets=(1e-3, 2.3e-3), reference=50, loss=0.03)
    header = f"! w = {{um}}um\n! theta = {incidence}deg\n# GHz S MA R 50"
    files = touchstones(f"r{{run}}.s{1 if setup.stack.grounded else 2}p", header, "{mag} {deg}", bench)
    measurement = measured(tmp_path, files, setup, offset=1e-3, offset_below=2.3e-3)
    assert_expected(measurement)
    assert measurement.admittances.real / measurement.admittances.imag == pytest.approx([0.03] * 8, rel=1e-4)
    assert measurement.incidence == incidence
    assert not any("disagree" in warning for warning in measurement.warnings)


@pytest.mark.parametrize("trace", ["S11", "S21", "S12", "S22"])
def test_each_entry_of_a_two_port_gives_the_sheet(tmp_path, trace):
    files = touchstones("w{um}um.s2p", "# GHz S RI R 0", bench=Bench(OPEN, offsets=(1e-3, 1e-3)))
    assert_expected(measured(tmp_path, files, OPEN, trace=trace, offset=1e-3))


def test_the_port_impedance_gives_the_angle(tmp_path):
    bench = Bench(incidence=45)
    files = touchstones(
        "w{um}um.s1p",
        "!Data is not renormalized\n# GHz S RI",
        bench=bench,
        after=f"\n! Port Impedance {bench.impedance} 0",
    )
    measurement = measured(tmp_path, files)
    assert_expected(measurement)
    assert measurement.incidence == pytest.approx(45)


def test_a_phase_that_wraps_between_two_frequencies(tmp_path):
    bench = Bench(offsets=(30.4e-3, 0))
    text = long_form("w [um],Freq [GHz],mag(S11),ang_deg(S11)", "{um},{ghz},{mag},{deg}", bench)
    phases = np.array([row.split(",")[3] for row in text.splitlines()[1:]], dtype=float).reshape(-1, 4)
    assert (phases[:, 2] - phases[:, 1] > 180).any()
    assert_expected(measured(tmp_path, text, offset=30.4e-3))


# The files, what the refusal must say, and the options that mend them.
MENDABLE = {
    **{
        f"port {mm} mm away": (sweep(offsets=(mm / 1e3, 0)), rf'--offset "{about} mm"', {"offset": mm / 1e3})
        for mm, about in ((0.1, 0.1), (0.3, 0.3), (0.5, 0.5), (1, 1), (1.5, 1.5), (1.8, 1.8), (5, 1))
    },
    "other time convention": (sweep(conjugate=True), "time convention: add --conjugate", {"conjugate": True}),
    "both": (
        sweep(conjugate=True, offsets=(1e-3, 0)),
        "--conjugate.*--offset",
        {"conjugate": True, "offset": 1e-3},
    ),
    "angle unsaid": (
        sweep(incidence=45),
        "most likely came in at about 45°.*--incidence",
        {"incidence": 45.0},
    ),
    "renormalised unsaid": (sweep(reference=50), '--reference "50 ohm"', {"reference": 50.0}),
    "nominal 50 ohm": (
        touchstones("w{um}um.s1p", "# GHz S RI R 50"),
        "--reference wave",
        {"reference": "wave"},
    ),
    "conjugate admittance": (
        long_form("w_um,Y_im_mS", "{um},-{b_ms}", frequencies=[75]),
        "--conjugate",
        {"conjugate": True},
    ),
    "second length": (
        with_column("h [mm]", (0.215, GOOD), (0.3, sweep(loss=0.1))),
        "h is swept.*--select 'h=215um'",
        {"select": {"h": "215um"}},
    ),
    "second variable with equal values": (
        with_column("tand", (0, GOOD), (0.001, GOOD)),
        "tand is swept",
        {"select": {"tand": "0"}},
    ),
    "second length, by its bare value": (
        with_column("h [mm]", (0.215, GOOD), (0.3, sweep(loss=0.1))),
        "h is swept",
        {"select": {"h": "0.215"}},
    ),
    "two angles": (
        with_column("theta [deg]", (0, GOOD), (30, sweep(incidence=30))),
        "theta is swept.*0, 30",
        {"incidence": 30.0},
    ),
    "two modes in a column": (
        with_column("mode", ("TE", GOOD), ("TM", sweep(loss=1))),
        "mode is swept",
        {"select": {"mode": "te"}},
    ),
    "two modes as traces": (
        long_form(
            "w [um],Freq [GHz],re(S(P:1,P:1)),im(S(P:1,P:1)),re(S(P:2,P:2)),im(S(P:2,P:2))", ROW + ",-1,0.01"
        ),
        r"several modes.*S\(P:1,P:1\) or S\(P:2,P:2\)",
        {"trace": "S(P:1,P:1)"},
    ),
    "unnamed angle": (
        with_column("alpha [deg]", (30, sweep(incidence=30))),
        "alpha.*--incidence",
        {"incidence": 30.0},
    ),
    "two unusual variables": (
        long_form("x1 [um],x2 [um],Freq [GHz],re(S11),im(S11)", "{mil}," + ROW),
        r"--parameter.*\(x1, x2\)",
        {"parameter": "X2"},
    ),
    "bare numbers as names": (touchstones("{um}.s1p", "# GHz S RI R 0"), "no size parameter", {"unit": "um"}),
}


@pytest.mark.parametrize("name", MENDABLE)
def test_a_refusal_names_the_option_that_mends_it(tmp_path, name):
    files, message, options = MENDABLE[name]
    with pytest.raises(InputError, match=message):
        measured(tmp_path, files)
    assert_expected(measured(tmp_path, files, **options))


def one_trace(label, part):
    return long_form(f'"w [um]","Freq [GHz]","{label}"', "{um},{ghz}," + part)


FIRST, *_, LAST = EXPECTED
REFUSED = {
    "magnitude only": (one_trace("dB(S(1,1)) []", "{db}"), r"magnitude only.*export ang_deg\(S\(1,1\)\)"),
    "linear magnitude only": (one_trace("S11", "{mag}"), "magnitude only"),
    "phase only": (one_trace("ang_deg(S(1,1)) [deg]", "{deg}"), "phase only"),
    "real part only": (one_trace("re(S(1,1)) []", "{re}"), r"export im\(S\(1,1\)\)"),
    "phase of another trace": (
        long_form("w_um,f_ghz,mag(S11),ang_deg(S22)", "{um},{ghz},{mag},{deg}"),
        "magnitude only",
    ),
    **{
        f"expression {label}": (
            long_form(f'"w [um]","Freq [GHz]","mag(S(1,1)) []","{label}"', "{um},{ghz},{mag},{deg}"),
            "is an expression",
        )
        for label in (
            "-arg(S(1,1)*exp(cmplx(0,2)*k0*d)) [deg]",
            "-ang_deg(S(1,1)) [deg]",
            "ang_deg(S(1,1))+180 [deg]",
            "ang_deg(S(1,1))-180",
            "ang_deg(S(1,1)/S(2,2)) [deg]",
            "ang_deg(conjg(S(1,1))) [deg]",
            "2*ang_deg(S(1,1))",
            "ang_deg(S(1,1))/2",
            "ang_deg(-S(1,1))",
            "ang_deg(S(1,1)) - 180",
            "ang_deg(S(1,1)^2)",
            "abs(ang_deg(S(1,1)))",
            "ang_deg(S(1,1)) - phase",
            "ang_deg(S(1,1))/rad",
            "ang_deg(S(1,1))-ang_deg(S(2,2))",
        )
    },
    "below the design frequency": (
        long_form(HEADER, ROW, frequencies=[73, 74.9]),
        "73 GHz to 74.9 GHz.*never extrapolated",
    ),
    "one size short of it": (re.sub(r"(?m)^8,7[67].*\n", "", GOOD), "data for 8 µm.*never extrapolated"),
    "one size": (long_form(HEADER, ROW, sizes=[FIRST]), "only one size"),
    "wrong unit": (GOOD.replace("[um]", "[mm]"), "check their unit"),
    "unknown unit": (GOOD.replace("[um]", "[furlong]"), "furlong"),
    "negative size": (GOOD.replace("\n3,", "\n-3,"), "are no gaps"),
    "two runs of a size": (
        GOOD + long_form("", ROW, Bench(loss=0.1), sizes=[LAST]),
        "different values for the size 89 µm",
    ),
    "text for a number": (GOOD.replace("8,76,", "8,76,oops"), r"line 12: 'oops.*not a number"),
    "text in the first row": (
        "atom,size_um,C_fF\ngap,3,about 18\ngap,5,16\n",
        "line 1: .*but 'gap,3,about 18'",
    ),
    "an accountant's minus": (re.sub(r"-([.\d]+)", r"(\1)", GOOD), r"line 5: '\(0.008.*not a number"),
    "merged cells": (re.sub(r"(?m)^\d+,(7[467])", r",\1", GOOD), "data with no value of w"),
    "the reflection of a transmissive sample": (sweep(setup=OPEN), "far more loss.*a stack"),
    "a cell too many": (GOOD.replace("8,76,", "8,76,0,"), "line 12: 5 cells under 4"),
    "half a value missing": (re.sub(r"(?m)^(8,.*,).*$", r"\1", GOOD), "for 8 µm the two parts"),
    "dB called real": (long_form(HEADER, "{um},{ghz},{db},{deg}"), r"\|S\| reaches"),
    "a transmissive sample": (
        touchstones("w{um}um.s2p", "# GHz S RI R 0", bench=Bench(OPEN)),
        "transmits.*has a ground",
    ),
    "a transmissive sample in dB": (
        long_form(
            "w_um,f_ghz,S11_db,S11_deg,S21_db,S21_deg", "{um},{ghz},{db},{deg},{t_db},{t_deg}", Bench(OPEN)
        ),
        "transmits",
    ),
    "a mode below cut-off": (
        touchstones("w{um}um.s1p", "# GHz S RI", after="\n! Port Impedance 0 29.2"),
        "doesn't propagate",
    ),
    "the other polarisation": (
        touchstones("w{um}um.s1p", "! theta = 45deg\n# GHz S RI", after="\n! Port Impedance 266.39 0"),
        "TM wave.*config is TE",
    ),
    "capacitance without a unit": (
        long_form("w_um,capacitance", "{um},{ff}", frequencies=[75]),
        "without its unit",
    ),
    "a meander's trend": ("w_um,C_fF\n3,10\n6,11\n12,14\n24,20\n", "grows with the gap.*--atom meander"),
    "pressure": (
        "% Version,COMSOL 6.0\n% x,y,p (Pa) @ freq=100, theta=0\n1,2,3-4i\n",
        "no column is an S-parameter",
    ),
    "network impedance": (
        long_form('"w [um]","Freq [GHz]","im(Z(1,1)) [ohm]"', "{um},{ghz},{x}"),
        "no column is an S-parameter",
    ),
    "no header": (GOOD.partition("\n")[2], "no column names"),
    "no rows": (HEADER, "line 1: no row of numbers follows"),
    "empty": ("\n", "is empty"),
    "a workbook": (b"PK\x03\x04\x14\x00\x00\x00", "binary"),
    "thousands": ("w_um;f_MHz;C_fF\n3;75,000;18.3\n5;75,000;16.1\n", "decimals or thousands"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_bad_data_are_refused_for_their_true_cause(tmp_path, name):
    files, message = REFUSED[name]
    with pytest.raises(InputError, match=message) as refusal:
        measured(tmp_path, files)
    assert str(tmp_path) in str(refusal.value.file)


def test_the_same_data_twice_are_no_conflict(tmp_path):
    assert_expected(measured(tmp_path, {"a.csv": GOOD, "b.csv": (SAMPLES / "comsol.csv").read_bytes()}))


def test_a_failed_size_is_left_out_with_a_warning(tmp_path):
    measurement = measured(tmp_path, re.sub(r"(?m)^(8,.*?),.*$", r"\1,nan,nan", GOOD))
    assert len(measurement.sizes) == 7
    assert "no values for 8 µm" in measurement.warnings[0]


def test_an_expression_beside_the_data_is_left_out_with_a_warning(tmp_path):
    measurement = measured(tmp_path, long_form(HEADER + ",2*re(S11)", ROW + ",1"))
    assert "'2*re(S11)' is an expression" in measurement.warnings[0]


def test_a_gap_so_wide_that_noise_hides_it_is_left_out_with_a_warning(tmp_path):
    bare = Bench().matrix(-0.1, 75).item()
    measurement = measured(tmp_path, GOOD + f"220,75,{bare.real},{bare.imag}\n")
    assert_expected(measurement)
    assert "at 220 µm" in measurement.warnings[0]


def test_an_offset_is_idle_for_a_sheets_own_values(tmp_path):
    measurement = measured(tmp_path, (SAMPLES / "expected.csv").read_text(), offset=1e-3)
    assert_expected(measurement)
    assert "--offset" in measurement.warnings[0]


def test_only_the_last_mesh_pass_counts(tmp_path):
    assert_expected(measured(tmp_path, with_column("Pass", (7, GOOD), (2, sweep(loss=0.1)))))


def test_gain_in_a_two_port_leaves_the_capacitance(tmp_path):
    files = touchstones("w{um}um.s2p", "# GHz S RI R 0", bench=Bench(OPEN), matrix=lambda s: 1.1 * s)
    assert_expected(measured(tmp_path, files, OPEN))


def test_gain_in_a_measurement_leaves_the_capacitance(tmp_path):
    text = long_form("w [um],Freq [GHz],mag(S11),ang_deg(S11)", "{um},{ghz},1.1,{deg}")
    measurement = measured(tmp_path, text)
    assert_expected(measurement)
    assert "|S| reaches 1.100" in measurement.warnings[0]


@pytest.mark.parametrize(
    "option",
    [{"atom": "hole"}, {"incidence": 90}, {"incidence": np.nan}, {"reference": -50}, {"unit": "GHz"}],
)
def test_impossible_options(option):
    with pytest.raises(InputError, match=f"^--{next(iter(option))}: "):
        ExportOptions(**option)


def test_too_much_data_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(readers.MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 250 MB"):
        read_exports([tmp_path / "huge.csv"])
