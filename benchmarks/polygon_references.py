"""The polygon solver beside exact, published and measured values. Name cases to run only those."""

import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

sys.path += [str(Path(__file__).parents[1]), str(Path(__file__).parents[1] / "tests")]
from polygon_cases import REFERENCES


def main() -> int:
    misses = 0
    for name in sys.argv[1:] or REFERENCES:
        start = time.process_time()
        figures = list(REFERENCES[name]())
        print(f"{name} ({time.process_time() - start:.1f} CPU s)")
        for figure in figures:
            difference = abs(figure.ours - figure.source)
            print(
                f"  {figure.name:44}{figure.source:18.4f}{figure.ours:18.4f}  off by {difference:.4f}, "
                f"{'within' if difference <= figure.tolerance else 'BEYOND'} {figure.tolerance:.3g}",
                flush=True,
            )
            misses += not figure.holds
    return int(misses > 0)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
