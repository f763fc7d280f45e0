"""What Python's threads need around the compiled code: a sequential BLAS, and locks that survive a fork."""

from __future__ import annotations

import _thread
import ctypes
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache, partial
from typing import Any, NamedTuple

import scipy.linalg  # noqa: F401  (loads the BLAS that the controller must find)
from threadpoolctl import ThreadpoolController

from pcstrum._runtime.limits import is_hidden_shortage
from pcstrum._runtime.reserves import reserve

_Undo = list[tuple[Callable[[int], object], int]]  # what restores a limit, and to which value
_OPENBLAS_NAMES = [f"{a}openblas_{{}}_num_threads{b}" for a in ("", "scipy_") for b in ("", "64_", "_64")]


class ForkSafeLock(_thread.RLock):  # type: ignore[misc]
    """A fork waits until it is free. The child would otherwise inherit it from a thread that is not there."""

    def __init__(self) -> None:
        _locks[self] = None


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


class _Limit(NamedTuple):
    """On the threads of one BLAS."""

    lower: Callable[[], int]  # returns the former value, or 0 if it has changed nothing
    restore: Callable[[int], object]
    is_per_thread: bool  # it holds for the calling thread alone

    @classmethod
    def of(cls, get: Callable[[], int | None], put: Callable[[int], object], is_per_thread: bool) -> _Limit:
        def lower() -> int:
            if (count := get() or 1) <= 1:
                return 0
            put(1)
            return count

        return cls(lower, put, is_per_thread)


def _limits_of(blas: Any) -> Iterator[_Limit]:
    """By the library's own functions where they are known. What threadpoolctl sets depends on its version,
    and from 3.8 on it lets only the first thread that asks change OpenBLAS, for as long as that lives.
    """
    library = blas.dynlib
    names = [name for name in _OPENBLAS_NAMES if hasattr(library, name.format("set"))]
    if blas.internal_api == "mkl":  # a thread's own limit would override that of the process, unless it is 0
        own = library.MKL_Set_Num_Threads_Local
        yield _Limit(partial(own, 0), own, True)
        yield _Limit.of(library.MKL_Get_Max_Threads, library.MKL_Set_Num_Threads, False)
    elif blas.internal_api != "openblas" or not names:
        yield _Limit.of(blas.get_num_threads, blas.set_num_threads, False)
    elif blas.threading_layer == "openmp" and hasattr(library, "omp_set_num_threads"):  # a team inherits it
        yield _Limit.of(library.omp_get_max_threads, library.omp_set_num_threads, True)
    else:
        get, put = (library[names[0].format(verb)] for verb in ("get", "set"))
        yield _Limit.of(get, _without_restart(library, get, put), False)


def _without_restart(
    library: Any, get: Callable[[], int], put: Callable[[int], object]
) -> Callable[[int], object]:
    """A fork ends OpenBLAS's threads. `put` would start them again, and end the process if it cannot."""
    try:
        is_running, count = (
            ctypes.c_int.in_dll(library, name) for name in ("blas_server_avail", "blas_cpu_number")
        )
    except ValueError:
        return put

    def put_quietly(threads: int) -> None:
        if is_running.value or count.value != get():  # or it uses the variables of another copy
            put(threads)
        else:
            count.value = threads

    return put_quietly


@cache
def _limits(per_thread: bool) -> list[_Limit]:
    return [limit for blas in _libraries() for limit in _limits_of(blas) if limit.is_per_thread == per_thread]


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _Visit(threading.local):
    depth = 0  # of this thread's nested blocks
    threads = 0  # that it has reserved
    undo: _Undo


class _SequentialBlas:
    """Holds every BLAS to one thread while any Python thread is inside.

    Each thread restores its own limits as it leaves, and the last to leave restores those of the process.
    All the solver's work runs inside, so this is also where any kind of shortage becomes a MemoryError.
    """

    def __init__(self) -> None:
        self._lock, self._visit = ForkSafeLock(), _Visit()
        self._threads_inside = self._reserved_threads = 0
        self._undo: _Undo = []

    def __enter__(self) -> None:
        visit = self._visit
        if not visit.depth:
            with self._lock:
                visit.undo = _lower(True)
                if not self._threads_inside:
                    self._undo = _lower(False)
                self._threads_inside += 1
        visit.depth += 1

    def reserve(self, threads: int) -> None:
        """Within the block, before any work: raise MemoryError unless so many threads can call the BLAS.

        Entering does not do this, since under MPI a rank may fail only where the others hear of it.
        """
        visit = self._visit
        if threads > visit.threads:
            with self._lock:
                total = self._reserved_threads + threads - visit.threads
                reserve(threads, self._threads_inside, total)
                self._reserved_threads, visit.threads = total, threads

    def __exit__(
        self, _kind: object = None, error: BaseException | None = None, _trace: object = None
    ) -> None:
        visit = self._visit
        visit.depth -= 1
        if not visit.depth:
            with self._lock:
                self._threads_inside -= 1
                self._reserved_threads, visit.threads = self._reserved_threads - visit.threads, 0
                for restore, former in visit.undo if self._threads_inside else self._undo + visit.undo:
                    restore(former)
        if error is not None and is_hidden_shortage(error):
            raise MemoryError(f"out of memory or of threads: {error}") from error


def _lower(per_thread: bool) -> _Undo:
    undo = []
    for lower, restore, _ in _limits(per_thread):
        if former := lower():
            undo.append((restore, former))
    return undo


sequential_blas = _SequentialBlas()
