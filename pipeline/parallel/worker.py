"""What every process that takes part in a map does."""

import importlib
import pickle
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from pipeline.context import serial_map


def one_blas_thread() -> threadpool_limits:
    importlib.import_module("scipy.linalg")  # it brings a BLAS of its own, which must be loaded to be limited
    return threadpool_limits(1)


@cache
def prepare_worker() -> None:
    one_blas_thread()


def apply_pickled(function: bytes, items: list[bytes]) -> list[Any]:
    return serial_map(pickle.loads(function), map(pickle.loads, items))
