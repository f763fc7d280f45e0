"""How much more memory this process can get, and how it gives some back."""

from __future__ import annotations

import ctypes
import mmap
from pathlib import Path

import numpy as np

from pcstrum._runtime.cgroups import memory_room
from pcstrum._runtime.files import is_in_memory
from pcstrum._runtime.launcher import slurm_memory
from pcstrum._runtime.limits import ulimit_rooms
from pcstrum._runtime.system_files import numbers_of

_LIBC = ctypes.CDLL(None)


def available_memory(root: Path = Path("/"), sharers: int = 1) -> int | None:
    return min(memory_bounds(root, sharers).values(), default=None)


def memory_bounds(root: Path = Path("/"), sharers: int = 1) -> dict[str, int]:
    """In bytes, by their causes, for one of the `sharers` on this machine."""
    bounds, used = {}, numbers_of(root / "proc/self/status")
    if (free := numbers_of(root / "proc/meminfo").get("MemAvailable")) is not None:
        bounds["the free memory"] = 1024 * free // sharers
    if (room := memory_room(sharers, root)) is not None:
        bounds["the control group"] = room
    if granted := slurm_memory():  # which not every cluster enforces by a control group
        bounds["the Slurm job"] = (granted - 1024 * used.get("RssAnon", 0)) // sharers
    bounds |= ulimit_rooms(root)
    return {cause: max(room, 0) for cause, room in bounds.items()}


def is_on_disk(folder: Path | None) -> bool:
    """A file in memory would only hide the factors from the limits."""
    return folder is not None and not is_in_memory(folder)


def return_freed_memory() -> None:
    """The GNU C library keeps what was freed for the next malloc, but the fronts map their own memory."""
    if trim := getattr(_LIBC, "malloc_trim", None):
        trim(ctypes.c_size_t(0))


def discard(array: np.ndarray) -> None:
    """Return the whole pages within a contiguous array to the system. Its values are undefined afterwards."""
    skipped = -array.ctypes.data % mmap.PAGESIZE
    if (size := (array.nbytes - skipped) // mmap.PAGESIZE * mmap.PAGESIZE) > 0:
        _LIBC.madvise(ctypes.c_void_p(array.ctypes.data + skipped), ctypes.c_size_t(size), mmap.MADV_DONTNEED)
