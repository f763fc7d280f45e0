"""Print the dgemm rate and the memory bandwidth of two threads as a JSON line.

The bandwidth is that of a dgemv with a matrix far larger than the caches: like a solve, it only reads.
It is the best of several, as a solve's time is. The dgemm rate is a mean, as a long factorization's is.
"""

from __future__ import annotations

import argparse
import timeit
from statistics import fmean

import numpy as np
from common import report
from scipy.linalg.blas import dgemm, dgemv
from threadpoolctl import threadpool_limits


def dgemm_gflops(size: int) -> float:
    A, B, C = (np.full((size, size), 0.5, order="F") for _ in range(3))
    seconds = timeit.repeat(lambda: dgemm(1.0, A, B, 1.0, C, overwrite_c=True), number=1, repeat=8)
    return 2 * size**3 / fmean(seconds[1:]) / 1e9


def bandwidth_gb_s(size: int) -> float:
    A, x = np.full((size, size), 0.5, order="F"), np.ones(size)
    return A.nbytes / min(timeit.repeat(lambda: dgemv(1.0, A, x, trans=1), number=1, repeat=10)) / 1e9


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", type=int, nargs="?", default=3000, help="of the matrices that dgemm gets")
    size = parser.parse_args().size
    with threadpool_limits(2):
        rates = {"dgemm_gflops": dgemm_gflops(size), "bandwidth_gb_s": bandwidth_gb_s(4 * size)}
    report(**rates)
