"""Odd patterns, extreme scales and limits, as a PETSc program meets them."""

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info, threadpool_limits

from pcstrum import gallery

from support.host import Reason, make_ksp, random_array, random_matrix, residual, solve, stats, to_mat
from support.processes import python, succeeded
from support.systems import half_arrow

POISSON = gallery.build("P3D", 12)


def with_explicit_zeros():
    matrix = random_matrix()
    matrix.data[abs(matrix.data) < 1] = 0
    return matrix


PATTERNS = {
    "diagonal": lambda: sp.diags(np.arange(1.0, 501)),
    "permutation": lambda: sp.csr_matrix(np.eye(50)[::-1]),
    "disconnected": lambda: sp.block_diag([random_matrix(), sp.identity(3), gallery.build("P2D", 9)]),
    "explicit zeros": with_explicit_zeros,
    "dense row": lambda: half_arrow(3000),
    "dense column": lambda: half_arrow(3000).T,
}


@pytest.mark.parametrize("solver", ["preonly", "gmres"])
@pytest.mark.parametrize("name", PATTERNS)
def test_odd_pattern(name, solver):
    matrix = PATTERNS[name]()
    assert residual(make_ksp(to_mat(matrix), f"-ksp_type {solver} -ksp_rtol 1e-13"), matrix) < 1e-11


def test_chain_of_a_million_unknowns_in_their_natural_order():
    chain = sp.diags([-1.0, 3.0, -1.5], [-1, 0, 1], (10**6, 10**6), format="csr")
    assert residual(make_ksp(to_mat(chain), "-ksp_type preonly -pc_hssmf_ordering natural"), chain) < 1e-13


@pytest.mark.parametrize("scale", [1e150, 1e-150, np.logspace(-20, 20, 1728)], ids=["huge", "tiny", "rows"])
@pytest.mark.parametrize("compression", ["auto", "randomized -pc_hssmf_rtol 0.1 -pc_hssmf_switch_level 2"])
def test_scaling_does_not_change_the_iteration_count(scale, compression):
    options = f"-ksp_rtol 1e-9 -pc_hssmf_leaf_size 16 -pc_hssmf_compression {compression}"
    x, counts = random_array(1728), []
    for matrix in (POISSON, sp.diags(scale * np.ones(1728)) @ POISSON):
        ksp = make_ksp(to_mat(matrix), options)
        np.testing.assert_allclose(solve(ksp, matrix @ x), x, atol=1e-6)
        counts.append(ksp.its)
    assert abs(counts[0] - counts[1]) <= 3


@pytest.mark.parametrize("solver", ["preonly", "gmres"])
def test_nan_in_the_right_hand_side_spoils_only_that_solve(solver):
    ksp = make_ksp(to_mat(POISSON), f"-ksp_type {solver} -ksp_rtol 1e-10")
    x = solve(ksp, np.r_[np.nan, np.ones(1727)])
    assert ksp.getConvergedReason() < 0 or not np.isfinite(x).all()
    assert residual(ksp, POISSON) < 1e-8


def test_an_unbalanced_load_fails_under_preonly_and_spares_the_factors():
    singular = POISSON - sp.diags(POISSON @ np.ones(1728))
    ksp = make_ksp(to_mat(singular), "-ksp_type preonly")
    solve(ksp, np.ones(1728))  # outside the range
    assert ksp.getConvergedReason() == Reason.DIVERGED_PCSETUP_FAILED
    before, balanced = stats(ksp), singular @ random_array(1728)
    np.testing.assert_allclose(singular @ solve(ksp, balanced), balanced, atol=1e-11)
    assert ksp.getConvergedReason() > 0 and stats(ksp) is before
    ksp.setOperators(to_mat(POISSON))
    assert residual(ksp, POISSON) < 1e-12


def test_too_little_memory_is_a_failure_with_figures(capsys):
    ksp = make_ksp(to_mat(gallery.build("P3D", 20)), "-pc_hssmf_max_memory 100K")
    solve(ksp, np.ones(8000))
    assert ksp.getConvergedReason() == Reason.DIVERGED_PCSETUP_FAILED
    assert "max_memory" in capsys.readouterr().err


def test_blas_threads_and_subnormal_numbers_are_left_as_found():
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        assert residual(make_ksp(to_mat(POISSON), "-ksp_rtol 1e-10 -pc_hssmf_threads 2"), POISSON) < 1e-8
        assert [library for library in threadpool_info() if library in before] == before
    assert np.finfo(float).tiny / 4 > 0


INTERRUPT = """
import signal
from support.host import *
from pcstrum._solver.solver import Solver

ksp = make_ksp(to_mat(random_matrix()), EXACT)
ksp.setUp()
other = random_matrix(seed=1)
ksp.setOperators(to_mat(other))
refactor, Solver._factor = Solver._factor, lambda *_: signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    ksp.setUp()
except BaseException as error:
    print(repr(error.__cause__ or error))
Solver._factor = refactor
assert residual(ksp, other) < 1e-13
"""


def test_interrupted_set_up_is_repeated_at_the_next_solve():
    assert "KeyboardInterrupt" in succeeded(python("-c", INTERRUPT))
