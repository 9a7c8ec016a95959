"""Files in each dialect for a known table. Their S-parameters come from transmission-line formulas."""

import cmath
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from layouts.cell import Process, Subcell
from meta_atom_lut import ExportOptions, measure, read_exports
from meta_atom_lut.table import TableSetup
from scattering.stack import Slab, Stack

SAMPLES = Path(__file__).parent / "meta_atom_lut" / "samples"
LIGHT, ETA = 299792458.0, 376.730313412
OMEGA = 2 * math.pi * 75e9
GHZ = (73, 74.5, 76, 77.5)
EXPECTED = {
    int(size): float(capacitance)
    for _, size, capacitance in (
        line.split(",") for line in (SAMPLES / "expected.csv").read_text().splitlines()[3:]
    )
}
SLAB = Slab(4.2, 215e-6)
GROUNDED = TableSetup(
    75e9,
    Stack((SLAB,), (0,), True),
    Subcell(0.00282647 / 20, 283e-6, 10e-6, 20e-6, "y"),
    Process(3e-6, 3e-6),
    ("gap",),
)
OPEN = replace(GROUNDED, stack=Stack((SLAB,), (0,), False))
TM = replace(GROUNDED, subcell=Subcell(283e-6, 140e-6, 0.0, 20e-6, "z"))


@dataclass(frozen=True)
class Bench:
    """A sheet on a stack between two ports."""

    setup: TableSetup = GROUNDED
    incidence: float = 0.0
    offsets: tuple = (0.0, 0.0)
    reference: float | None = None
    loss: float = 0.0  # conductance over susceptance
    conjugate: bool = False

    def line(self, permittivity, thickness, ghz):
        """The ABCD matrix of a layer, and its wave impedance."""
        normal = cmath.sqrt(permittivity - math.sin(math.radians(self.incidence)) ** 2)
        z = ETA / normal if self.setup.polarization == "TE" else ETA * normal / permittivity
        turn = 2e9 * math.pi * ghz / LIGHT * normal * thickness
        cos, sin = cmath.cos(turn), cmath.sin(turn)
        return np.array([[cos, 1j * z * sin], [1j * sin / z, cos]]), z

    @property
    def impedance(self):
        return self.reference or self.line(1, 0, 75)[1].real

    def matrix(self, femtofarads, ghz):
        stack, z = self.setup.stack, self.impedance
        chain = [
            self.line(slab.permittivity * (1 - 1j * slab.loss_tangent), slab.thickness, ghz)[0]
            for slab in stack.slabs
        ]
        sheet = (1j + self.loss) * 2e-6 * math.pi * ghz * femtofarads
        chain.insert(stack.sheet_planes[0], np.array([[1, 0], [sheet, 1]]))
        above, below = (self.line(1, offset, ghz)[0] for offset in self.offsets)
        (a, b), (c, d) = np.linalg.multi_dot([above, *chain, np.eye(2) if stack.grounded else below])
        if stack.grounded:
            s = np.array([[(b - z * d) / (b + z * d)]])
        else:
            s = np.array([[a + b / z - c * z - d, 2], [2, d + b / z - c * z - a]]) / (a + b / z + c * z + d)
        return s.conj() if self.conjugate else s

    def s(self, size, ghz, entry=(0, 0)):
        return complex(self.matrix(EXPECTED[size], ghz)[entry])


BENCH = Bench()


def degrees(s):
    return math.degrees(cmath.phase(s))


def decibels(s):
    return 20 * math.log10(max(abs(s), 1e-9))


# What a trace's numbers can be, as fields for str.format.
def parts(s):
    return {
        "re": f"{s.real:.10g}",
        "im": f"{s.imag:.10g}",
        "mag": f"{abs(s):.10g}",
        "db": f"{decibels(s):.10g}",
        "deg": f"{degrees(s):.10g}",
        "turns": f"{degrees(s) - 720:.10g}",
        "rad": f"{cmath.phase(s):.10g}",
        "i": f"{s.real:.9E}{s.imag:+.9E}i",
        "j": repr(s),
    }


def fields(size, ghz, bench=BENCH, entry=(0, 0)):
    y = (1j + bench.loss) * 2e-6 * math.pi * ghz * EXPECTED[size]
    transmitted = {} if bench.setup.stack.grounded else parts(bench.s(size, ghz, (1, 0)))
    return {
        **parts(bench.s(size, ghz, entry)),
        **{f"t_{name}": value for name, value in transmitted.items()},
        "um": size,
        "mm": size / 1e3,
        "m": size / 1e6,
        "mil": size / 25.4,
        "run": list(EXPECTED).index(size) + 1,
        "ghz": ghz,
        "mhz": ghz * 1e3,
        "hz": ghz * 1e9,
        "thz": ghz / 1e3,
        "ff": EXPECTED[size],
        "pf": EXPECTED[size] / 1e3,
        "farad": EXPECTED[size] * 1e-15,
        "g": y.real,
        "b": y.imag,
        "g_ms": y.real * 1e3,
        "b_ms": y.imag * 1e3,
        "y": repr(y),
        "r": (1 / y).real,
        "x": (1 / y).imag,
    }


def long_form(header, row, bench=BENCH, frequencies=GHZ, sizes=EXPECTED):
    rows = (row.format(**fields(size, ghz, bench)) for size in sizes for ghz in frequencies)
    return "\n".join([header, *rows]) + "\n"


def wide_form(first, label, columns, bench=BENCH, delimiter=","):
    """`columns` maps each {trace} of the label to its part."""
    pairs = [(trace, part, size) for trace, part in columns.items() for size in EXPECTED]
    lines = [[first, *(label.format(trace=trace, **fields(size, 75)) for trace, _, size in pairs)]]
    lines += [[str(ghz), *(fields(size, ghz, bench)[part] for _, part, size in pairs)] for ghz in GHZ]
    return "".join(delimiter.join(line) + "\r\n" for line in lines)


def blocks(header, row, bench=BENCH, end=""):
    return "".join(
        long_form(header.format(**fields(size, 75)), row, bench, sizes=[size]) + end for size in EXPECTED
    )


def touchstones(name, header, form="{re} {im}", bench=BENCH, after="", matrix=None, end="", unit="{ghz}"):
    """A file for each size. `matrix` makes the full one from that of the bench."""
    files = {}
    for size in EXPECTED:
        lines = [header.format(**fields(size, 75))]
        for ghz in GHZ:
            s = (matrix or np.array)(bench.matrix(EXPECTED[size], ghz))
            rows = [s.T.ravel()] if len(s) < 3 else s
            numbers = "\n  ".join(" ".join(form.format(**parts(complex(x))) for x in row) for row in rows)
            lines.append(f"{unit.format(**fields(size, ghz))} {numbers}{after}")
        files[name.format(**fields(size, 75))] = "\n".join([*lines, end])
    return files


def save(folder, files):
    """One text, or texts by name."""
    paths = []
    for name, text in ({"data.csv": files} if isinstance(files, str | bytes) else files).items():
        paths.append(folder / name)
        paths[-1].parent.mkdir(exist_ok=True)
        paths[-1].write_bytes(text.encode() if isinstance(text, str) else text)
    return paths


def measured(folder, files, setup=GROUNDED, **options):
    (measurement,) = measure(read_exports(save(folder, files)), setup, ExportOptions(**options))
    return measurement


def assert_expected(measurement):
    np.testing.assert_allclose(measurement.sizes * 1e6, list(EXPECTED), rtol=1e-6)
    np.testing.assert_allclose(
        measurement.admittances.imag / OMEGA * 1e15, list(EXPECTED.values()), rtol=1e-5
    )
