"""A whole run of config.toml on our own parallel map, and on `joblib.Parallel` in its place."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

CONFIG = Path(__file__).parents[1] / "config.toml"
OURS = "import pipeline.cli; pipeline.cli.main()"
JOBLIBS = """
import joblib, pipeline.cli, pipeline.parallel as parallel
parallel.import_ahead = lambda jobs, modules: None
parallel.local_map = lambda jobs, function, items, count: joblib.Parallel(jobs or -1)(
    joblib.delayed(function)(item) for item in items
)
pipeline.cli.main()
"""


def seconds(script):
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", script, "run", CONFIG, "--out", out], capture_output=True, check=True
        )
        return time.perf_counter() - start


if __name__ == "__main__":
    seconds(OURS)  # fills the cache of tables
    ours, theirs = seconds(OURS), seconds(JOBLIBS)
    print(f"ours {ours:.1f} s, joblib.Parallel {theirs:.1f} s: {theirs / ours:.2f} times as long")
