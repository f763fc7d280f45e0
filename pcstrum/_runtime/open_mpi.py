"""Tells the binding that Open MPI makes unasked from one that somebody has asked for.

Left to itself, its mpiexec binds each rank to one core or one socket, however many stay idle. No other
launcher's binding is ever taken for a default, and in doubt neither is this one.
"""

from __future__ import annotations

import os
import re
from contextlib import suppress
from functools import cache
from itertools import takewhile
from pathlib import Path

from pcstrum._runtime.launcher import cores_of
from pcstrum._runtime.system_files import command_of, text_of

# Version 5 hands no options down, so they cannot be seen under its daemons `prte` and `prted`.
_LAUNCHER = re.compile(r"(mpiexec|mpirun|orterun|orted|prterun)\b")
# In an option or a parameter: whatever places ranks on cores, or names a file that might.
_PLACEMENT = re.compile(
    r"bind[-_]?to|binding_policy|cpu[-_](set|list)|slot[-_]list|cpus[-_]per[-_]|rank_?file|\bpe(-list)?="
    r"|(param|envar)_file|^--?(rf|am|app|tune|bind)$",
    re.IGNORECASE,
)


@cache
def cores_beyond_default_binding() -> frozenset[int]:
    """Those that mpiexec itself may use; none unless it has bound this process of its own accord."""
    program, launcher = os.path.basename(os.environ.get("OMPI_COMMAND", "")), os.getppid()
    name, *words = command_of(launcher)
    if not (program and _LAUNCHER.match(os.path.basename(name))):
        return frozenset()
    if program not in map(os.path.basename, command_of(os.getpid())):
        return frozenset()  # it started a wrapper, such as taskset or numactl
    options = takewhile(lambda word: os.path.basename(word) != program, words)
    settings = [*options, *_parameters(launcher)]
    if any(map(_PLACEMENT.search, settings)) or os.environ.get("LSB_AFFINITY_HOSTFILE"):
        return frozenset()
    with suppress(OSError):
        if not _has_moved_itself():
            return cores_of(launcher)
    return frozenset()


def _has_moved_itself() -> bool:
    """The threads that MPI started are still where mpiexec put them."""
    masks = set()
    for thread in os.listdir("/proc/self/task"):
        with suppress(ProcessLookupError):
            masks.add(cores_of(int(thread)))
    return len(masks) > 1


def _parameters(launcher: int) -> list[str]:
    """From the environment, and from the files of the user and of the installation."""
    lines = [f"{name}={text}" for name, text in os.environ.items() if re.match("(OMPI|PRTE)_MCA_", name)]
    home, prefix = os.path.expanduser("~"), Path(os.path.realpath(f"/proc/{launcher}/exe")).parent.parent
    for folder in (f"{home}/.openmpi", f"{home}/.prte", prefix / "etc", "/etc/openmpi", "/etc/prte"):
        with suppress(OSError):
            for file in Path(folder).glob("*mca-params*.conf"):
                lines += [line.partition("#")[0] for line in text_of(file).splitlines()]
    return lines
