"""The MPI ranks that run a command. With one rank, nothing here needs MPI."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from pcstrum._tools.petsc_options import Options, as_words
from pcstrum._tools.terminal import warn

T = TypeVar("T")

EXPECTED_ERRORS = (ValueError, OSError, ImportError, MemoryError)  # those that are no bug of ours

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")
_POLL_SECONDS = 0.005
_ERROR_PATIENCE = 5.0  # seconds that a rank with an error waits for the others to have it too


def launched_ranks() -> int:
    """How many processes mpiexec or srun started, which is known before MPI is."""
    return _from_environment(_SIZE_VARIABLES, 1)


def launched_first() -> bool:
    return launched_ranks() == 1 or _from_environment(_RANK_VARIABLES, 0) == 0


def _from_environment(names: Iterable[str], default: int) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), default)


class World:
    def __init__(self, petsc: Any = None, comm: Any = None) -> None:
        self.petsc = petsc  # the module, if there is one
        self._comm = comm
        self._comm_for_errors = comm.Dup() if comm else None
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1

    @classmethod
    def start(cls, options: Options) -> World:
        """Initialize PETSc with these options, and MPI with it, if petsc4py loads."""
        try:
            import petsc4py

            petsc4py.init(["pcstrum", "-no_signal_handler", *as_words(options)])
            from petsc4py import PETSc
        except (ImportError, ValueError) as error:  # the latter from a NumPy that it was not built for
            if launched_ranks() > 1:
                raise ValueError(f"several ranks need petsc4py ({error}): run pcstrum doctor") from error
            if getattr(error, "name", None) != "petsc4py":
                warn("petsc4py is installed but does not load; pcstrum doctor says why")
            return cls()
        if PETSc.COMM_WORLD.size > 1:
            from mpi4py.util import pkl5  # for messages of more than 2 GB

            return cls(PETSc, pkl5.Intracomm(PETSc.COMM_WORLD.tompi4py()))
        if launched_ranks() > 1:
            raise ValueError("this mpiexec belongs to another MPI than PETSc's: run pcstrum doctor")
        return cls(PETSc)

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def share(self, value: T) -> T:
        """The root's value."""
        return self._comm.bcast(value) if self._comm else value

    def collect(self, value: T) -> list[T]:
        """The values of all ranks."""
        return [self._comm.bcast(value, rank) for rank in range(self.size)] if self._comm else [value]

    def deal(self, part_of: Callable[[int], T]) -> T:
        """Each rank's part, which the root makes."""
        if not self.is_root:
            return self._comm.recv(source=0)
        for rank in range(1, self.size):
            self._comm.send(part_of(rank), rank)
        return part_of(0)

    def on_root(self, work: Callable[[], T]) -> T | None:
        """Work on the root while the other ranks sleep. They get None, but they share its error."""
        result, failure = None, None
        if self.is_root:
            try:
                result = work()
            except EXPECTED_ERRORS as error:
                failure = error
        if self._comm:
            _await(self._comm.Ibarrier())
        if shared := self.share(failure):
            raise failure or shared
        return result

    def agree(self, work: Callable[[], T]) -> T:
        """`on_root`, with the result on every rank."""
        result: Any = self.on_root(work)
        return self.share(result)

    def all_failed(self) -> bool:
        """For a rank that has met an error: whether all the others have too."""
        return not self._comm_for_errors or _await(self._comm_for_errors.Ibarrier(), _ERROR_PATIENCE)

    def abort(self) -> None:
        self._comm.Abort(1)


def _await(request: Any, seconds: float = float("inf")) -> bool:
    """MPI's own wait would keep a core busy."""
    deadline = time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL_SECONDS)
    return True
