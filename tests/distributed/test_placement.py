"""The cores that ranks run on, under a real mpiexec."""

import os
import sys
from pathlib import Path

import pytest

from support.placement import NO_OTHER_BOUNDS, printed, two_cores
from support.processes import mpi_vendor, mpiexec, run_program, succeeded

PROGRAM = sys.executable, "-m", "support.placement"


def placements(cores, *words, **variables):
    """With mpiexec confined to these cores."""
    command = "taskset", "-c", ",".join(map(str, cores)), "mpiexec", *words
    return printed(succeeded(run_program(*command, **NO_OTHER_BOUNDS, **variables)))


@pytest.fixture
def open_mpi():
    if mpi_vendor() != "Open MPI":
        pytest.skip("only Open MPI binds by default")


def test_the_default_binding_is_lifted_to_the_cores_of_mpiexec(open_mpi):
    cores = two_cores()
    ((threads, _, workers),) = placements(cores, "-n", 1, *PROGRAM)
    assert threads == 2 and workers == [cores]
    assert placements(cores[1:], "-n", 1, *PROGRAM, 2)[0][2] == [cores[1:]]


@pytest.mark.parametrize(
    "way", ["--cpu-set 0", "--bind-to hwthread", "wrapper", "variable", "file", "early", "late"]
)
def test_a_binding_that_was_asked_for_stays(open_mpi, way, tmp_path):
    """More threads are asked for than it has cores. The program binds itself early or late."""
    cores, threads = sorted(os.sched_getaffinity(0)), min(len(os.sched_getaffinity(0)), 64)
    last, command, variables = two_cores()[1], [*PROGRAM, threads], {}
    if way.startswith("--"):
        command = [*way.split(), *command]
    elif way == "wrapper":
        command = ["taskset", "-c", last, *command]
    elif way == "variable":
        names = "OMPI_MCA_hwloc_base_binding_policy", "PRTE_MCA_hwloc_default_binding_policy"
        variables = dict.fromkeys(names, "hwthread")
    elif way == "file":
        (tmp_path / ".openmpi").mkdir()
        (tmp_path / ".openmpi/mca-params.conf").write_text("hwloc_base_binding_policy = core\n")
        variables = {"HOME": str(tmp_path)}
    else:
        pytest.importorskip("mpi4py")
        script = "import mpi4py.MPI, os, support.placement as p; " + "p.placement(2); " * (way == "late")
        command = [sys.executable, "-c", f"{script}os.sched_setaffinity(0, [{last}]); p.show({threads})"]
    ((_, main, workers),) = placements(cores, "-n", 1, *command, **variables)
    assert workers == [main] * (threads - 1)


def test_the_binding_of_mpich_stays():
    if mpi_vendor() != "MPICH":
        pytest.skip("not MPICH")
    a, b = two_cores()
    assert placements([a, b], "-n", 1, "-bind-to", f"user:{b}", *PROGRAM, 2) == [[2, [b], [[b]]]]


def test_ranks_learn_who_shares_their_cores():
    pytest.importorskip("mpi4py")
    two_cores()
    command = sys.executable, Path(__file__).with_name("placement_cases.py"), "rivals", "without_variables"
    assert succeeded(mpiexec(3, "--bind-to", "none", *command, **NO_OTHER_BOUNDS)).count("passed ") == 2
