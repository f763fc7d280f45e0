"""What Python's threads need around the compiled code: a sequential BLAS, and locks that survive a fork."""

from __future__ import annotations

import os
import threading
import weakref
from contextlib import ExitStack
from functools import cache

import scipy.linalg  # noqa: F401  (loads the BLAS that the controller must find)
from threadpoolctl import LibController, ThreadpoolController


@cache
def _blas_libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class ForkSafeLock:
    """A fork waits until it is free. The child would otherwise inherit it from a thread that is not there."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        _locks[self] = None

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


_locks: weakref.WeakKeyDictionary[ForkSafeLock, None] = weakref.WeakKeyDictionary()
_held = threading.local()


def _take_locks() -> None:
    """The newest first, since the BLAS's lock is the oldest, and is taken inside the others."""
    _held.locks = ExitStack()
    for lock in reversed([reference() for reference in _locks.keyrefs()]):
        if lock:
            _held.locks.enter_context(lock)


def _release_locks() -> None:
    _held.locks.close()


os.register_at_fork(before=_take_locks, after_in_parent=_release_locks, after_in_child=_release_locks)


class _SequentialBlas:
    """Holds every BLAS to one thread while any Python thread is inside; the last to leave restores them."""

    def __init__(self) -> None:
        self._lock = ForkSafeLock()
        self._users = 0
        self._lowered: list[tuple[LibController, int]] = []  # with their former counts of threads

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                counts = [(blas, blas.get_num_threads()) for blas in _blas_libraries().lib_controllers]
                self._lowered = [(blas, count) for blas, count in counts if count and count > 1]
                for blas, _ in self._lowered:
                    blas.set_num_threads(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                for blas, count in self._lowered:
                    blas.set_num_threads(count)


sequential_blas = _SequentialBlas()
