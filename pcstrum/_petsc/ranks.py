"""Sharing a machine with other MPI ranks."""

from __future__ import annotations

import os

from petsc4py import PETSc

from pcstrum._runtime.threads import default_threads

# Open MPI's and MPICH's count of the ranks on this machine. Asking MPI would take a call on every rank.
LOCAL_RANKS = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")


def threads_of_this_rank() -> int | None:
    """This rank's share of the cores, or None where the solver's own default serves."""
    if PETSc.COMM_WORLD.size == 1 or "OMP_NUM_THREADS" in os.environ:
        return None
    counts = (os.environ.get(name, "") for name in LOCAL_RANKS)
    ranks = next((int(count) for count in counts if count.isdecimal()), PETSc.COMM_WORLD.size)
    share = max((os.cpu_count() or 1) // max(ranks, 1), 1)
    return share if share < default_threads() else None


def require_one_rank(pc: PETSc.PC) -> None:
    """Every rank of the PC sees the same count, so all raise or none."""
    ranks, prefix = pc.getComm().size, pc.getOptionsPrefix() or ""

    def inside(outer: str, inner: str) -> str:
        return f"-{prefix}pc_type {outer} -{inner}pc_type python -{inner}pc_python_type pcstrum.HSSMF"

    if ranks > 1:
        raise NotImplementedError(
            f"pcstrum.HSSMF factors a matrix on one rank, but this PC spans {ranks}.\n"
            f"  For each rank's block, use: {inside('bjacobi', prefix + 'sub_')}\n"
            f"  For the whole matrix on every rank, use: {inside('redundant', prefix + 'redundant_')}"
        )
