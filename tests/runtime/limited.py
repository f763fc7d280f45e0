"""Run as `limited.py CASE`: the solver under resource limits, each time in a forked process.

It prints the outcomes that occurred. A process that dies or spins shows as its exit code.
"""

import os
import resource
import signal
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import pcstrum

LINE = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(14, 14))
CUBE = sp.csr_array(sp.kronsum(sp.kronsum(LINE, LINE), LINE))
FIELDS = {resource.RLIMIT_AS: "VmSize:", resource.RLIMIT_DATA: "VmData:"}
UNUSED_USER = 54321


def outcome(*steps):
    """What the last step returns, or the kind of error that one raises."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        signal.setitimer(signal.ITIMER_PROF, 20)
        try:
            os.write(writing, str([step() for step in steps][-1]).encode())
        except BaseException as error:
            os.write(writing, type(error).__name__.encode())
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading) as answer:
        return answer.read() or f"exit({os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])})"


def limit(kind, most):
    resource.setrlimit(kind, (most, most))


def leave_room(kind, mebibytes):
    used = int(Path("/proc/self/status").read_text().split(FIELDS[kind])[1].split()[0])
    limit(kind, (used << 10) + (mebibytes << 20))


def sweep(rooms, work, before=lambda: None):
    return {outcome(before, partial(leave_room, kind, room), work) for kind in FIELDS for room in rooms}


def check(factors):
    x = factors.solve(CUBE @ np.ones((CUBE.shape[0], 8)))
    return "solved" if abs(x - 1).max() < 1e-9 else "wrong"


def factored(**options):
    return pcstrum.factorize(CUBE, compression="none", **options)


def solved(**options):
    return check(factored(**options))


def warm_up():
    pcstrum.factorize(LINE, threads=1)


def first_call():
    return sweep([*range(0, 260, 40), 600], solved)


def several_threads():
    warm_up()
    return sweep([*range(0, 80, 8), 2000], partial(solved, threads=4))


def solve_after_fork():
    return sweep(range(0, 60, 10), partial(check, factored(threads=4)))


def several_callers():
    warm_up()

    def start_callers():
        started = threading.Barrier(3)
        list(pool.map(lambda _: started.wait(), range(3)))

    pool = ThreadPoolExecutor(3)
    return sweep([8, 24, 40, 72, 900], lambda: max(pool.map(lambda _: solved(), range(3))), start_callers)


def metis():
    warm_up()
    return sweep([0, 1, 2, 4, 64], partial(solved, ordering="metis"))


def save_and_load():
    def copied():
        factors.save("factors")
        return check(pcstrum.load("factors"))

    factors = factored(threads=1)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return sweep([0, 1, 2, 4, 64], copied)


def no_more_processes():
    def forbid():
        limit(resource.RLIMIT_NPROC, 1)
        if os.geteuid() == 0:  # whom the limit does not bind
            os.setuid(UNUSED_USER)

    factors = factored(threads=4, ordering="metis")
    return {
        "factorize:" + outcome(forbid, lambda: factored(threads=4).stats.threads),
        "solve:" + outcome(forbid, partial(check, factors)),
        "metis:" + outcome(forbid, partial(solved, ordering="metis")),
    }


def no_more_files():
    solved(ordering="metis")
    forbid = partial(limit, resource.RLIMIT_NOFILE, 0)
    return {outcome(forbid, partial(solved, ordering=ordering)) for ordering in ("auto", "metis")}


def small_files():
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)  # as in a C program
    forbid = partial(limit, resource.RLIMIT_FSIZE, 10_000)
    with tempfile.TemporaryDirectory(dir=".") as folder:
        uses = {"out_of_core": folder}, {"save": f"{folder}/factors"}
        return {outcome(forbid, partial(solved, **use)) for use in uses} | set(os.listdir(folder))


if __name__ == "__main__":
    print(*sorted(globals()[sys.argv[1]]()))
