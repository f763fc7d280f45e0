"""Threads and memory: failed allocations, interrupts, forks, and what is left as it was found."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import pcstrum
from pcstrum import gallery
from pcstrum._runtime.team import Team
from pcstrum._solver import builder

from support.numerics import error, random
from support.systems import SMALL_FRONTS

CONVECTION, B = gallery.build("C3D", 10), random(1000)


def test_solves_from_several_python_threads():
    factors = pcstrum.factorize(CONVECTION, threads=2)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(factors.solve, [k * B for k in range(1, 40)]))
    assert all(error(CONVECTION @ x, k * B) < 1e-12 for k, x in enumerate(results, 1))


def test_forked_child_solves_and_factors():
    script = (
        "import os, signal, threading, numpy as np, pcstrum, pcstrum.gallery\n"
        "A, b = pcstrum.gallery.build('P3D', 14), np.ones(14**3); factors = pcstrum.factorize(A, threads=2)\n"
        "x = factors.solve(b)\n"
        "busy = threading.Thread(target=lambda: [factors.solve(b) for _ in range(300)]); busy.start()\n"
        "for _ in range(5):\n"
        "    if not (child := os.fork()):\n"
        "        signal.alarm(100); own = pcstrum.factorize(A, threads=2)\n"
        "        os._exit(not (np.array_equal(factors.solve(b), x) and np.array_equal(own.solve(b), x)))\n"
        "    assert os.waitpid(child, 0)[1] == 0 and np.array_equal(factors.solve(b), x)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=200)


def mapped_bytes():
    with open("/proc/self/statm") as file:
        return int(file.read().split()[0]) * os.sysconf("SC_PAGESIZE")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("compression", ["none", "blr", "randomized", "scaled"])
def test_each_allocation_may_fail(compression, monkeypatch):
    def failing_team(*arguments):
        team = Team(*arguments)
        team.fail_allocation(number)
        return team

    monkeypatch.setattr(builder, "Team", failing_team)
    options = {"compression": compression, "precision": "double", "threads": 2, **SMALL_FRONTS}
    A = gallery.build("C3D", 12)
    for number in count(1):
        try:
            x = pcstrum.factorize(A, grid=(12, 12, 12), **options).solve(A @ np.ones(12**3))
            break
        except MemoryError as failure:
            assert "out of memory" in str(failure)
        if number == 3:
            mapped = mapped_bytes()
    assert number > 8 and error(x, np.ones(12**3)) < 0.5
    assert mapped_bytes() - mapped < (number - 3) * 2**21  # each team maps at least twice this


def test_interrupt_ends_a_factorization():
    script = (
        "import pcstrum, pcstrum.gallery, pcstrum._solver.progress as p; p._PATIENCE = 0\n"
        "A = pcstrum.gallery.build('C3D', 56)\n"
        "pcstrum.factorize(A, compression='none', grid=(56,) * 3, progress=True)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as child:
        assert b"pcstrum: factoring" in child.stderr.read(20)
        child.send_signal(signal.SIGINT)
        rest = child.stderr.read()
    assert b"KeyboardInterrupt" in rest and b"100%" not in rest


def test_blas_threads_and_subnormal_numbers_are_left_as_found():
    before = [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]
    pcstrum.factorize(CONVECTION, threads=2).solve(B)
    assert [
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    ] == before
    assert np.float64(1e-300) * 1e-20 > 0
