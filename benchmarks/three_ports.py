"""Designs the three-port retroreflector of the paper for Ψ2 in 8 steps and Ψ1 + Ψ3 in 4, on one core."""

import itertools
import sys
import time
from typing import Any

import pipeline


def three_port(
    normal: float, oblique_sum: float, power: float, phase: float, seed: int = 1
) -> dict[str, Any]:
    """The config for Ψ2 and Ψ1 + Ψ3, in degrees; `power` and `phase` are its `accept`."""
    other_port = {"incidence": -45, "order": 1}
    return {
        "frequency": "75 GHz",
        "period": {"incidence": 45, "outgoing": -45},
        "until": "optimize",
        "seed": seed,
        "stack": [
            {"kind": "sheet", "constraints": ["lossless"]},
            {"kind": "dielectric", "permittivity": 4.2, "thickness": "0.215 mm"},
            {"kind": "ground"},
        ],
        "target": [
            {"incidence": 45, "order": -1, "power": 1.0, "phase_sum": oblique_sum, "plus": other_port},
            {"incidence": 0, "order": 0, "phase": normal},
        ],
        "accept": {"power": power, "phase": phase},
    }


def main(seed: int) -> None:
    print(f"{'Ψ2':>6}{'Ψ1+Ψ3':>7}{'power':>10}{'phase error':>13}{'ΔS for 1 % of Y':>17}{'CPU s':>7}")
    met, first, wall = 0, time.process_time(), time.perf_counter()
    for normal, oblique_sum in itertools.product(range(-180, 180, 45), range(-180, 180, 90)):
        start = time.process_time()
        result = pipeline.run(three_port(normal, oblique_sum, 0.002, 0.1, seed), jobs=1)
        power, *phases = result.outcomes
        met += result.met
        print(
            f"{normal:6}{oblique_sum:7}{power.achieved:10.5f}{max(one.error for one in phases):13.4f}"
            f"{result.data['robustness']['admittance']:17.3f}{time.process_time() - start:7.2f}"
        )
    cpu, wall = time.process_time() - first, time.perf_counter() - wall
    print(f"{met} of 32 reach 99.8 % and 0.1°, in {cpu:.1f} s of CPU and {wall:.1f} s by the clock")


if __name__ == "__main__":
    main(seed=int(sys.argv[1]) if len(sys.argv) > 1 else 1)
