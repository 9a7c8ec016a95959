"""Settings for the whole test run, kept in the environment so that subprocesses share them."""

import os
import shutil
import tempfile
from functools import partial

for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[variable] = "1"


def pytest_configure(config):
    """One fresh cache of tables for the run, never the user's own."""
    if not hasattr(config, "workerinput"):  # pytest-xdist's workers inherit the controller's folder
        cache = tempfile.mkdtemp(prefix="metasurface-test-cache-")
        os.environ["METASURFACE_CACHE"] = cache
        config.add_cleanup(partial(shutil.rmtree, cache, ignore_errors=True))
