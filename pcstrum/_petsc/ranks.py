"""The ranks of a PC. mpi4py is needed only where there are several."""

from __future__ import annotations

import dataclasses
from typing import Any
from weakref import WeakKeyDictionary

from petsc4py import PETSc

from pcstrum._policy.options import Options
from pcstrum._runtime.binding import binding
from pcstrum._runtime.cores import UNASKED, Neighbours
from pcstrum._runtime.ranks import ALONE, Ranks

_UNLIMITED = 2**62

_neighbours: WeakKeyDictionary[Ranks, Neighbours] = WeakKeyDictionary()


def ranks_of(pc: PETSc.PC) -> Ranks:
    """On a communicator of their own, which the caller must free."""
    if pc.getComm().size == 1:
        return ALONE
    try:
        from pcstrum._distributed.ranks import MpiRanks
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("pcstrum.HSSMF needs mpi4py on more than one rank: install it") from error
    comm = pc.getComm().tompi4py().Dup()
    ranks = MpiRanks(comm)
    _neighbours[ranks] = _ask_for_neighbours(comm)  # now, while no rank can have failed and gone ahead
    return ranks


def _ask_for_neighbours(comm: Any) -> Neighbours:
    from mpi4py import MPI

    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    try:
        return Neighbours.among(machine.allgather(binding().cores), machine.rank, comm.size)
    finally:
        machine.Free()


def sharing_hints(ranks: Ranks) -> dict[str, Any]:
    """Keywords of `Hints`."""
    hints: dict[str, Any] = {"world_size": PETSc.COMM_WORLD.size, "world_rank": PETSc.COMM_WORLD.rank}
    if ranks.size > 1:
        from pcstrum._distributed.analysis.driver import DistributedAnalysis
        from pcstrum._distributed.shared_fronts import SharedFronts

        hints |= {"fronts": SharedFronts, "analysis": DistributedAnalysis}
        hints["neighbours"] = _neighbours.get(ranks, UNASKED)
    return hints


def common_options(options: Options, ranks: Ranks) -> Options:
    """Rank 0's, since all must take the same steps; but threads, memory and disks are each rank's own."""
    if ranks.size == 1:
        return options
    limit, folder = options.max_memory, options.out_of_core
    if ranks.any(limit is not None):
        limit = limit or _UNLIMITED
    common = ranks.broadcast(options)
    folder = common.out_of_core and (folder or common.out_of_core)
    return dataclasses.replace(common, threads=options.threads, max_memory=limit, out_of_core=folder)
