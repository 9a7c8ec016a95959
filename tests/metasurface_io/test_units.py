import pytest

from metasurface_io.units import (
    format_frequency,
    format_length,
    parse_frequency,
    parse_length,
    parse_resistance,
)


@pytest.mark.parametrize(
    "text",
    [
        "215 um",
        "215\u00b5m",
        "215 \u03bcm",
        "0.215 MM",
        "0,215 mm",
        " 2.15e-4m ",
        "215\u00a0microns",
        "+215000nm",
    ],
)
def test_spellings_of_one_length_give_the_very_same_float(text):
    assert parse_length(text) == 215e-6


def test_other_units():
    assert parse_length("20 mil") == 508e-6
    assert parse_length("0.5 lambda", 4e-3) == parse_length("0.5λ", 4e-3) == 2e-3
    assert parse_length("\u22121 um") == -1e-6
    assert parse_frequency("75ghz") == parse_frequency("75000 MHz") == 75e9
    assert parse_resistance("50 Ohm") == parse_resistance("50 \u2126/sq") == parse_resistance("0.05 kΩ") == 50
    assert (parse_resistance("2 mohm"), parse_resistance("2 Mohm")) == (2e-3, 2e6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (3, "has no unit"),
        ("3e-6", "has no unit"),
        ("3 GHz", "not a unit of length"),
        ("nan um", "not a finite number"),
        ("1e999 m", "too large"),
        ("1,000 um", "thousands or decimals"),
        ("1 000 um", "not a finite number"),
        ("0.5 lambda", "needs a frequency"),
        (True, "must be a number with a unit"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_length(text)


def test_formats():
    lengths = [format_length(value) for value in (215e-6, 0.04, 1e-9, 0, 0.9999999e-3)]
    assert lengths == ["215 µm", "40 mm", "1 nm", "0 µm", "1 mm"]
    assert format_frequency(75e9) == "75 GHz"
