"""How many threads to run, and a sequential BLAS for them to call."""

from __future__ import annotations

import os
import threading
from contextlib import ExitStack
from functools import cache

import scipy.linalg  # noqa: F401  (loads the BLAS that the controller must find)
from threadpoolctl import ThreadpoolController

MOST_THREADS = 64  # SciPy's OpenBLAS serves no more callers at once


def default_threads() -> int:
    """OMP_NUM_THREADS, or else the cores that this process may run on."""
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if requested.isdecimal() and int(requested) > 0:
        return min(int(requested), MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MOST_THREADS)


@cache
def _blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SequentialBlas:
    """Holds every BLAS to one thread while any Python thread is inside; the last to leave restores them."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._users = 0
        self._limits = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limits.enter_context(_blas_libraries().limit(limits=1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limits.close()


sequential_blas = _SequentialBlas()
