"""The limits that containers and schedulers set through Linux's control groups, of version 1 or 2.

A process is held to the limits of its own group and of each one above it.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from pcstrum._runtime.system_files import as_number, numbers_of, text_of

_MOUNT = re.compile(r"^\S+ \S+ \S+ (\S+) (\S+) .*- (cgroup2?) \S+ (\S+)$", re.MULTILINE)


def cpu_quota(ranks: int = 1, root: Path = Path("/")) -> float | None:
    """The cores' worth of time that is left to each of so many ranks on this machine."""
    shares = []
    for folder in _folders("cpu", root):
        words = text_of(folder / "cpu.max").split()
        words = words or [text_of(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        quota, period = as_number(words[0]), as_number(words[-1])
        if len(words) == 2 and quota and period:
            shares.append(quota / period / _ranks_within(folder, ranks))
    return min(shares, default=None)


def memory_room(ranks: int = 1, root: Path = Path("/")) -> int | None:
    """The bytes that each of so many ranks on this machine can still take."""
    shares = []
    for folder in _folders("memory", root):
        counts = numbers_of(folder / "memory.stat")
        if (usage := as_number(text_of(folder / "memory.current"))) is not None:
            # Above memory.high a process is not killed, but all but stopped.
            prefix, limits = "", [as_number(text_of(folder / f"memory.{name}")) for name in ("max", "high")]
        else:
            usage, prefix = as_number(text_of(folder / "memory.usage_in_bytes")), "total_"
            # The second is that of the groups above, which a container cannot see.
            limits = [as_number(text_of(folder / "memory.limit_in_bytes"))]
            limits.append(counts.get("hierarchical_memory_limit"))
        limit = min((each for each in limits if each is not None), default=None)
        if usage is not None and limit is not None and limit < 2**62:  # version 1 writes "none" as 2^63
            cache = counts.get(f"{prefix}active_file", 0) + counts.get(f"{prefix}inactive_file", 0)
            shares.append((limit - usage + cache) // _ranks_within(folder, ranks))  # the page cache gives way
    return min(shares, default=None)


def _folders(controller: str, root: Path) -> Iterator[Path]:
    """Of this process's group and of those above it, as far as they are mounted."""
    mounts = _MOUNT.findall(text_of(root / "proc/self/mountinfo")) or [
        ("/", "/sys/fs/cgroup", "cgroup2", ""),
        ("/", f"/sys/fs/cgroup/{controller}", "cgroup", controller),
    ]
    for controllers, name in re.findall(r"^\d+:([^:\n]*):(/.*)", text_of(root / "proc/self/cgroup"), re.M):
        group = PurePosixPath(name)
        for top, place, kind, options in mounts:
            in_version_1 = controller in controllers.split(",") and controller in options.split(",")
            is_ours = in_version_1 if kind == "cgroup" else not controllers
            if is_ours and group.is_relative_to(_unescaped(top)):
                below = group.relative_to(_unescaped(top))
                if ".." not in below.parts:
                    yield from (root / _unescaped(place).lstrip("/") / up for up in (below, *below.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _ranks_within(folder: Path, ranks: int) -> int:
    """All of them, unless the group has fewer processes: each rank may have a container of its own."""
    processes = 0
    for group, _, _ in os.walk(folder) if ranks > 1 else ():
        processes += len(text_of(Path(group, "cgroup.procs")).split())
        if processes >= ranks:
            return ranks
    return processes or ranks
