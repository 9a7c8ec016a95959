"""The map on an existing Dask cluster."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

from metasurface_io.errors import InputError
from pipeline.parallel.progress import Counter, count_nothing
from pipeline.parallel.worker import apply_pickled, prepare_worker

_CONNECT_SECONDS = 10


@contextmanager
def cluster_client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        cause = 'needs Dask; install this package with its extra, as in pip install ".[dask]"'
        raise InputError(None, "--scheduler", cause) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError(None, "--scheduler", "is empty; give an address such as tcp://HOST:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        cause = f"no Dask scheduler answers at {address}; check that it runs, and the form tcp://HOST:PORT"
        raise InputError(None, "--scheduler", cause) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
            client.run(prepare_worker)
        except TimeoutError:
            raise InputError(
                None, "--scheduler", f"the cluster at {address} has no workers; start one"
            ) from None
        except ImportError as error:
            cause = f"a worker cannot import {error.name}; install this package on every worker"
            raise InputError(None, "--scheduler", cause) from None
        yield client


def cluster_map(
    client: Any, function: Callable[[Any], Any], items: Iterable[Any], count: Counter = count_nothing
) -> list[Any]:
    """The scheduler gives the tasks of a lost worker to the others."""
    import cloudpickle
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    # As bytes, so that Dask neither looks inside the items nor shares an object between threads.
    task = partial(_apply_on_cluster, cloudpickle.dumps(function))
    pickled = [cloudpickle.dumps(item) for item in items]
    try:
        # Futures that go out of scope are cancelled, so a failure leaves no work on the cluster.
        futures = client.map(task, pickled, pure=False)
        count(0, len(futures))
        for done, future in enumerate(as_completed(futures, loop=client.loop), start=1):
            if future.status != "finished":
                break  # `gather` raises what went wrong
            count(done, len(futures))
        results = client.gather(futures)
    except KilledWorker:
        cause = "one task ended several workers in turn; give each more memory, or run without the cluster"
        raise InputError(None, "--scheduler", cause) from None
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise InputError(None, "--scheduler", "the cluster was lost during the run; run again") from None
    return [pickle.loads(result) for result in results]


def _apply_on_cluster(function: bytes, item: bytes) -> bytes:
    prepare_worker()  # for a worker that joined late
    return pickle.dumps(apply_pickled(function, [item])[0])
