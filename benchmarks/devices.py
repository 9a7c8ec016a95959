"""Designs each sheet device of config/ on one core, and measures it apart from the search's own verdict.

Every figure is solved to convergence; ranges are scanned on a fine grid. An optional argument is the seed.
"""

import sys
import time
import tomllib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import pipeline
from scattering.channels import Channel, Face, Illumination
from scattering.sheets.mode_matching import SheetModel
from scattering.sheets.profiles import FourierProfile
from scattering.stack import Polarization, Slab, Stack

CONFIGS = Path(__file__).parents[1] / "config"
FREQUENCY = 75e9


def model_of(data: dict[str, Any]) -> SheetModel:
    """The design in a result.json."""
    slabs, planes, profiles = [], [], []
    for layer in data["stack"]:
        if layer["kind"] == "dielectric":
            slabs.append(Slab(layer["permittivity"], layer["thickness_m"], layer["loss_tangent"]))
        elif layer["kind"] == "sheet":
            planes.append(len(slabs))
            profiles.append(FourierProfile(tuple(complex(*row[1:]) for row in layer["coefficients"])))
    stack = Stack(tuple(slabs), tuple(planes), grounded=data["stack"][-1]["kind"] == "ground")
    return SheetModel(stack, data["period_m"], tuple(profiles), FREQUENCY)


def power(
    model: SheetModel,
    incidence: float,
    *orders: int,
    face: Face = "top",
    polarization: Polarization = "TE",
    frequency: float = FREQUENCY,
) -> float:
    solution = model.solve(Illumination.at_angle(frequency, polarization, incidence))
    assert solution.converged
    column = solution.matrix[:, solution.channels.index(Channel("top", 0))]
    return sum(abs(column[solution.channels.index(Channel(face, order))]) ** 2 for order in orders)


def five_port(model: SheetModel) -> dict[str, float]:
    def jobs(*factors: float) -> tuple[float, float]:
        series = np.array(model.profiles[0].coefficients)
        models = [replace(model, profiles=(FourierProfile(tuple(factor * series)),)) for factor in factors]
        retro = min(power(one, *wave) for one in models for wave in ((60, -4), (-60, 4)))
        return retro, min(power(one, 0, -1, 1) for one in models)

    names = ["retroreflected", "split", "retroreflected, Y ± 1 %", "split, Y ± 1 %"]
    return dict(zip(names, jobs(1) + jobs(0.99, 1.01), strict=True))


def absorber(*angles: float) -> Callable[[SheetModel], dict[str, float]]:
    return lambda model: {
        "least absorbed": 1 - max(power(model, one, 0, polarization="TM") for one in angles)
    }


def over_the_band(model: SheetModel) -> dict[str, float]:
    band = FREQUENCY * np.linspace(0.975, 1.025, 101)
    least = min(power(model, 0, 1, frequency=frequency) for frequency in band)
    return {"at 75 GHz": power(model, 0, 1), "least in the band": least}


DEVICES = {
    "five_port": five_port,
    "absorber_three_port": absorber(0, 75, -75),
    "absorber_five_port": absorber(0, 45, -45, 75, -75),
    "absorber_wide_angle": absorber(*np.linspace(0, 80, 321)),
    "absorber_wide_angle_free": absorber(*np.linspace(0, 80, 321)),
    "refractor": lambda model: {"transmitted": power(model, 0, 1, face="bottom")},
    "anomalous_reflector": over_the_band,
    "anomalous_reflector_band": over_the_band,
}


def main(seed: int) -> None:
    for name, measure in DEVICES.items():
        config = tomllib.loads((CONFIGS / f"{name}.toml").read_text(encoding="utf-8"))
        start = time.process_time()
        result = pipeline.run(config | {"seed": seed}, jobs=1)
        seconds, model = time.process_time() - start, model_of(result.data)
        print(
            f"{name}: {seconds:.1f} s of CPU, {model.profiles[0].harmonics} harmonics, "
            f"{1e3 * model.stack.slabs[0].thickness:.3f} mm, "
            f"ΔS {result.data['robustness']['admittance']:.2f} for 1 % of Y"
        )
        for quantity, value in measure(model).items():
            print(f"    {quantity:26}{100 * value:8.3f} %", flush=True)


if __name__ == "__main__":
    main(seed=int(sys.argv[1]) if len(sys.argv) > 1 else 1)
