"""The limits on the address space: what they leave, and how it shows that they are reached."""

from __future__ import annotations

import errno
import re
import resource
import sys
from pathlib import Path

from pcstrum._runtime.cores import MOST_THREADS
from pcstrum._runtime.launcher import cores_of, number_in
from pcstrum._runtime.system_files import numbers_of

# With the field of /proc/self/status that counts against each.
_ULIMITS = {"ulimit -v": (resource.RLIMIT_AS, "VmSize"), "ulimit -d": (resource.RLIMIT_DATA, "VmData")}
_BRINGING_A_BLAS = ("numpy", "scipy.linalg")
_LIBRARY_BYTES = 64 << 20  # of the code that comes with each of them
_BLAS_BUFFER_BYTES = 32 << 20
_USUAL_STACK_BYTES = 8 << 20
_OWN_BYTES = 32 << 20  # of pcstrum's modules, and the smaller ones that they import
# In the words of the dynamic loader, and of Python's threads.
_SHORTAGES = (
    "failed to map segment",
    "cannot map zero-fill",
    "annot allocate memory",
    "can't start new thread",
)


def ulimit_rooms(root: Path = Path("/")) -> dict[str, int]:
    """The bytes that are left under each limit that is set."""
    return {
        cause: limit - 1024 * numbers_of(root / "proc/self/status").get(field, 0)
        for cause, (kind, field) in _ULIMITS.items()
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    }


def require_room_for_libraries() -> None:
    """OpenBLAS starts its threads as it is loaded, and spins or ends the process if they find no room."""
    threads = min(len(cores_of(0)), MOST_THREADS)
    threads = min(number_in("OPENBLAS_NUM_THREADS") or number_in("OMP_NUM_THREADS") or threads, threads)
    stack = max(resource.getrlimit(resource.RLIMIT_STACK)[0], _USUAL_STACK_BYTES)
    missing = sum(name not in sys.modules for name in _BRINGING_A_BLAS)
    for cause, room in ulimit_rooms().items():
        code = _LIBRARY_BYTES * (cause == "ulimit -v")
        if room < (need := _OWN_BYTES + missing * (code + threads * (_BLAS_BUFFER_BYTES + stack))):
            advice = "; OPENBLAS_NUM_THREADS=1 makes that less" * bool(missing and threads > 1)
            raise MemoryError(
                f"{cause} leaves {max(room, 0) >> 20} MiB, but loading the libraries takes about "
                f"{need >> 20} MiB{advice}"
            )


def is_hidden_shortage(error: BaseException) -> bool:
    """Whether an error of another class than MemoryError says that memory or threads ran out."""
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM
    if isinstance(error, SystemError):  # Python 3.11 raises it where it has no room for a call's frame
        return bool(re.search("without (setting an )?exception", str(error)) and ulimit_rooms())
    return isinstance(error, (ImportError, RuntimeError)) and any(words in str(error) for words in _SHORTAGES)
