"""METIS's nested dissection, from the copy inside pymetis.

It runs in a process of its own. In ours it would take over the handlers of SIGTERM and SIGABRT, reseed C's
`rand`, resist interruption, and get mixed up with PETSc's METIS, whose integers may have another width.
"""

import errno
import os
import select
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from pcstrum._analysis.ordering import metis_process
from pcstrum._analysis.ordering.graph import Graph
from pcstrum._runtime.limits import require_room_for_libraries

# Terminals and schedulers send these to all of a job's processes, but what follows is for the host to decide.
_SIGNALS_FOR_THE_HOST = {
    getattr(signal, f"SIG{name}") for name in ("TERM", "INT", "HUP", "QUIT", "USR1", "USR2", "ALRM", "XCPU")
}


def metis_order(graph: Graph) -> np.ndarray:
    if len(graph.indices) == 0:  # METIS divides by zero on an empty graph
        return np.arange(graph.vertices, dtype=np.int32)
    if "pymetis" not in sys.modules:  # without room, its import fails in any number of ways
        require_room_for_libraries()
    import pymetis

    index = np.dtype(pymetis.zero_copy_dtype())
    if len(graph.indices) > np.iinfo(index).max:
        raise ValueError(f"the graph has {len(graph.indices)} edges, too many for this build of METIS")
    sizes = index.itemsize, graph.vertices, len(graph.indices)
    with _running(pymetis._internal.__file__, *sizes) as (child, line):
        with suppress(ConnectionError):  # its answer tells why
            for part in (graph.indptr, graph.indices, graph.weight):
                line.sendall(np.ascontiguousarray(part, index).data, getattr(socket, "MSG_NOSIGNAL", 0))
        answer = _received(line)
    numbers = np.frombuffer(answer, index, len(answer) // index.itemsize)
    status = numbers[:1].tolist()
    if status == [metis_process.OK] and len(numbers) == 1 + graph.vertices:
        return numbers[1:].astype(np.int32)
    if status == [metis_process.OUT_OF_MEMORY] or child.returncode == -signal.SIGKILL:
        raise MemoryError("not enough memory for METIS to order the matrix")
    cause = f"it returned {status[0]}" if status else f"its process ended with the code {child.returncode}"
    raise ValueError(f"METIS could not order the matrix: {cause}")


@contextmanager
def _running(*arguments: object) -> Iterator[tuple[subprocess.Popen[bytes], socket.socket]]:
    """A socket, since writing to a broken pipe raises SIGPIPE, on which PETSc aborts."""
    command = [_interpreter(), "-S", "-P", metis_process.__file__, *map(str, arguments)]
    # A preloaded library may bring PETSc's METIS along.
    environment = {name: text for name, text in os.environ.items() if name != "LD_PRELOAD"}
    with ExitStack() as stack:
        with _explained():
            ours, theirs = map(stack.enter_context, socket.socketpair())
        ours.setblocking(True)  # whatever socket.setdefaulttimeout was given
        theirs.setblocking(True)
        before = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS_FOR_THE_HOST)  # the child inherits this
        try:
            with _explained():
                child = stack.enter_context(subprocess.Popen(command, stdin=theirs.fileno(), env=environment))
            stack.callback(child.kill)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        theirs.close()
        yield child, ours
        child.wait()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"the process for METIS cannot be started: {error.strerror}"
        if error.errno in (errno.ENOMEM, errno.EAGAIN):
            raise MemoryError(f"{cause}; see ulimit -v and ulimit -u") from error
        raise OSError(error.errno, cause, error.filename) from error


def _received(line: socket.socket) -> bytearray:
    answer, waiting = bytearray(), select.poll()
    waiting.register(line, select.POLLIN)
    while not waiting.poll(100):
        pass  # a signal that another thread has received does not wake this one
    with suppress(ConnectionError):
        while part := line.recv(1 << 20):
            answer += part
    return answer


def _interpreter() -> str:
    """Where a program has embedded Python, `sys.executable` can be empty, or be that program."""
    installed = f"{sys.base_exec_prefix}/bin/python{sys.version_info.major}.{sys.version_info.minor}"
    return installed if os.access(installed, os.X_OK) else sys.executable
