"""What `pcstrum doctor` says of the cores and the memory.

It looks from its own process, since a child would not stand to the launcher as a rank does.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from itertools import groupby

from pcstrum._runtime.binding import binding
from pcstrum._runtime.cgroups import cpu_quota
from pcstrum._runtime.cores import MOST_THREADS, default_threads, ranks_on_machine, thread_bounds
from pcstrum._runtime.launcher import cores_of, launch, number_in
from pcstrum._runtime.memory import memory_bounds
from pcstrum._tools.commands.finding import BROKEN, NOTE, OK, Finding
from pcstrum._tools.world import launched_ranks


def findings() -> Iterator[Finding]:
    ranks = ranks_on_machine(launched_ranks())
    yield _launcher(ranks)
    yield _cores(ranks)
    quota, each = cpu_quota(ranks), " for each rank" * (ranks > 1)
    seen = f"a control group allows the time of {quota:.3g} cores{each}" if quota else "none on CPU time"
    yield Finding(OK, "quota", seen)
    yield _threads()
    if bounds := memory_bounds(sharers=ranks):
        causes = ", ".join(f"{room / 2**20:,.0f} by {cause}" for cause, room in bounds.items())
        yield Finding(OK, "memory", f"{min(bounds.values()) / 2**20:,.0f} MiB{each}; the bounds are {causes}")
    else:
        yield Finding(
            NOTE, "memory", "the system does not tell how much is free", "set the option max_memory"
        )


def _launcher(ranks: int) -> Finding:
    if started := launch():
        seen = f"{started.launcher}; ranks on this machine: {ranks}, by {started.variable}"
        return Finding(OK, "launcher", seen)
    if launched_ranks() > 1:
        seen = f"an unknown one; unless MPI tells otherwise, all {launched_ranks()} ranks count as being here"
        return Finding(NOTE, "launcher", seen, "for a PC on some of the ranks, set OMP_NUM_THREADS")
    return Finding(OK, "launcher", "none; run the doctor under mpiexec or srun to see what a rank gets")


def _cores(ranks: int) -> Finding:
    bound, machine = binding(), os.cpu_count() or 1
    seen = f"{len(bound.cores)} of {machine} ({_ranges(bound.cores)}), from {bound.source}"
    if (own := cores_of(0)) != bound.cores:
        seen += f"; the main thread is bound to {_ranges(own)}"
    if not own <= bound.cores:
        return Finding(
            NOTE, "cores", seen, "mpiexec has ignored its own affinity mask: give it --bind-to none"
        )
    if len(bound.cores) * ranks < machine:
        return Finding(NOTE, "cores", seen, "pcstrum keeps to these; for more, ask the launcher or scheduler")
    return Finding(OK, "cores", seen)


def _threads() -> Finding:
    bounds, threads = thread_bounds(launched_ranks()), default_threads(launched_ranks())
    granted = min(*bounds.values(), MOST_THREADS)
    seen = f"{threads}; the bounds are " + ", ".join(f"{count} by {cause}" for cause, count in bounds.items())
    for name in ("OMP_NUM_THREADS", "OMP_THREAD_LIMIT"):
        if name in os.environ:
            seen += f"; {name} is {os.environ[name]!r}"
            if not number_in(name):
                return Finding(BROKEN, "threads", seen, f"set {name} to a positive integer, or unset it")
    if number_in("OMP_NUM_THREADS") > min(bounds.values()):
        remedy = f"threads that share a core wait for each other: set OMP_NUM_THREADS to {granted}"
        return Finding(BROKEN, "threads", seen, remedy)
    if threads < granted:
        return Finding(NOTE, "threads", seen, f"unset that to run {granted}")
    return Finding(OK, "threads", seen)


def _ranges(cores: Iterable[int]) -> str:
    """As in 0-3,8."""
    runs = groupby(enumerate(sorted(cores)), lambda pair: pair[1] - pair[0])
    listed = ([core for _, core in run] for _, run in runs)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in listed)
