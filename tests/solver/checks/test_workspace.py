"""max_memory and peak_bytes count the vectors of the checks too."""

import tracemalloc
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery
from pcstrum._solver import attempts

from support.numerics import error, random

ROD = sp.csr_array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
HELD = sp.csr_array(ROD + sp.identity(3))


def rods(floating, count=10_000):
    """Their factors are smaller than a few vectors."""
    parts = [sp.kron(sp.identity(floating), 0.1 * ROD), sp.kron(sp.identity(count - floating), HELD)]
    return sp.csr_array(sp.block_diag(parts))


def traced(A, **options):
    """The factors, and the most that NumPy held for any of their checks."""
    diagnose, peaks = attempts.diagnose, []

    def measured(*arguments):
        tracemalloc.start()
        try:
            return diagnose(*arguments)
        finally:
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    with mock.patch.object(attempts, "diagnose", measured):
        return pcstrum.factorize(A, threads=1, **options), max(peaks)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: rods(0), {"compression": "none"}),
        (lambda: rods(20), {"compression": "none"}),
        (lambda: rods(10_000), {"compression": "none"}),
    ],
    ids=["held", "few null vectors", "many"],
)
def test_peak_bytes_covers_the_checks(make, options):
    factors, of_checks = traced(make(), **options)
    assert factors.stats.factor_bytes + of_checks <= factors.stats.peak_bytes


def test_the_trial_makes_do_with_max_memory():
    A = gallery.build("P2D", 170)
    limit = traced(A, precision="half")[0].stats.peak_bytes
    factors, of_checks = traced(A, precision="half", max_memory=limit)
    assert factors.stats.factor_bytes + of_checks <= limit and not factors.stats.reasons[1:]


def test_the_search_for_null_vectors_makes_do_with_max_memory():
    A = rods(20)
    limit = traced(A, compression="none")[0].stats.peak_bytes // 2
    factors, of_checks = traced(A, compression="none", max_memory=limit)
    assert factors.stats.factor_bytes + of_checks <= factors.stats.peak_bytes <= limit
    assert factors.inertia() == (0, 20, 30_000 - 20)
    assert error(A @ factors.solve(b := A @ random(30_000)), b) < 1e-13


def test_factors_that_fit_only_without_their_checks_are_refused():
    A = sp.diags(np.arange(1.0, 200_001))
    limit = pcstrum.factorize(A, compression="none", threads=1).stats.factor_bytes * 2
    with pytest.raises(MemoryError, match=r"needs up to \d+ MiB, but max_memory"):
        pcstrum.factorize(A, compression="none", threads=1, max_memory=limit)
