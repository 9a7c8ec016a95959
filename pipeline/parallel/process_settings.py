"""Settings for a process that exists only to run this program: the command line, and local workers."""

import ctypes
import gc
import os
import sys

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's malloc.h


def tune_process() -> None:
    # Set before numpy loads, this also spares it starting threads that the run would leave idle.
    os.environ.update(ONE_THREAD)
    # Importing the libraries makes a million objects, none of them garbage.
    gc.set_threshold(50_000)
    # glibc would hand each solve's matrices back to the kernel, and fault them in again for the next.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 96 << 20)
