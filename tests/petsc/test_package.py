"""-pc_factor_mat_solver_type pcstrum, from Python."""

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery
from pcstrum._petsc.package import dispatch
from pcstrum._policy import thresholds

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
from support.package import call_with, direct, needs_headers, stats

pytestmark = needs_headers
SHIFTED = sp.csr_matrix(gallery.build("P3D", 12) - 1.1 * sp.identity(12**3))
NEGATIVE = int((np.linalg.eigvalsh(SHIFTED.toarray()) < 0).sum())


@pytest.fixture(autouse=True)
def registered():
    pcstrum.register()


@pytest.mark.parametrize("kind", ["aij", "baij", "sell", "dense"])
def test_lu_solves_both_sides_and_blocks(kind):
    A = random_matrix()
    ksp, b = direct(to_mat(A).convert(kind)), random_array(24, 3)
    assert residual(ksp, A) < 1e-14 and residual(ksp, A, transpose=True) < 1e-14
    solve_block(ksp, dense(b), x := dense(0 * b))
    assert error(A @ x.getDenseArray(), b) < 1e-14
    call_with("MatMatSolveTranspose", ksp.getPC().getFactorMatrix(), dense(b), x)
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
    monkeypatch.setattr(thresholds, "REFINABLE_INTENSITY", 0)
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
        assert ksp.getPC().getFactorMatrix().getInfo()["memory"] == stats(ksp).factor_bytes
        ksp = direct(to_mat(SHIFTED), "cholesky")
        ksp.setUp()
        assert stats(ksp).precision != "double" and ksp.getPC().getFactorMatrix().getInertia()[0] == NEGATIVE


def test_refinement_goes_on_if_exact_factors_do_not_fit(monkeypatch, capfd):
    monkeypatch.setattr(thresholds, "REFINABLE_INTENSITY", 0)
    A, b = gallery.build("P3D", 28).astype(PETSc.ScalarType), random_array(28**3)
    limit = int(0.8 * pcstrum.factorize(A, compression="none", threads=1).stats.peak_bytes)
    with as_if_large():
        ksp = direct(mat := to_mat(A), "cholesky")
        PETSc.Options().insertString(f"-mat_pcstrum_max_memory {limit} -mat_pcstrum_threads 1")
        ksp.setUp()
        clear_options()
        for scale in (1, 2):
            mat.scale(scale)
            for _ in range(10):
                assert error(scale * A @ solve(ksp, b), b) < 1e-13
        with pytest.raises(PETSc.Error, match="do not fit the memory"):
            ksp.getPC().getFactorMatrix().getInertia()
    said = capfd.readouterr().err
    assert said.count("no room for exact factors") == 1 and "failed" not in said


@pytest.mark.parametrize("kind", ["lu", "cholesky"])
@pytest.mark.parametrize("value", [0, np.nan])
def test_a_failure_is_soft_and_the_next_matrix_is_solved(kind, value, capfd):
    ksp = direct(mat := to_mat(sp.identity(5)), kind)
    for entry, reason in [(value, Reason.DIVERGED_PCSETUP_FAILED), (1, Reason.CONVERGED_ITS)]:
        mat[2, 2] = entry
        mat.assemble()
        x = solve(ksp, np.ones(5))
        assert ksp.getConvergedReason() == reason
    assert np.allclose(x, 1) and f"{'factorization' if value else 'solve'} failed" in capfd.readouterr().err


def configure(solver, kind, options=""):
    PETSc.Options().insertString(
        f"-ksp_type preonly -pc_type {kind} -pc_factor_mat_solver_type pcstrum {options}"
    )
    solver.setFromOptions()
    clear_options()


def set_diagonal(mat, values):
    mat.setDiagonal(PETSc.Vec().createWithArray(np.array(values, PETSc.ScalarType), comm=PETSc.COMM_SELF))


@pytest.mark.parametrize("kind", ["lu", "cholesky"])
def test_snes_reports_a_singular_jacobian_and_then_converges_from_another_guess(kind, capfd):
    """For x^2 = 4."""
    snes, jacobian = PETSc.SNES().create(PETSc.COMM_SELF), to_mat(sp.identity(3))
    x, f = jacobian.createVecs()
    snes.setFunction(lambda _, x, f: f.setArray(x.array_r**2 - 4), f)
    snes.setJacobian(lambda _, x, mat, __: set_diagonal(mat, 2 * x.array_r), jacobian)
    configure(snes, kind)
    reasons = []
    for guess in ([1, 0, 3], [1, 5, 3], [0, 1, 1], [3, 3, 1]):
        x.setArray(guess)
        snes.solve(None, x)
        reasons.append(snes.getConvergedReason())
        assert np.allclose(x.array, 2 if min(guess) else guess)
    assert reasons[::2] == [snes.ConvergedReason.DIVERGED_LINEAR_SOLVE] * 2 and min(reasons[1::2]) > 0
    assert capfd.readouterr().err.count("structurally singular") == 2


@pytest.mark.parametrize("kind", ["lu", "cholesky"])
def test_ts_shortens_a_step_whose_matrix_is_singular(kind, capfd):
    """For u' = rates u, where a backward Euler step of 1/4 has a zero on its diagonal."""
    ts, jacobian, rates = PETSc.TS().create(PETSc.COMM_SELF), to_mat(sp.identity(3)), np.array([-1, 4, 1])
    u, f = jacobian.createVecs()
    ts.setIFunction(lambda _, t, u, slope, f: f.setArray(slope.array_r - rates * u.array_r), f)
    ts.setIJacobian(lambda _, t, u, slope, shift, mat, __: set_diagonal(mat, shift - rates), jacobian)
    options = "-ts_type beuler -ts_dt 0.25 -ts_max_time 0.25 -ts_exact_final_time stepover"
    configure(ts, kind, f"{options} -ts_max_snes_failures 5")
    u.set(1)
    ts.solve(u)
    steps = ts.getStepNumber()
    assert ts.getConvergedReason() > 0 and ts.getSNESFailures() == 1 and steps > 1
    assert np.allclose(u.array, (1 - 0.25 / steps * rates) ** -steps)
    assert capfd.readouterr().err.count("solve failed") == 1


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


def test_other_solvers_stay_and_nothing_is_left():
    A = random_matrix()
    for options, package in [("", "petsc"), ("-pc_factor_mat_solver_type pcstrum", "pcstrum")]:
        before, ksp = set(dispatch._matrices), make_ksp(to_mat(A), f"-ksp_type preonly -pc_type lu {options}")
        assert residual(ksp, A) < 1e-14 and ksp.getPC().getFactorSolverType() == package
        ksp.destroy()
        assert set(dispatch._matrices) <= before


@pytest.mark.parametrize("outer", ["bjacobi -pc_bjacobi_blocks 3", "asm -pc_asm_blocks 3"])
@pytest.mark.parametrize(
    ("inner", "stem"),
    [
        ("-sub_pc_type lu -sub_pc_factor_mat_solver_type pcstrum", "-sub_mat_pcstrum_"),
        ("-sub_pc_type python -sub_pc_python_type pcstrum.HSSMF", "-sub_pc_hssmf_"),
    ],
    ids=["package", "preconditioner"],
)
def test_each_block_has_a_file_of_its_own(outer, inner, stem, database, tmp_path):
    A, b, solutions = random_matrix(60), random_array(60), []
    for action in ("save", "save", "load", "load"):
        ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        ksp.setOperators(mat := to_mat(A))
        database.insertString(f"-pc_type {outer} -ksp_rtol 1e-10 {inner} {stem}{action} {tmp_path}/f")
        ksp.setFromOptions()
        solutions.append(solve(ksp, b))
        mat.scale(1.0)  # the blocks are set up again, and keep their names
        mat.assemble()
        assert error(A @ solve(ksp, b), b) < 1e-8
        ksp.destroy()
        clear_options()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["f", "f-block1", "f-block2"]
    assert np.array_equal(solutions[0], solutions[3])


def test_two_solvers_that_save_under_one_name_are_warned(tmp_path, capfd):
    solvers = [make_ksp(to_mat(random_matrix(seed=k)), f"-pc_hssmf_save {tmp_path}/f") for k in range(2)]
    for ksp, is_warned in zip(solvers, (False, True)):
        ksp.setUp()
        assert ("replaces what another solver has saved" in capfd.readouterr().err) == is_warned
