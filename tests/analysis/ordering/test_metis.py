"""METIS among the host program's signals, libraries and limits."""

import os
import signal
import subprocess
import sys
from ctypes.util import find_library
from pathlib import Path

import pytest

import pcstrum
from pcstrum import gallery
from pcstrum._analysis.ordering import metis

from support.processes import ENVIRONMENT, python, succeeded

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

# It says when METIS has the whole graph, and stops it there, so that no test races against it.
HOST = """\
import os, signal, time, pcstrum, pcstrum.gallery
from pcstrum._analysis.ordering import metis
def received(line, received=metis._received):
    child = int(open(f"/proc/self/task/{os.getpid()}/children").read())
    while len(os.listdir(f"/proc/{child}/task")) < 2: time.sleep(0.001)
    os.kill(child, signal.SIGSTOP); print(child, flush=True)
    return received(line)
metis._received = received
signal.signal(signal.SIGTERM, lambda *_: print("checkpoint", flush=True))
print(pcstrum.factorize(pcstrum.gallery.build("P2D", 250), ordering="metis").stats.ordering)
"""


@pytest.fixture
def ordering():
    """The host, in a process group of its own, and the number of the process that runs METIS for it."""
    if not Path(f"/proc/self/task/{os.getpid()}/children").exists():
        pytest.skip("this kernel does not list a process's children")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOST], env=ENVIRONMENT, process_group=0, **pipes) as host:
        try:
            yield host, int(host.stdout.readline())
        finally:
            if host.poll() is None:
                os.killpg(host.pid, signal.SIGKILL)


def test_sigterm_to_the_whole_job_runs_the_handler_and_spares_the_ordering(ordering):
    host, child = ordering
    os.killpg(host.pid, signal.SIGTERM)
    assert host.stdout.readline() == "checkpoint\n"
    os.kill(child, signal.SIGCONT)
    assert host.communicate(timeout=100)[0] == "metis\n"


def test_an_interrupt_ends_metis(ordering):
    host, child = ordering
    host.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in host.communicate(timeout=100)[0] and not Path(f"/proc/{child}").exists()


def test_metis_ends_with_the_host(ordering):
    """Left to finish, it would complain of a broken pipe."""
    host, child = ordering
    host.kill()
    host.wait()
    os.kill(child, signal.SIGCONT)
    assert host.communicate(timeout=100)[0] == ""


def test_a_killed_metis_counts_as_out_of_memory(ordering):
    host, child = ordering
    os.kill(child, signal.SIGKILL)
    assert "MemoryError: not enough memory for METIS" in host.communicate(timeout=100)[0]


def test_a_process_that_cannot_work_is_an_error(monkeypatch):
    monkeypatch.setattr(metis, "_interpreter", lambda: "false")
    with pytest.raises(ValueError, match="its process ended with the code 1"):
        pcstrum.factorize(gallery.build("P2D", 150), ordering="metis")


def test_a_preloaded_allocator():
    if not (allocator := find_library("jemalloc")) or "LD_PRELOAD" in os.environ:
        pytest.skip("no jemalloc, or something else is preloaded")
    script = "import pcstrum.gallery; pcstrum.factorize(pcstrum.gallery.build('P3D', 6), ordering='metis')"
    succeeded(python("-c", script, LD_PRELOAD=allocator))
