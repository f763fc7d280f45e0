"""How a failure reaches the host, and what is solved after it."""

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery

from support.host import SELECT, PETSc, Reason, clear_options, dense, random_array, residual, solve, to_mat
from support.numerics import error
from support.package import call_with, direct, needs_headers

pytestmark = needs_headers
_DIFFERENCES = sp.diags([1.0, -1.0], [0, 1], (19, 20))
FLOATING = sp.csr_matrix(_DIFFERENCES.T @ _DIFFERENCES)
BALANCED, UNBALANCED = FLOATING @ random_array(20), np.ones(20, PETSc.ScalarType)
FAILED = Reason.DIVERGED_PCSETUP_FAILED


def solves(ksp, b):
    x = solve(ksp, b)
    return ksp.getConvergedReason() > 0 and error(FLOATING @ x, b) < 1e-12


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("kind", ["lu", "cholesky"])
def test_a_failed_solve_has_a_negative_reason_and_the_next_is_served(kind, transpose, capfd):
    ksp = direct(to_mat(FLOATING), kind)
    for b, cause in [(UNBALANCED, "outside its range"), (np.nan * BALANCED, "has NaN or Inf")]:
        solve(ksp, b, transpose)
        assert ksp.getConvergedReason() == FAILED and cause in capfd.readouterr().err
        assert solves(ksp, BALANCED)


def test_an_overflow_is_a_failure(capfd):
    ksp = direct(to_mat(1e-200 * sp.identity(3)))
    solve(ksp, np.full(3, 1e200))
    assert ksp.getConvergedReason() == FAILED and "overflow" in capfd.readouterr().err


def test_a_failed_solve_raises_on_request():
    ksp = direct(to_mat(FLOATING), options="-ksp_error_if_not_converged")
    with pytest.raises(PETSc.Error, match="has not converged"):
        solve(ksp, UNBALANCED)
    loads = np.column_stack([BALANCED, UNBALANCED])
    with pytest.raises(PETSc.Error):
        call_with("KSPMatSolve", ksp, dense(loads), dense(loads))


def test_a_failed_block_solve_has_a_negative_reason():
    ksp, loads = direct(to_mat(FLOATING)), np.column_stack([BALANCED, np.inf * UNBALANCED.real])
    call_with("KSPMatSolve", ksp, dense(loads), x := dense(loads))
    assert ksp.getConvergedReason() == FAILED and not np.isfinite(x.getDenseArray()[:, 1]).all()
    assert error(FLOATING @ x.getDenseArray()[:, 0], BALANCED) < 1e-12 and solves(ksp, BALANCED)


def test_a_caller_without_a_ksp_gets_an_error_code():
    ksp = direct(mat := to_mat(FLOATING))
    ksp.setUp()
    factor, (x, b) = ksp.getPC().getFactorMatrix(), mat.createVecs()
    b.setArray(UNBALANCED)
    with pytest.raises(PETSc.Error, match="outside its range"):
        factor.solve(b, x)
    b.set(np.nan)  # which is the caller's own, and aborts no other solver
    factor.solve(b, x)
    assert not np.isfinite(x.array).any() and solves(ksp, BALANCED)


def test_nan_in_a_load_does_not_spoil_an_outer_pc():
    inner = "-ksp_type gmres -sub_pc_type lu -sub_pc_factor_mat_solver_type pcstrum"
    pcstrum.register()
    ksp, A = PETSc.KSP().create(PETSc.COMM_SELF), FLOATING + sp.identity(20)
    ksp.setOperators(to_mat(A))
    PETSc.Options().insertString(f"-pc_type bjacobi {inner}")
    ksp.setFromOptions()
    solve(ksp, np.nan * BALANCED)
    clear_options()
    assert ksp.getConvergedReason() < 0 and residual(ksp, A) < 1e-14


@pytest.mark.parametrize("solver", ["preonly", "gmres", "fgmres", "cg", "bcgs"])
@pytest.mark.parametrize("pc", ["-pc_type lu", "-pc_type cholesky", SELECT], ids=["lu", "cholesky", "PC"])
def test_new_values_are_served_without_set_operators(pc, solver):
    A = FLOATING + sp.identity(20)
    ksp = direct(mat := to_mat(A), options=f"-ksp_type {solver} {pc}")
    for _ in range(2):
        mat[3, 3] = np.nan
        mat.assemble()
        for _ in range(2):
            solve(ksp, BALANCED)
            assert ksp.getConvergedReason() == FAILED
        mat[3, 3] = A[3, 3]
        mat.assemble()
        assert residual(ksp, A) < 1e-12


def test_a_matrix_that_fits_is_served_after_one_that_does_not(database, capfd):
    A = sp.csr_matrix(gallery.build("P3D", 16), dtype=PETSc.ScalarType)
    unsymmetric = A + 0.1 * sp.tril(A)
    needs = [pcstrum.factorize(M, compression="none", threads=1).stats.peak_bytes for M in (A, unsymmetric)]
    ksp = direct(mat := to_mat(unsymmetric))
    database.insertString(f"-mat_pcstrum_max_memory {sum(needs) // 2} -mat_pcstrum_threads 1")
    database.insertString("-mat_pcstrum_compression none")
    solve(ksp, np.ones(16**3))
    assert ksp.getConvergedReason() == FAILED and "max_memory" in capfd.readouterr().err
    to_mat(A).copy(mat, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    assert residual(ksp, A) < 1e-13
