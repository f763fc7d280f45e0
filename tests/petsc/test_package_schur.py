"""MatFactorSetSchurIS, and the solves after it."""

import ctypes

import numpy as np
import pytest
import scipy.sparse as sp

from pcstrum._petsc.library import call
from pcstrum._petsc.package import dispatch

from support.host import (
    PETSc,
    Reason,
    clear_options,
    dense,
    random_array,
    random_matrix,
    residual,
    solve,
    to_mat,
)
from support.numerics import error
from support.package import call_with, direct, needs_headers

pytestmark = needs_headers
GENERAL, INDICES = random_matrix(60), [7, 3, 50]
INTERIOR = np.setdiff1d(np.arange(60), INDICES)
SYMMETRIC, HERMITIAN = GENERAL + GENERAL.T, GENERAL + GENERAL.conj().T


def with_schur_indices(mat, indices=INDICES, kind="lu", schur_solve=None):
    ksp = direct(mat, kind)
    ksp.getPC().setFactorSetUpSolverType()
    chosen = PETSc.IS().createGeneral(np.array(indices, PETSc.IntType))
    call_with("MatFactorSetSchurIS", ksp.getPC().getFactorMatrix(), chosen)
    if schur_solve:
        PETSc.Options()["mat_pcstrum_schur_solve"] = schur_solve
    try:
        ksp.setUp()
    finally:
        clear_options()
    return ksp


def complement(ksp):
    schur = ctypes.c_void_p()
    call("MatFactorGetSchurComplement", ksp.getPC().getFactorMatrix().handle, ctypes.byref(schur), None)
    return dispatch._wrapper("Mat")(schur)


def expected_complement(A):
    return np.linalg.inv(np.linalg.inv(A.toarray())[INDICES][:, INDICES])


def test_a_singular_block_has_no_schur_complement(capfd):
    ksp = with_schur_indices(to_mat([[2.0, 1, 0], [1, 1, -1], [0, -1, 1]]), [0])
    solve(ksp, np.zeros(3))
    assert ksp.getConvergedReason() == Reason.DIVERGED_PCSETUP_FAILED
    assert "the other unknowns cannot be inverted" in capfd.readouterr().err


@pytest.mark.parametrize("schur_solve", [None, "interior"])
def test_the_interior_is_solved_with_one_warning_unless_it_was_chosen(schur_solve, capfd):
    ksp, b = with_schur_indices(to_mat(GENERAL), schur_solve=schur_solve), random_array(60)
    assert error(complement(ksp).getDenseArray(), expected_complement(GENERAL)) < 1e-13
    assert capfd.readouterr().err == ""
    for A, transpose in [(GENERAL, False), (GENERAL.T.tocsr(), True)]:
        x = solve(ksp, b, transpose)
        assert error(A[INTERIOR][:, INTERIOR] @ x[INTERIOR], b[INTERIOR]) < 1e-14 and not x[INDICES].any()
    assert capfd.readouterr().err.count("-mat_pcstrum_schur_solve") == (schur_solve is None)


@pytest.mark.parametrize(
    "host", [None, "MatFactorFactorizeSchurComplement", "MatFactorInvertSchurComplement"]
)
@pytest.mark.parametrize(("A", "kind"), [(GENERAL, "lu"), (SYMMETRIC, "cholesky"), (HERMITIAN, "cholesky")])
def test_the_whole_system_is_solved(A, kind, host, capfd):
    ksp, b = with_schur_indices(mat := to_mat(A), kind=kind, schur_solve="whole"), random_array(60, 2)
    factor = ksp.getPC().getFactorMatrix()
    for scale in (1, 3):
        mat.scale(scale)
        ksp.getPC().setUp()
        if host:
            call_with(host, factor)
        assert residual(ksp, scale * A) < 1e-14 and residual(ksp, scale * A, transpose=True) < 1e-14
        for function, matrix in [("MatMatSolve", A), ("MatMatSolveTranspose", A.T)]:
            call_with(function, factor, dense(b), x := dense(b))
            assert error(scale * matrix @ x.getDenseArray(), b) < 1e-14
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("indices", [[], range(60)], ids=["none", "all"])
def test_the_whole_system_with_one_part_empty(indices):
    assert residual(with_schur_indices(to_mat(GENERAL), indices, schur_solve="whole"), GENERAL) < 1e-14


def test_a_whole_solve_follows_the_hosts_change_of_the_complement():
    ksp = with_schur_indices(to_mat(GENERAL), schur_solve="whole")
    assert residual(ksp, GENERAL) < 1e-14
    complement(ksp).shift(5)
    assert residual(ksp, GENERAL + sp.diags(5.0 * np.isin(np.arange(60), INDICES))) < 1e-14


def test_a_whole_solve_with_a_singular_complement(capfd):
    differences = sp.diags([1.0, -1.0], [0, 1], (59, 60))
    A = differences.T @ differences
    ksp, b = with_schur_indices(to_mat(A), schur_solve="whole"), A @ random_array(60)
    assert error(A @ solve(ksp, b), b) < 1e-12 and ksp.getConvergedReason() > 0
    solve(ksp, np.ones(60))
    assert "singular" in capfd.readouterr().err


@pytest.mark.parametrize("stored", [sp.csr_matrix, sp.triu])
@pytest.mark.parametrize("is_hermitian", [False, True])
def test_petsc_solves_with_the_complement_under_cholesky(is_hermitian, stored):
    A = HERMITIAN if is_hermitian else SYMMETRIC
    mat = to_mat(stored(A))
    if is_hermitian:
        mat.setOption(PETSc.Mat.Option.HERMITIAN, True)
    ksp = with_schur_indices(mat, kind="cholesky")
    x, b = complement(ksp).createVecs()
    b.setArray(random_array(3))
    call_with("MatFactorSolveSchurComplement", ksp.getPC().getFactorMatrix(), b, x)
    assert error(expected_complement(A) @ x.array, b.array) < 1e-13


def test_the_option_is_checked():
    with pytest.raises(PETSc.Error, match="must be one of whole, interior"):
        with_schur_indices(to_mat(GENERAL), schur_solve="half")
