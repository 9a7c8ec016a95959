"""The model of thick metal beside finite elements on the cross-section of strips on a board, at 28 GHz."""

import sys
from pathlib import Path

sys.path += [str(Path(__file__).parents[1]), str(Path(__file__).parents[1] / "tests")]
from cross_section import phase_errors

# Polarisation; gap, width, metal's thickness and slab's thickness in µm.
CASES = [
    *(("TM", 100, 1000, thickness, 762) for thickness in (2, 5, 10, 18, 35, 70, 100)),
    *(("TM", gap, 2800, 18, depth) for depth in (254, 762) for gap in (100, 500, 3000)),
    *(("TE", gap, width, 35, 762) for gap, width in ((100, 1000), (1000, 1000), (3000, 200))),
]


def main() -> int:
    print("    gap  width  metal  slab  t/gap | error in degrees: as thin metal, ours, stated")
    uncovered = 0
    for polarization, *sizes in CASES:
        errors = phase_errors(polarization, *(1e-6 * size for size in sizes))
        uncovered += abs(errors.ours) > errors.stated
        numbers = "".join(f"{size:6}" for size in sizes) + f"{sizes[2] / sizes[0]:7.2f} |"
        print(f"{polarization}{numbers}{errors.as_thin:9.2f}{errors.ours:8.2f}{errors.stated:8.2f}")
    return int(uncovered > 0)


if __name__ == "__main__":
    sys.exit(main())
