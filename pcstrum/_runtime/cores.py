"""How many threads a process runs, and on which cores.

The ranks on a machine divide the cores that their launcher may use. They learn of each other from its
environment variables: asking MPI would take a call on every rank, also on those that have no factors.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from pathlib import Path

MOST_THREADS = 64  # SciPy's OpenBLAS serves no more callers at once

# The count of ranks on this machine, and this one's number among them: Open MPI's, and MPICH's.
_MPIEXEC = {"OMPI_COMM_WORLD_LOCAL_SIZE": "OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALNRANKS": "MPI_LOCALRANKID"}


def default_threads(world_size: int = 1) -> int:
    """OMP_NUM_THREADS, or else this process's share of the cores."""
    if requested := _number("OMP_NUM_THREADS"):
        return min(requested, MOST_THREADS)
    ranks = ranks_on_machine(world_size)
    if cores := _launcher_cores():
        rank = next(_number(rank) for count, rank in _MPIEXEC.items() if count in os.environ)
        share = len(cores) // ranks + (rank < len(cores) % ranks)
    else:
        share = min(len(_cores_of(0)), (os.cpu_count() or 1) // ranks)
    return min(max(share, 1), MOST_THREADS)


def ranks_on_machine(world_size: int) -> int:
    """Under an unknown launcher, all of the program's."""
    names = [*_MPIEXEC, *["SLURM_STEP_TASKS_PER_NODE"] * (world_size > 1)]
    return next(filter(None, map(_number, names)), world_size)


def enough_cores(threads: int) -> AbstractContextManager[None]:
    """Lift mpiexec's binding for the time being, if it leaves fewer cores than threads."""
    own = _cores_of(0) if threads > 1 and _launcher_cores() else set()
    return _unbound(own) if 0 < len(own) < threads else nullcontext()


@contextmanager
def _unbound(own: set[int]) -> Iterator[None]:
    os.sched_setaffinity(0, own | _launcher_cores())  # the threads that start meanwhile inherit this
    try:
        yield
    finally:
        os.sched_setaffinity(0, own)


def _number(variable: str) -> int:
    """That a variable starts with, or 0."""
    digits = re.match(r"\s*(\d{1,9})\b", os.environ.get(variable, ""), re.ASCII)
    return int(digits[1]) if digits else 0


def _cores_of(process: int) -> set[int]:
    return (
        os.sched_getaffinity(process) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    )


@cache
def _launcher_cores() -> frozenset[int]:
    """Those of mpiexec, which is the nearest ancestor without its variables; none if that cannot be told."""
    variables = [f"{name}=".encode() for name in _MPIEXEC if name in os.environ]
    process = os.getppid()
    try:
        while variables and variables[0] in Path(f"/proc/{process}/environ").read_bytes():
            process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
        return frozenset(_cores_of(process) if variables else ())
    except OSError:
        return frozenset()
