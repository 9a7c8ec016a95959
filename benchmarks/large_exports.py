"""CPU time and peak memory of reading a large sweep and extracting the sheet, against pandas.read_csv.

python benchmarks/large_exports.py [MEGABYTES ...]
"""

import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from layouts.cell import Process, Subcell
from meta_atom_lut import ExportOptions, build_table, measure, read_exports
from meta_atom_lut.table import TableSetup
from scattering.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE
from scattering.stack import Slab, Stack

SETUP = TableSetup(
    75e9,
    Stack((Slab(4.2, 215e-6),), (0,), True),
    Subcell(141.3235e-6, 283e-6, 10e-6, 20e-6, "y"),
    Process(3e-6, 3e-6),
    ("gap",),
)
TRACE = "S(FloquetPort1:1,FloquetPort1:1)"
# The header of the file, that of each size, and a row. Touchstone has a file for each size.
LAYOUTS = {
    "HFSS, long": (f'"w [um]","Freq [GHz]","re({TRACE}) []","im({TRACE}) []"\n', "", "{w},{f},{re},{im}\n"),
    "CST": (
        "",
        '#Parameters = {{w={w}}}\n#"Frequency / GHz"\t"S1,1 [Re]"\t"S1,1 [Im]"\n#-----\n',
        "{f}\t{re}\t{im}\n",
    ),
    "COMSOL": ("% Version,COMSOL 6.0\n% w (µm),freq (GHz),emw.S11 (1)\n", "", "{w},{f},{re}{im}i\n"),
    "Touchstone": ("", "! w = {w}um\n# GHz S RI R 376.7303\n", "{f} {re} {im}\n"),
}
DIALECTS = (*LAYOUTS, "HFSS, wide")


def sweep(count: int) -> Iterator[tuple[str, list[tuple[str, str, str]]]]:
    """Each size of the computed table, with its frequencies and both parts of S11 as text."""
    hertz, index = np.linspace(60e9, 90e9, count), np.sqrt(4.2)
    slab = -1j * index / np.tan(2 * np.pi * hertz / SPEED_OF_LIGHT * index * 215e-6)
    for row in build_table(SETUP).rows:
        y = slab + row.admittance * VACUUM_IMPEDANCE * hertz / SETUP.frequency
        points = zip(hertz.tolist(), ((1 - y) / (1 + y)).tolist(), strict=True)
        yield (
            f"{row.atom.size * 1e6:.3f}",
            [(f"{f / 1e9:.8f}", f"{s.real:.9f}", f"{s.imag:+.9f}") for f, s in points],
        )


def write(folder: Path, dialect: str, megabytes: float) -> None:
    points = megabytes * 1e6 / len(build_table(SETUP).rows)
    if dialect not in LAYOUTS:
        columns = {}
        for size, rows in sweep(round(points / 25.8)):
            names = ("Freq [GHz]", f"re({TRACE}) [] - w='{size}um'", f"im({TRACE}) [] - w='{size}um'")
            columns |= dict(zip(names, zip(*rows, strict=True), strict=True))
        pd.DataFrame(columns).to_csv(folder / "sweep.txt", index=False)
        return
    head, block, line = LAYOUTS[dialect]
    for size, rows in sweep(round(points / (44.5 if "{w}" in line else 37.5))):
        path = folder / (f"{size}.s1p" if dialect == "Touchstone" else "sweep.txt")
        with path.open("a", encoding="utf-8") as file:
            file.write(("" if file.tell() else head) + block.format(w=size))
            file.writelines(line.format(w=size, f=f, re=re, im=im) for f, re, im in rows)


def load(folder: Path) -> tuple[float, float]:
    """CPU seconds, and the peak megabytes of this process."""
    expected = [row.admittance for row in build_table(SETUP).rows]
    start = time.process_time()
    (found,) = measure(read_exports([folder]), SETUP, ExportOptions(unit="um"))
    seconds = time.process_time() - start
    np.testing.assert_allclose(found.admittances, expected, rtol=1e-4)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def load_with_pandas(folder: Path) -> float:
    start = time.process_time()
    pd.read_csv(folder / "sweep.txt")
    return time.process_time() - start


def main() -> None:
    print("dialect         MB   CPU s  x pandas  peak MB")
    for megabytes in map(float, sys.argv[1:] or ("25", "100")):
        baseline = None
        for dialect in DIALECTS:
            with (
                tempfile.TemporaryDirectory() as name,
                ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh,
            ):
                folder = Path(name)
                fresh.submit(write, folder, dialect, megabytes).result()
                baseline = baseline or fresh.submit(load_with_pandas, folder).result()
                seconds, peak = fresh.submit(load, folder).result()
                size = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
            print(
                f"{dialect:12} {size:5.0f} {seconds:7.1f} {seconds / baseline:9.1f} {peak:8.0f}", flush=True
            )


if __name__ == "__main__":
    main()
