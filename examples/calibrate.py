"""Calibrates a table from a script, which can edit the data on their way: here, to leave out bad coupons.

python examples/calibrate.py examples/retroreflector.toml examples/coupons.csv examples/calibrated.csv
"""

import argparse
from pathlib import Path

from meta_atom_lut import InputError, calibrate, measure, read_exports
from pipeline.lut import table_setup


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("config", "data", "table"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--skip", type=int, nargs="*", default=[], help="numbers of coupons to leave out")
    arguments = parser.parse_args()

    try:
        setup = table_setup(arguments.config)
        exports = read_exports([arguments.data])  # a pandas table, with a column for each of the file's own
        if arguments.skip:
            exports = exports[~exports["coupon"].isin(arguments.skip)]
        calibration = calibrate(setup, measure(exports, setup))
        calibration.save(arguments.table)
        calibration.save_picture(arguments.table.with_suffix(".png"))
    except InputError as error:
        parser.exit(2, f"error: {error}\n")

    for comparison in calibration.comparisons:
        for size, excess in zip(comparison.sizes, comparison.excess_over(comparison.computed), strict=True):
            print(f"{comparison.kind:8}{size * 1e6:7.1f} µm  {excess:+7.2%} from the computed table")
    fit = calibration.physical_fit
    print(f"etch bias {fit.etch_bias * 1e6:.3f} ± {fit.etch_bias_error * 1e6:.3f} µm")
    for warning in calibration.warnings:
        print(f"warning: {warning}")


if __name__ == "__main__":
    main()
