import os
import socket
import time
from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from metasurface_io.errors import InputError
from pipeline.parallel import cluster, open_map
from pipeline.parallel.local import stop_workers


@pytest.fixture(scope="module", autouse=True)
def _no_workers_left():
    yield
    stop_workers()


def shared_task(folder, in_worker):
    """Waits here until a worker has taken an item, so that both kinds of process are sure to work."""
    parent = os.getpid()

    def task(seed):
        if os.getpid() != parent:
            (folder / "joined").touch()
            in_worker()
        deadline = time.monotonic() + 60
        while not (folder / "joined").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        matrix = np.random.default_rng(seed).normal(size=(60, 60))
        return np.linalg.det(matrix), os.getpid(), {pool["num_threads"] for pool in threadpool_info()}

    return task


def determinants(count):
    return [np.linalg.det(np.random.default_rng(seed).normal(size=(60, 60))) for seed in range(count)]


def test_results_come_in_order_from_both_processes_with_one_blas_thread(tmp_path):
    with open_map(jobs=2) as parallel_map:
        values, processes, threads = zip(*parallel_map(shared_task(tmp_path, int), range(40)), strict=True)
    assert list(values) == determinants(40)
    assert len(set(processes)) == 2
    assert set().union(*threads) == {1}


def test_an_error_in_a_worker_arrives_as_itself(tmp_path):
    def refuse():
        raise InputError("a.toml", "key", "cause")

    with open_map(jobs=2) as parallel_map, pytest.raises(InputError, match=r"a\.toml: key: cause"):
        parallel_map(shared_task(tmp_path, refuse), range(8))


def test_the_items_of_a_worker_that_dies_are_still_done(tmp_path):
    with open_map(jobs=2) as parallel_map:
        results = parallel_map(shared_task(tmp_path, partial(os._exit, 1)), range(8))
        assert [value for value, _, _ in results] == determinants(8)
        assert parallel_map(abs, [-1, -2]) == [1, 2]


@pytest.mark.parametrize(
    "options", [{"jobs": 0}, {"jobs": True}, {"scheduler": ""}, {"jobs": 2, "scheduler": "a"}]
)
def test_bad_options(options):
    with pytest.raises(InputError, match=r"--jobs|--scheduler"), open_map(**options):
        pass


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"), open_map(scheduler=address):
            pass
