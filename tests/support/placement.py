"""Where a factorization's threads really run. As a program, it prints that for `factorize`."""

import json
import os
import sys

import pytest

import pcstrum
from pcstrum import gallery
from pcstrum._runtime.cgroups import cpu_quota

# These would decide the thread count in place of what is being tested.
NO_OTHER_BOUNDS = dict.fromkeys(["OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"])

_EARLIER_THREADS = set(os.listdir("/proc/self/task")) if sys.platform == "linux" else set()


def two_cores():
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2 or (cpu_quota() or 2) < 2:
        pytest.skip("fewer than two cores")
    return cores[:2]


def placement(threads=None):
    """The count of threads, the main one's cores afterwards, and the others'."""
    factors = pcstrum.factorize(gallery.build("P3D", 15), threads=threads)  # two threads' worth
    others = map(int, set(os.listdir("/proc/self/task")) - _EARLIER_THREADS)
    main, *masks = (sorted(os.sched_getaffinity(task)) for task in [0, *others])
    return [factors.stats.threads, main, masks]


def printed(output):
    return [json.loads(line) for line in output.splitlines() if line.startswith("[") and line.endswith("]]")]


def show(threads=None):
    os.write(1, json.dumps(placement(threads)).encode() + b"\n")


if __name__ == "__main__":
    show(*map(int, sys.argv[1:]))
