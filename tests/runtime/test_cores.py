"""The thread count from the variables of launchers and schedulers, on a pretended machine of 128 cores."""

import os
import re

import pytest

from pcstrum._runtime import cores
from pcstrum._runtime.binding import Binding
from pcstrum._runtime.cores import Neighbours, default_threads, ranks_on_machine
from pcstrum._runtime.memory import memory_bounds

VARIABLES = re.compile("OMP_|OMPI_|MPI_|MV2_|PALS_|PMI_|SLURM_")


@pytest.fixture
def machine(monkeypatch):
    def pretend(granted=128, quota=None, others=None, **variables):
        for name in filter(VARIABLES.match, list(os.environ)):
            monkeypatch.delenv(name)
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))
        monkeypatch.setattr(os, "cpu_count", lambda: 128)
        monkeypatch.setattr(cores, "binding", lambda: Binding(frozenset(range(granted)), ""))
        monkeypatch.setattr(cores, "_quota", lambda ranks: quota and quota / ranks)
        monkeypatch.setattr(cores, "cores_of_other_ranks", lambda _: others)

    return pretend


@pytest.mark.parametrize(
    "variables",
    [
        {"OMPI_COMM_WORLD_LOCAL_SIZE": 8, "SLURM_STEP_TASKS_PER_NODE": "1(x32)"},
        {"MPI_LOCALNRANKS": 8},
        {"MV2_COMM_WORLD_LOCAL_SIZE": 8},
        {"PALS_LOCAL_SIZE": 8},
        {"PMI_LOCAL_SIZE": 8},
        {"SLURM_STEP_TASKS_PER_NODE": "8(x32)", "SLURM_NODEID": 31},
        {"SLURM_STEP_TASKS_PER_NODE": "60(x4),8,4(x2)", "SLURM_NODEID": 4},
    ],
    ids=lambda variables: next(iter(variables)),
)
def test_eight_of_256_ranks_divide_the_machine(machine, variables):
    machine(**variables)
    assert ranks_on_machine(256) == 8 and default_threads(256) == default_threads() == 16


@pytest.mark.parametrize(
    ("setting", "threads"),
    [
        ({}, 64),
        ({"granted": 6}, 6),
        ({"quota": 2.5}, 2),
        ({"quota": 0.2}, 1),
        ({"quota": 12, "MPI_LOCALNRANKS": 4}, 3),
        ({"quota": 2, "OMP_NUM_THREADS": "5,2"}, 5),
        ({"OMP_THREAD_LIMIT": 3}, 3),
        ({"SLURM_CPUS_PER_TASK": 4, "SLURM_CPUS_ON_NODE": 128}, 4),
        ({"SLURM_CPUS_ON_NODE": 9, "MPI_LOCALNRANKS": 4, "MPI_LOCALRANKID": 0}, 3),
        ({"SLURM_CPUS_ON_NODE": 9, "MPI_LOCALNRANKS": 4, "MPI_LOCALRANKID": 1}, 2),
        ({"granted": 8, "PALS_LOCAL_SIZE": 2, "others": [frozenset(range(8))]}, 4),
        ({"granted": 8, "PALS_LOCAL_SIZE": 2, "others": [frozenset(range(8, 16))]}, 8),
    ],
    ids=str,
)
def test_the_least_bound_holds(machine, setting, threads):
    machine(**setting)
    assert default_threads() == threads


def test_mpi_overrules_the_variables_only_if_it_has_seen_all_ranks(machine):
    sockets = [frozenset(range(64)), frozenset(range(64, 128)), frozenset(range(64))]
    machine(PMI_LOCAL_SIZE=16)
    assert [default_threads(256, Neighbours.among(sockets, own, 256)) for own in range(3)] == [32, 64, 32]
    some = Neighbours.among(sockets, 0, 6)
    assert ranks_on_machine(256, some) == 16 and default_threads(256, some) == 8
    machine()  # an unknown launcher: no memory is withheld on a guess, and no threads are started on one
    assert ranks_on_machine(256, some) == 3 and default_threads(256, some) == 1


def test_a_slurm_job_has_the_memory_that_it_asked_for(machine, tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/status").write_text("Name:\tpython\nRssAnon:\t    8192 kB\n")
    machine(SLURM_MEM_PER_NODE=800)
    assert memory_bounds(tmp_path, 8)["the Slurm job"] == 99 << 20
    machine(SLURM_MEM_PER_CPU=100, SLURM_JOB_CPUS_PER_NODE="16(x2),8")
    assert memory_bounds(tmp_path, 8)["the Slurm job"] == 199 << 20
    machine(SLURM_MEM_PER_NODE=0)  # all of it
    assert "the Slurm job" not in memory_bounds(tmp_path, 8)


@pytest.mark.parametrize("text", ["", "0", "-4", "many", "(x3)", "٣", "9" * 5000, "\udcff"], ids=len)
def test_garbled_variables_are_ignored(machine, tmp_path, text):
    slurm = "STEP_TASKS_PER_NODE NODEID LOCALID CPUS_PER_TASK CPUS_ON_NODE MEM_PER_CPU JOB_CPUS_PER_NODE"
    names = ["OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "PALS_LOCAL_SIZE", *(f"SLURM_{n}" for n in slurm.split())]
    machine(granted=7, **dict.fromkeys(names, text))
    assert default_threads() == 7 and ranks_on_machine(9) == 1
    assert "the Slurm job" not in memory_bounds(tmp_path)
