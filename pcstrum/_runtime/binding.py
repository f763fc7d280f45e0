"""The cores that this process's threads run on."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from typing import NamedTuple

from pcstrum._runtime.launcher import cores_of
from pcstrum._runtime.open_mpi import cores_beyond_default_binding

_OPENMP_BINDERS = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")
_FIRST_CORES = cores_of(0)  # any others are the program's own choice


class Binding(NamedTuple):
    cores: frozenset[int]
    source: str
    is_lifted: bool = False


def binding() -> Binding:
    places, own = _places(), cores_of(0)
    if places and own == places[0]:  # OpenMP has confined the main thread, but not the team
        return Binding(own.union(*places), "OpenMP's places")
    if own == _FIRST_CORES and (cores := _liftable_to()):
        return Binding(cores, "Open MPI's mpiexec, whose default binding is lifted", is_lifted=True)
    return Binding(own, "the affinity mask")


def enough_cores(threads: int) -> AbstractContextManager[None]:
    """Lift Open MPI's default binding for the time being, if it does not suit so many threads."""
    if threads > 1 and (cores := _liftable_to()) and cores_of(0) == _FIRST_CORES:
        # Open MPI may even have picked cores that taskset withheld from mpiexec.
        if cores != _FIRST_CORES and (len(_FIRST_CORES) < threads or not _FIRST_CORES <= cores):
            return _moved_to(cores)
    return nullcontext()


@contextmanager
def _moved_to(cores: frozenset[int]) -> Iterator[None]:
    with suppress(OSError):  # a cpuset may forbid it
        os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        with suppress(OSError):
            os.sched_setaffinity(0, _FIRST_CORES)


@cache
def _liftable_to() -> frozenset[int]:
    return frozenset() if _places() else cores_beyond_default_binding()


@cache
def _places() -> list[frozenset[int]]:
    if any(name in os.environ for name in _OPENMP_BINDERS):
        with suppress(ImportError):  # `pcstrum doctor` must run without compiled modules
            from pcstrum._runtime.affinity import openmp_places

            return openmp_places()
    return []
