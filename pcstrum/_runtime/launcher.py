"""What can be known of the other ranks on this machine without asking MPI, which takes a call on each."""

from __future__ import annotations

import os
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from pcstrum._runtime.system_files import as_number, text_of

# The variables with the count of ranks on this machine, and with this one's number among them. Slurm comes
# last, since the others run inside its jobs.
_LAUNCHERS = [
    ("Open MPI", "OMPI_COMM_WORLD_LOCAL_SIZE", "OMPI_COMM_WORLD_LOCAL_RANK"),
    ("Hydra", "MPI_LOCALNRANKS", "MPI_LOCALRANKID"),
    ("MVAPICH", "MV2_COMM_WORLD_LOCAL_SIZE", "MV2_COMM_WORLD_LOCAL_RANK"),
    ("Cray PALS", "PALS_LOCAL_SIZE", "PALS_LOCAL_RANKID"),
    ("Cray PMI", "PMI_LOCAL_SIZE", "PMI_LOCAL_RANK"),
    ("Slurm", "SLURM_STEP_TASKS_PER_NODE", "SLURM_LOCALID"),
]
_DEEPEST_WRAPPING = 16  # of the processes between a launcher and its rank


class Launch(NamedTuple):
    launcher: str
    variable: str
    ranks: int  # on this machine
    rank: int  # among those


def launch() -> Launch | None:
    for launcher, count, rank in _LAUNCHERS:
        if ranks := _on_this_node(count) if launcher == "Slurm" else number_in(count):
            return Launch(launcher, count, ranks, number_in(rank))
    return None


def number_in(variable: str) -> int:
    """That it starts with, or 0."""
    digits = re.match(r"\s*(\d{1,9})\b", os.environ.get(variable, ""), re.ASCII)
    return int(digits[1]) if digits else 0


def slurm_memory() -> int:
    """The bytes that the job has asked for on this machine, or 0."""
    # The job's nodes are not numbered as the step's are, so the largest has to stand for this one.
    cpus = max((count for count, _ in _per_node("SLURM_JOB_CPUS_PER_NODE")), default=0)
    return (number_in("SLURM_MEM_PER_NODE") or number_in("SLURM_MEM_PER_CPU") * cpus) << 20


def cores_of(process: int) -> frozenset[int]:
    """0 stands for the calling thread."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(process))
    return frozenset(range(os.cpu_count() or 1))


@cache
def cores_of_other_ranks(started: Launch) -> list[frozenset[int]] | None:
    """Of the launcher's other children; None unless all are found."""
    own, parent = os.getpid(), os.getppid()
    for _ in range(_DEEPEST_WRAPPING):
        if not _has_variable(parent, started.variable):
            break
        fields = text_of(Path(f"/proc/{parent}/stat")).rpartition(")")[2].split()
        own, parent = parent, fields[1:] and as_number(fields[1]) or 0
    try:
        words = " ".join(map(text_of, Path(f"/proc/{parent}/task").glob("*/children"))).split()
        others = [
            child for child in map(int, words) if child != own and _has_variable(child, started.variable)
        ]
        return list(map(cores_of, others)) if len(others) == started.ranks - 1 else None
    except OSError:
        return None


def _has_variable(process: int, variable: str) -> bool:
    return f"\0{variable}=" in "\0" + text_of(Path(f"/proc/{process}/environ"))


def _on_this_node(variable: str) -> int:
    counts, node = _per_node(variable), number_in("SLURM_NODEID")
    for count, nodes in counts:
        node -= nodes
        if node < 0:
            return count
    return max((count for count, _ in counts), default=0)


def _per_node(variable: str) -> list[tuple[int, int]]:
    """Slurm writes `8(x31),4` for 8 on each of 31 nodes and 4 on the next."""
    items = os.environ.get(variable, "").split(",")
    found = [re.fullmatch(r"(\d{1,9})(?:\(x(\d{1,9})\))?", item.strip(), re.ASCII) for item in items]
    return [(int(each[1]), int(each[2] or 1)) for each in found if each]
