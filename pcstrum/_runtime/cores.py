"""How many threads a process runs: its share of the cores that were granted to the ranks on its machine."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from pcstrum._runtime.binding import Binding, binding
from pcstrum._runtime.binding import enough_cores as enough_cores
from pcstrum._runtime.cgroups import cpu_quota
from pcstrum._runtime.launcher import cores_of_other_ranks, launch, number_in

MOST_THREADS = 64  # SciPy's OpenBLAS serves no more callers at once

_quota = cache(cpu_quota)


class Neighbours(NamedTuple):
    """What MPI has told of one communicator, which may lack some of the machine's ranks."""

    here: int = 1  # its ranks on this machine
    elsewhere: int = 0
    cores: int = 0  # this rank's share among those here, if known

    @classmethod
    def among(cls, masks: Sequence[frozenset[int]], own: int, ranks: int) -> Neighbours:
        """Given the cores of each rank here, and the count of all."""
        rivals = [rank for rank, mask in enumerate(masks) if mask & masks[own]]
        return cls(len(masks), ranks - len(masks), _part(len(masks[own]), len(rivals), rivals.index(own)))


UNASKED = Neighbours()


def default_threads(world_size: int = 1, neighbours: Neighbours = UNASKED) -> int:
    """OMP_NUM_THREADS, or else the least of the bounds."""
    threads = number_in("OMP_NUM_THREADS") or min(thread_bounds(world_size, neighbours).values())
    return min(threads, number_in("OMP_THREAD_LIMIT") or MOST_THREADS, MOST_THREADS)


def thread_bounds(world_size: int = 1, neighbours: Neighbours = UNASKED) -> dict[str, int]:
    """By their causes."""
    started = launch()
    # Too many threads cost far more than too few, so ranks that might be here count.
    ranks = ranks_on_machine(world_size, neighbours) if started else max(world_size - neighbours.elsewhere, 1)
    rank = started.rank if started else ranks - 1
    is_told = neighbours.cores and neighbours.here == ranks
    bounds = {"the cores": neighbours.cores if is_told else _share(binding(), ranks, rank)}
    if quota := _quota(ranks):
        bounds["the CPU quota"] = int(quota)
    if cpus := number_in("SLURM_CPUS_PER_TASK"):
        bounds["SLURM_CPUS_PER_TASK"] = cpus
    if cpus := number_in("SLURM_CPUS_ON_NODE"):
        bounds["SLURM_CPUS_ON_NODE"] = _part(cpus, ranks, rank)
    return {cause: max(threads, 1) for cause, threads in bounds.items()}


def ranks_on_machine(world_size: int = 1, neighbours: Neighbours = UNASKED) -> int:
    """Those that are known to be here."""
    claimed = started.ranks if (started := launch()) else 1
    if world_size > 1:  # with one, the others may be programs of their own
        claimed = min(claimed, world_size - neighbours.elsewhere)
    return max(neighbours.here, claimed)


def _share(bound: Binding, ranks: int, rank: int) -> int:
    if bound.is_lifted or ranks == 1:
        return _part(len(bound.cores), ranks, rank)
    if (started := launch()) and (others := cores_of_other_ranks(started)):
        rivals = 1 + sum(bool(mask & bound.cores) for mask in others)
        return _part(len(bound.cores), rivals, rank if rivals == ranks else rivals - 1)
    return min(len(bound.cores), _part(os.cpu_count() or 1, ranks, rank))


def _part(cores: int, ranks: int, rank: int) -> int:
    return max(cores // ranks + (rank < cores % ranks), 1)
