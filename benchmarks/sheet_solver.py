"""Mode matching beside two RCWA programs, on a cosine sheet at 101 orders. Needs the `benchmark` extra.

They see the sheet as a layer λ/1e6 thick, and the ground as a half-space of ε = −1e12.
"""

import math
import time
from collections.abc import Callable

import grcwa
import meent
import numpy as np
from threadpoolctl import threadpool_limits

from scattering.channels import Channel, Illumination
from scattering.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE, RealArray
from scattering.sheets.batch import SheetBatch
from scattering.sheets.mode_matching import SheetModel
from scattering.sheets.profiles import FourierProfile
from scattering.stack import Slab, Stack

FREQUENCY, INCIDENCE, TRUNCATION = 75e9, 60.0, 50
WAVELENGTH = SPEED_OF_LIGHT / FREQUENCY
PERIOD = WAVELENGTH / (2 * math.sin(math.radians(INCIDENCE)))
PROFILE = FourierProfile((2e-3j, 6.15e-3j, 2e-3j))
SLAB = Slab(4.2, 215e-6)
STACK = Stack((SLAB,), (0,), grounded=True)
LIT = Illumination.at_angle(FREQUENCY, "TE", INCIDENCE)
LAYER, GROUND = 1e-6, -1e12  # wavelengths; permittivity
BATCH = 64  # designs that a search solves in step


def layer_permittivity() -> RealArray:
    susceptance = PROFILE.at(np.arange(512) / 512).imag
    return 1 + VACUUM_IMPEDANCE * susceptance / (2 * math.pi * LAYER)


def with_meent() -> RealArray:
    """The powers of orders −1 and 0, as from each solver here."""
    layer = layer_permittivity()
    solver = meent.call_mee(
        pol=0,
        n_bot=np.sqrt(GROUND + 0j).conj(),
        theta=math.radians(INCIDENCE),
        fto=[TRUNCATION, 0],
        wavelength=1.0,
        period=[PERIOD / WAVELENGTH] * 2,
        ucell=np.sqrt([[layer], [np.full_like(layer, SLAB.permittivity)]]),
        thickness=[LAYER, SLAB.thickness / WAVELENGTH],
        enhanced_dfs=False,
    )
    return solver.conv_solve().de_ri.ravel()[TRUNCATION - 1 : TRUNCATION + 1]


def with_grcwa() -> RealArray:
    """Its lattice has two dimensions, so the second period is too short to add orders."""
    layer = layer_permittivity()
    lattice = [PERIOD / WAVELENGTH, 0], [0, 1e-3]
    solver = grcwa.obj(2 * TRUNCATION + 3, *lattice, 1.0, math.radians(INCIDENCE), 0.0, verbose=0)
    solver.Add_LayerUniform(0.0, 1.0)
    solver.Add_LayerGrid(LAYER, len(layer), 1)
    solver.Add_LayerUniform(SLAB.thickness / WAVELENGTH, SLAB.permittivity)
    solver.Add_LayerUniform(0.0, GROUND)
    solver.Init_Setup()
    assert solver.nG == 2 * TRUNCATION + 1
    solver.MakeExcitationPlanewave(0, 0, 1, 0)
    solver.GridLayer_geteps(layer)
    reflected, _ = solver.RT_Solve(normalize=1, byorder=1)
    return reflected[[list(solver.G[:, 0]).index(order) for order in (-1, 0)]]


def with_setup() -> RealArray:
    solution = SheetModel(STACK, PERIOD, (PROFILE,), FREQUENCY).solve_truncated(LIT, TRUNCATION)
    return np.abs(solution.matrix[:, 1]) ** 2


def in_search(designs: int) -> Callable[[], RealArray]:
    """The stack is set up once, and each solve gives the derivatives by every g_m too."""
    elements = [(0, Channel("top", order), Channel("top", 0)) for order in (-1, 0)]
    batch = SheetBatch(STACK, PERIOD, [LIT], elements, TRUNCATION)
    bands = np.tile(VACUUM_IMPEDANCE * np.array(PROFILE.coefficients) - [0, 1, 0], (designs, 1, 1, 1, 1))
    thicknesses = np.full((designs, 1), SLAB.thickness)

    def solve() -> RealArray:
        solution = batch.solve(bands, thicknesses)
        solution.coefficient_slopes(PROFILE.harmonics)
        return np.abs(solution.amplitudes[0]) ** 2

    return solve


def cpu_seconds(solve: Callable[[], RealArray]) -> float:
    """The median over a second of calls, and at least five."""
    times: list[float] = []
    while len(times) < 5 or sum(times) < 1:
        start = time.process_time()
        solve()
        times.append(time.process_time() - start)
    return float(np.median(times))


def main() -> None:
    solvers = [
        ("meent", with_meent, 1),
        ("grcwa", with_grcwa, 1),
        ("ours, with set-up", with_setup, 1),
        ("ours, in a search, one design", in_search(1), 1),
        (f"ours, in a search, each of {BATCH}", in_search(BATCH), BATCH),
    ]
    times = [cpu_seconds(solve) / designs for _, solve, designs in solvers]
    print(f"{'solver':32}{'order −1':>10}{'order 0':>10}{'ms':>10}{'× meent':>10}")
    for (name, solve, _), seconds in zip(solvers, times, strict=True):
        retro, specular = solve()
        print(f"{name:32}{retro:10.6f}{specular:10.6f}{1e3 * seconds:10.3f}{times[0] / seconds:10.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
