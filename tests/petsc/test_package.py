"""-pc_factor_mat_solver_type pcstrum, from Python."""

import ctypes

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery
from pcstrum._petsc.commands import petsc_description
from pcstrum._petsc.library import call
from pcstrum._petsc.package import dispatch
from pcstrum._solver.choices import first_plan

from support.host import (
    PETSc,
    Reason,
    clear_options,
    dense,
    make_ksp,
    random_array,
    random_matrix,
    residual,
    solve,
    solve_block,
    to_mat,
    viewed,
)
from support.numerics import as_if_large, error

pytestmark = pytest.mark.skipif(not petsc_description(), reason="this PETSc's headers are not installed")
SHIFTED = sp.csr_matrix(gallery.build("P3D", 12) - 1.1 * sp.identity(12**3))
NEGATIVE = int((np.linalg.eigvalsh(SHIFTED.toarray()) < 0).sum())


@pytest.fixture(autouse=True)
def registered():
    pcstrum.register()


def direct(mat, kind="lu", options=""):
    return make_ksp(mat, f"-ksp_type preonly -pc_type {kind} -pc_factor_mat_solver_type pcstrum {options}")


def stats(ksp):
    matrix = dispatch._matrices[ksp.getPC().getFactorMatrix().handle]
    return matrix._factorization.stats(matrix._options)


@pytest.mark.parametrize("kind", ["aij", "baij", "dense"])
def test_lu_solves_both_sides_and_blocks(kind):
    A = random_matrix()
    ksp, b = direct(to_mat(A).convert(kind)), random_array(24, 3)
    assert residual(ksp, A) < 1e-14 and residual(ksp, A, transpose=True) < 1e-14
    solve_block(ksp, dense(b), x := dense(0 * b))
    assert error(A @ x.getDenseArray(), b) < 1e-14
    given = dense(b)
    call(
        "MatMatSolveTranspose",
        ksp.getPC().getFactorMatrix().handle,
        *(ctypes.c_void_p(m.handle) for m in (given, x)),
    )
    assert error(A.T @ x.getDenseArray(), b) < 1e-14


@pytest.mark.parametrize("kind", ["aij", "sbaij"])
def test_cholesky_gives_inertia_info_and_view(kind, tmp_path):
    mat = to_mat(SHIFTED)
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    ksp = direct(mat.convert(kind), "cholesky")
    assert residual(ksp, SHIFTED) < 1e-12
    factor = ksp.getPC().getFactorMatrix()
    assert factor.getInertia() == (NEGATIVE, 0, 12**3 - NEGATIVE)
    assert factor.getInfo()["nz_used"] == stats(ksp).factor_entries
    text = viewed(ksp.getPC(), tmp_path)
    assert "package used to perform factorization: pcstrum" in text and "precision double" in text


def test_options_have_the_prefix_and_the_analysis_is_reused():
    mat = to_mat(SHIFTED)
    ksp = make_ksp(mat, "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type pcstrum", prefix="own_")
    PETSc.Options().insertString("-own_mat_pcstrum_ordering metis -mat_pcstrum_ordering natural")
    ksp.setUp()
    clear_options()
    mat.scale(2)
    assert residual(ksp, 2 * SHIFTED) < 1e-12 and (stats(ksp).ordering, stats(ksp).analyses) == ("metis", 1)


def test_cheaper_factors_are_refined_until_exact_ones_pay(monkeypatch):
    monkeypatch.setattr(first_plan, "_REFINABLE_INTENSITY", 0)
    A, b = gallery.build("P3D", 24), random_array(24**3)
    with as_if_large():
        ksp = direct(mat := to_mat(A))
        ksp.setUp()
        ksp.getPC().setReusePreconditioner(True)
        mat.scale(3)  # the factors must go on solving the old matrix
        assert stats(ksp).compression == "blr"
        for _ in range(30):
            assert error(A @ solve(ksp, b), b) < 1e-13
        assert (stats(ksp).compression, stats(ksp).precision) == ("none", "double")
        ksp = direct(to_mat(SHIFTED), "cholesky")
        ksp.setUp()
        assert stats(ksp).precision != "double" and ksp.getPC().getFactorMatrix().getInertia()[0] == NEGATIVE


@pytest.mark.parametrize("kind", ["lu", "cholesky"])
@pytest.mark.parametrize("value", [0, np.nan])
def test_a_failure_is_soft_and_the_next_matrix_is_solved(kind, value, capfd):
    ksp = direct(mat := to_mat(sp.identity(5)), kind)
    for entry, reason in [(value, Reason.DIVERGED_PCSETUP_FAILED), (1, Reason.CONVERGED_ITS)]:
        mat[2, 2] = entry
        mat.assemble()
        x = solve(ksp, np.ones(5))
        assert ksp.getConvergedReason() == reason
    assert np.allclose(x, 1) and "factorization failed" in capfd.readouterr().err


def test_errors_name_their_cause(capfd):
    ksp = direct(to_mat(random_matrix()))
    ksp.setUp()
    with pytest.raises(PETSc.Error, match="symmetric or Hermitian"):
        ksp.getPC().getFactorMatrix().getInertia()
    ksp = direct(to_mat(SHIFTED))
    PETSc.Options().insertString("-mat_pcstrum_rtol 5")
    with pytest.raises(PETSc.Error, match="-mat_pcstrum_rtol is '5'"):
        ksp.setUp()
    clear_options()


def test_schur_complement():
    A, indices = random_matrix(60), np.array([7, 3, 50], PETSc.IntType)
    ksp, rest = direct(to_mat(A)), np.setdiff1d(np.arange(60), indices)
    ksp.getPC().setFactorSetUpSolverType()
    factor, chosen, schur = (
        ksp.getPC().getFactorMatrix(),
        PETSc.IS().createGeneral(indices),
        ctypes.c_void_p(),
    )
    call("MatFactorSetSchurIS", factor.handle, ctypes.c_void_p(chosen.handle))
    x = solve(ksp, b := random_array(60))
    assert error(A[rest][:, rest] @ x[rest], b[rest]) < 1e-14 and not x[indices].any()
    call("MatFactorGetSchurComplement", factor.handle, ctypes.byref(schur), None)
    expected = np.linalg.inv(np.linalg.inv(A.toarray())[indices][:, indices])
    assert error(dispatch._wrapper("Mat")(schur).getDenseArray(), expected) < 1e-13


def test_other_solvers_stay_and_nothing_is_left():
    A = random_matrix()
    for options, package in [("", "petsc"), ("-pc_factor_mat_solver_type pcstrum", "pcstrum")]:
        before, ksp = set(dispatch._matrices), make_ksp(to_mat(A), f"-ksp_type preonly -pc_type lu {options}")
        assert residual(ksp, A) < 1e-14 and ksp.getPC().getFactorSolverType() == package
        ksp.destroy()
        assert set(dispatch._matrices) <= before
