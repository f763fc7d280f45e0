"""A sequential BLAS for the threads to call."""

from __future__ import annotations

import threading
from contextlib import ExitStack
from functools import cache

import scipy.linalg  # noqa: F401  (loads the BLAS that the controller must find)
from threadpoolctl import ThreadpoolController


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
