"""Designs masks for anomalous reflectors in gaps and meanders, on boards and on a wafer."""

import itertools
import time

import pipeline

# Frequency, permittivity, thickness and the smallest gap.
PLATFORMS = (
    ("10 GHz", 3.55, "60 mil", "150 um"),
    ("28 GHz", 3.0, "30 mil", "100 um"),
    ("140 GHz", 3.8, "150 um", "2 um"),
)


def main() -> None:
    print(f"{'frequency':>10}{'angle':>7}{'subcells':>10}{'mapped':>9}{'drawn':>9}{'met':>7}{'s':>6}")
    for (frequency, permittivity, thickness, gap), angle in itertools.product(PLATFORMS, (30, 50, 70)):
        config = {
            "frequency": frequency,
            "period": {"incidence": 0, "outgoing": angle},
            "stack": [
                {"kind": "sheet", "constraints": ["lossless", "capacitive"]},
                {"kind": "dielectric", "permittivity": permittivity, "thickness": thickness},
                {"kind": "ground"},
            ],
            "target": [{"incidence": 0, "order": 1, "power": 1.0}],
            "cells": {"atoms": ["gap", "meander"]},
            "process": {"min_gap": gap},
        }
        start = time.perf_counter()
        result = pipeline.run(config)
        mapped, drawn = (abs(result.s(0, 1, model=model)) ** 2 for model in ("mapped", "drawn"))
        print(
            f"{frequency:>10}{angle:7}{result.data['cells']['count']:10}{mapped:9.2%}{drawn:9.2%}"
            f"{result.met!s:>7}{time.perf_counter() - start:6.1f}"
        )


if __name__ == "__main__":
    main()
