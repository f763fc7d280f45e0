"""Cases about the ranks' machines: `python placement_cases.py CASE...`, which may be of mpi_cases.py too."""

import os
import socket
from pathlib import Path
from unittest import mock

import mpi_cases
import numpy as np
from mpi_cases import WORLD, solve, spread

from pcstrum import gallery
from pcstrum._policy import thresholds
from pcstrum._runtime import cores
from pcstrum._runtime.binding import Binding
from pcstrum._runtime.launcher import cores_of_other_ranks, launch
from pcstrum._solver import builder

from support.host import EXACT, make_ksp, random_array
from support.numerics import error


def rivals():
    """Without MPI, as for a PC on one rank. The first rank has one core, and the others share another."""
    everything = os.sched_getaffinity(0)
    masks = WORLD.allgather({sorted(everything)[WORLD.rank > 0]})
    os.sched_setaffinity(0, masks.pop(WORLD.rank))
    WORLD.barrier()
    assert sorted(map(list, cores_of_other_ranks(launch()))) == sorted(map(list, masks))
    WORLD.barrier()
    os.sched_setaffinity(0, everything)


def without_variables():
    """Under an unknown launcher a machine's ranks still divide its memory, and its pretended 12 cores."""
    here = WORLD.allgather(socket.gethostname()).count(socket.gethostname())
    twelve = mock.Mock(return_value=Binding(frozenset(range(12)), ""))
    with (
        mock.patch.object(cores, "launch", lambda: None),
        mock.patch.object(cores, "_quota", lambda _: None),
        mock.patch("pcstrum._petsc.ranks.binding", twelve),
        mock.patch.multiple(thresholds, SMALL_BYTES=0, ENTRIES_PER_THREAD=1),
        mock.patch.object(builder, "available_memory", return_value=None) as asked,
        mock.patch.object(builder, "Team", wraps=builder.Team) as team,
    ):
        make_ksp(spread(gallery.build("P3D", 6)), EXACT).setUp()
    assert asked.call_args.kwargs == {"sharers": here} and team.call_args.args[0] == 12 // here


def nothing_in_common():
    """The test's own premise."""
    host = socket.gethostname()
    assert len(set(WORLD.allgather(host))) > 1
    for folder in map(Path, ["/tmp", "/dev/shm"]):
        (folder / f"mark-{host}").touch()
        WORLD.barrier()
        assert list(folder.glob("mark-*")) == [folder / f"mark-{host}"]


def files_on_each_host():
    matrix, b = gallery.build("C3D", 10), random_array(1000)
    solutions = [
        solve(make_ksp(spread(matrix), f"{EXACT} -pc_hssmf_{option}"), b)
        for option in ("save /tmp/factors", "load /tmp/factors", "out_of_core /tmp")
    ]
    assert np.array_equal(*solutions[:2]) and all(error(matrix @ x, b) < 1e-10 for x in solutions)
    assert len(list(Path("/tmp").glob("factors.*"))) < WORLD.size


def traffic():
    """After the other cases: their messages have crossed this host's link."""
    assert int(Path("/sys/class/net/eth0/statistics/rx_bytes").read_text()) > 1 << 20


if __name__ == "__main__":
    mpi_cases.run_cases({**vars(mpi_cases), **globals()})
