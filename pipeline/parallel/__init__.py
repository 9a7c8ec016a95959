"""The one parallel map: joblib's worker processes on this machine, or an existing Dask cluster.

BLAS is held to one thread everywhere, so a result does not depend on where or on how many cores it ran.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from metasurface_io.errors import InputError
from pipeline.context import ParallelMap, serial_map
from pipeline.parallel.cluster import cluster_client, cluster_map
from pipeline.parallel.local import local_map
from pipeline.parallel.worker import one_blas_thread

MAX_JOBS = 1024


@contextmanager
def open_map(jobs: int | None = None, scheduler: str | None = None) -> Iterator[ParallelMap]:
    """A map over `jobs` processes (default: one a core), or over the cluster at `scheduler`."""
    if jobs is not None and (
        isinstance(jobs, bool) or not isinstance(jobs, int) or not 1 <= jobs <= MAX_JOBS
    ):
        raise InputError(None, "--jobs", f"must be a whole number from 1 to {MAX_JOBS}, not {jobs}")
    if jobs is not None and scheduler is not None:
        raise InputError(None, "--jobs", "the cluster's workers do the work; leave out --jobs or --scheduler")
    with one_blas_thread():
        if scheduler is not None:
            with cluster_client(scheduler) as client:
                yield partial(cluster_map, client)
        else:
            yield serial_map if jobs == 1 else partial(local_map, jobs)
