"""How much more memory this process can get."""

from __future__ import annotations

import ctypes
import resource
from collections.abc import Iterator
from pathlib import Path

# Per version of cgroups: the folder, and the files with the limit and the usage.
_CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current"),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
}


def available_memory(root: Path = Path("/"), sharers: int = 1) -> int | None:
    """The least of what ulimit leaves, and of one share of the system's and the cgroups' room; or None."""
    bounds = [room // sharers for room in _cgroup_room(root)]
    system = _numbers(root / "proc/meminfo")
    if "MemAvailable" in system:
        bounds.append(1024 * system["MemAvailable"] // sharers)
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        bounds.append(address_space - 1024 * _numbers(root / "proc/self/status").get("VmSize", 0))
    return max(min(bounds), 0) if bounds else None


def return_freed_memory() -> None:
    """The GNU C library keeps what was freed for the next malloc, but the fronts map their own memory."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))


def _cgroup_room(root: Path) -> Iterator[int]:
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        for mount, limit_file, usage_file in (_CGROUPS[c] for c in controllers.split(",") if c in _CGROUPS):
            own = Path(group.lstrip("/"))
            for folder in (root / mount / part for part in (own, *own.parents)):
                limit, usage = _text(folder / limit_file).strip(), _text(folder / usage_file).strip()
                if limit.isdecimal() and usage.isdecimal():
                    counts = _numbers(folder / "memory.stat")
                    prefix = "total_" if controllers else ""
                    cache = counts.get(f"{prefix}active_file", 0) + counts.get(f"{prefix}inactive_file", 0)
                    yield int(limit) - int(usage) + cache  # the page cache gives way


def _numbers(file: Path) -> dict[str, int]:
    lines = (line.replace(":", " ").split() for line in _text(file).splitlines())
    return {words[0]: int(words[1]) for words in lines if len(words) > 1 and words[1].isdecimal()}


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""
