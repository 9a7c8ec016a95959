"""Time and memory of a full-wave solve with derivatives, beside a dense LU solve of the same size."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from threadpoolctl import threadpool_limits

from scattering.channels import Illumination, Scattering
from scattering.metal.rectangles.expansion import COARSE, FINEST
from scattering.metal.rectangles.rows import Row, Rows, even_centres
from scattering.stack import Slab, Stack

LIT = Illumination.at_angle(75e9, "TE", 45)


def example_cells(count: int) -> Rows:
    """Subcells as in the example, with gaps from a meander's equivalent to a wide one."""
    width = 2826.47e-6 / 20
    gaps = np.tile(12e-6 * np.exp(2.2 * np.cos(2 * np.pi * (np.arange(20) + 0.5) / 20)), count // 20)
    row = Row(tuple(gaps), (width - 42e-6,) * count, even_centres(count * width, count))
    return Rows(Stack((Slab(4.2, 215e-6),), (0,), True), count * width, 380e-6, "TE", (row,))


def retuning_step(rows: Rows, random: np.random.Generator) -> Scattering:
    """Every gap is new, so only what does not depend on the gaps is reused."""
    (row,) = rows.rows
    gaps = np.array(row.gaps) * random.uniform(0.98, 1.02, len(row.gaps))
    return replace(rows, rows=(replace(row, gaps=tuple(gaps)),)).differentiate(LIT, COARSE)


def dense_solve(matrix: np.ndarray) -> object:
    return lu_solve(lu_factor(matrix, check_finite=False), matrix[:, :2])


def seconds(job: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def main() -> None:
    random, rows = np.random.default_rng(1), example_cells(20)
    coarse, finest = (rows.solve(LIT, basis).matrix for basis in (COARSE, FINEST))
    print(f"20 patches: coarse is within {np.degrees(np.abs(coarse - finest).max()):.2f}° of finest")
    print(f"{'patches':>8}{'unknowns':>10}{'first ms':>10}{'then ms':>9}{'dense ms':>10}{'ratio':>7}", end="")
    print(f"{'peak MB':>9}{'matrix MB':>11}{'ratio':>7}")
    for count in (20, 40, 100, 200):
        step, repeats = partial(retuning_step, example_cells(count), random), max(1, 8400 // count**2)
        first, ours = seconds(step, 1), seconds(step, repeats)
        tracemalloc.start()
        size = int(step().resolution.split()[-2])
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        matrix = random.normal(size=(size, 2 * size)).view(complex)
        dense = seconds(partial(dense_solve, matrix), repeats)
        print(
            f"{count:8}{size:10}{first * 1e3:10.0f}{ours * 1e3:9.0f}{dense * 1e3:10.0f}{ours / dense:7.1f}"
            f"{peak:9.0f}{matrix.nbytes / 1e6:11.0f}{peak * 1e6 / matrix.nbytes:7.1f}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
