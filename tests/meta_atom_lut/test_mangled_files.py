"""Whatever has happened to a file, it gives data or our input error."""

import random
import re
from contextlib import suppress

import numpy as np
import pytest
from export_files import GROUNDED, OPEN, SAMPLES, Bench, touchstones

from meta_atom_lut import InputError, measure, read_exports, read_table
from meta_atom_lut.build import build_table
from meta_atom_lut.table_file import table_text

ROUNDS = 50
PIECES = [
    *(bytes([byte]) for byte in b"\0\xff\n\r\t ,;\"'#%!-=()[]{}.eij/|:"),
    *(b"nan", b"inf", b"1e999", b"1e-999", b"0", b"9" * 400, b"\xef\xbb\xbf", b"\xff\xfe"),
    *("µ٣²".encode(), b"True", b"[Reference]", b"[Number of Ports] 7", b"# MHz Z"),
    *(b"theta=30", b"w=0", b"atom", b"Z0", b"\n-----\n", b"f=x"),
]
VERSION_2 = (
    "! w = {um}um\n[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
    "[Number of Frequencies] 4\n[Reference] 50 50\n[Network Data]"
)


def mangled(data, chance):
    for _ in range(chance.choice([1, 1, 2, 4])):
        start = int(len(data) * chance.random() ** 2)  # headers matter the most
        end = start + chance.choice([0, 1, 1, 3, 20, 200])
        words, lines = re.split(rb"([\w.]+)", data), data.split(b"\n")
        chance.shuffle(lines)
        data = chance.choice(
            [
                data[: len(data) - start],
                data[start:],
                data[:start] + data[end:],
                data[:end] + data[start:],
                data[:start] + chance.choice(PIECES) + data[end:],
                data[:start] + chance.randbytes(3) + data[end:],
                data.replace(chance.choice(words) or b",", chance.choice(PIECES), chance.choice([1, -1])),
                b"\n".join(lines),
            ]
        )
    return data


def files_of(name):
    """The setup, and texts of which the first is to be mangled."""
    if name == "touchstone 2":
        files = touchstones("r{run}.ts", VERSION_2, bench=Bench(OPEN, reference=50), end="[End]")
        return OPEN, [text.encode() for text in files.values()][:3]
    paths = sorted((SAMPLES / name).iterdir())[:3] if name == "touchstone" else [SAMPLES / name]
    return GROUNDED, [path.read_bytes() for path in paths]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [
        "hfss_long.csv",
        "hfss_wide.csv",
        "cst_blocks.txt",
        "cst_older.txt",
        "comsol.csv",
        "expected.csv",
        "touchstone",
        "touchstone 2",
    ],
)
def test_a_mangled_export(tmp_path, name):
    setup, (first, *others) = files_of(name)
    for number, text in enumerate(others):
        (tmp_path / f"whole_{'ab'[number]}").write_bytes(text)
    chance, accepted = random.Random(name), 0
    for _ in range(ROUNDS):
        (tmp_path / "mangled").write_bytes(mangled(first, chance))
        with suppress(InputError):
            for measurement in measure(read_exports([tmp_path]), setup):
                assert np.isfinite(measurement.admittances).all() and (np.diff(measurement.sizes) > 0).all()
                accepted += 1
    assert 0 < accepted < ROUNDS


@pytest.mark.filterwarnings("error")
def test_a_mangled_table(tmp_path):
    text, chance, accepted = table_text(build_table(GROUNDED)).encode(), random.Random(1), 0
    for _ in range(5 * ROUNDS):
        (tmp_path / "table.csv").write_bytes(mangled(text, chance))
        with suppress(InputError):
            table, _ = read_table(tmp_path / "table.csv", GROUNDED)
            assert np.isfinite([row.admittance for row in table.rows]).all()
            accepted += 1
    assert 0 < accepted < 5 * ROUNDS
