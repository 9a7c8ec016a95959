"""The search beside the paper's method written plainly, on the seven targets of its two tables.

That method is multistart SQP with finite differences, on ABCD matrices, over an even susceptance with three
harmonics. Both are timed on one core until the paper's cost is below 1e-3 at a converged truncation; ours
goes on to polish for robustness, and that is counted too.
"""

import cmath
import math
import time
from collections.abc import Callable

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits
from three_ports import three_port

import pipeline
from scattering.channels import Channel, Illumination
from scattering.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE, ComplexArray, RealArray
from scattering.sheets.mode_matching import SheetModel
from scattering.sheets.profiles import FourierProfile
from scattering.stack import Slab, Stack

TARGETS = [(180, 180), (-90, 180), (0, 180), (90, 180), (180, -90), (180, 0), (180, 90)]  # Ψ2, Ψ1 + Ψ3
GOAL, CUT_OFF = 1e-3, 40.0  # the cost; seconds for each target
FREQUENCY, SLAB = 75e9, Slab(4.2, 215e-6)
WAVELENGTH = SPEED_OF_LIGHT / FREQUENCY
PERIOD = WAVELENGTH / math.sqrt(2)
TRUNCATION = 15
START_RANGE = 8.0  # of each η0 b_m: ±0.02 S holds seven of the tables' eight designs

Reflection = Callable[[float, int], complex]  # of incidence and order


def paper_cost(reflection: Reflection, target: tuple[int, int]) -> float:
    """Σ |F − O|/|O|, with phases wrapped, and a target of 0 taken over 1 rad."""
    left, normal, right = reflection(45, -1), reflection(0, 0), reflection(-45, 1)
    cost = abs(abs(left) - 1)
    for wave, wanted in zip((normal, left * right), map(math.radians, target), strict=True):
        cost += abs(math.remainder(cmath.phase(wave) - wanted, math.tau)) / (abs(wanted) or 1)
    return cost


def by_abcd(susceptance: RealArray) -> Reflection:
    orders = np.arange(-TRUNCATION, TRUNCATION + 1)
    one, zero = np.eye(len(orders)), np.zeros((len(orders), len(orders)))
    admittance = 1j * toeplitz(np.pad(susceptance, (0, len(orders) - len(susceptance))))

    def normal_wavenumbers(permittivity: float, incidence: float) -> ComplexArray:
        tangential = math.sin(math.radians(incidence)) + orders * WAVELENGTH / PERIOD
        return -1j * np.sqrt(tangential**2 - permittivity + 0j)

    def reflection(incidence: float, order: int) -> complex:
        air, inside = normal_wavenumbers(1, incidence), normal_wavenumbers(SLAB.permittivity, incidence)
        turn = math.tau * inside * SLAB.thickness / WAVELENGTH
        cosine, sine = np.diag(np.cos(turn)), np.diag(1j * np.sin(turn))
        sheet = np.block([[one, zero], [admittance, one]])
        slab = np.block([[cosine, sine / inside], [sine * inside, cosine]])
        # The ground leaves a current and no voltage, so only B and D act.
        b, d = np.vsplit((sheet @ slab)[:, len(orders) :], 2)
        gamma = 2 * b @ np.linalg.inv(b + d / air[:, None]) - one
        return complex(gamma[TRUNCATION + order, TRUNCATION])

    return reflection


def converged(susceptance: RealArray) -> Reflection:
    series = 1j * np.concatenate([susceptance[:0:-1], susceptance]) / VACUUM_IMPEDANCE
    model = SheetModel(Stack((SLAB,), (0,), True), PERIOD, (FourierProfile(tuple(series)),), FREQUENCY)

    def reflection(incidence: float, order: int) -> complex:
        solution = model.solve(Illumination.at_angle(FREQUENCY, "TE", incidence))
        return complex(solution.matrix[tuple(solution.channels.index(Channel("top", n)) for n in (order, 0))])

    return reflection


def paper_search(target: tuple[int, int]) -> float:
    """The least cost reached."""
    random, start, least = np.random.default_rng(1), time.process_time(), math.inf
    while least > GOAL and time.process_time() - start < CUT_OFF:
        guess = random.uniform(-START_RANGE, START_RANGE, 4)
        fit = minimize(lambda point: paper_cost(by_abcd(point), target), guess, method="SLSQP")
        if fit.fun < least:
            least = min(least, paper_cost(converged(fit.x), target))
    return least


def our_search(target: tuple[int, int]) -> float:
    """Within this `accept` the cost is below the goal."""
    result = pipeline.run(three_port(*target, power=4e-4, phase=0.03), jobs=1)
    return paper_cost(result.s, target)


def main() -> None:
    print(f"{'Ψ2':>6}{'Ψ1+Ψ3':>7}{'paper: cost':>13}{'CPU s':>7}{'ours: cost':>13}{'CPU s':>7}")
    totals = {paper_search: 0.0, our_search: 0.0}
    for target in TARGETS:
        row = f"{target[0]:6}{target[1]:7}"
        for search in totals:
            start = time.process_time()
            cost = search(target)
            seconds = min(time.process_time() - start, CUT_OFF)
            totals[search] += seconds
            row += f"{cost:13.1e}{seconds:7.2f}"
        print(row, flush=True)
    paper, ours = totals.values()
    print(f"{paper:.1f} s against {ours:.2f} s: {paper / ours:.0f} times")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
