"""Whatever the Krylov method watches, "converged" means a small error; otherwise the solve fails."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from pcstrum import gallery

from support.host import SELECT, PETSc, Reason, make_ksp, random_array, solve, stats, to_mat
from support.numerics import as_if_large, error
from support.reducible_systems import growing, one_way
from support.singular_systems import interior_point
from support.systems import curl_curl, diffusion

POISSON = gallery.build("P3D", 12)
ONES = np.ones(12**3)


def solved(matrix, b, method, transpose=False):
    with as_if_large():
        ksp = make_ksp(to_mat(matrix), f"-ksp_type {method} -ksp_max_it 60 -pc_hssmf_leaf_size 16")
        return solve(ksp, b, transpose), ksp


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("method", ["gmres", "gmres -ksp_pc_side right", "fgmres", "bcgs", "richardson"])
def test_penalty_rows_do_not_end_the_solve_early(method, transpose):
    flow, fixed = gallery.build("C3D", 12) + 1e-3 * POISSON, np.arange(12**3) < 144
    matrix, b = flow + sp.diags(1e30 * fixed), 1e30 * fixed
    x, ksp = solved(matrix, b, method, transpose)
    free = (flow.T if transpose else flow).tocsr()[144:]
    assert stats(ksp).compressed_fronts and ksp.getConvergedReason() > 0
    assert error(x[144:], spla.spsolve(free[:, 144:].tocsc(), -free @ fixed)) < 3e-4


@pytest.mark.parametrize("method", ["gmres", "fgmres", "cg"])
def test_a_field_in_tiny_units_is_as_accurate_as_the_others(method):
    """The large field lies in a part that the factors solve exactly, so the method itself stops at once."""
    matrix, b = sp.block_diag([1e12 * POISSON, sp.identity(50)]), np.r_[ONES, 1e4 * np.ones(50)]
    x, ksp = solved(matrix, b, method)
    assert stats(ksp).compressed_fronts and ksp.getConvergedReason() > 0
    assert error(1e12 * x[:-50], spla.spsolve(POISSON.tocsc(), ONES)) < 1e-3


@pytest.mark.parametrize("method", ["cg", "richardson", "chebyshev"])
def test_methods_that_need_definite_factors_solve_an_indefinite_system_as_with_lu(method):
    matrix = POISSON - 0.9 * sp.identity(12**3)
    b = matrix @ ONES
    x, ksp = solved(matrix, b, method)
    assert stats(ksp).compressed_fronts and ksp.getConvergedReason() > 0 and error(x, ONES) < 1e-3


@pytest.mark.parametrize("method", ["gmres", "fgmres", "cg", "richardson", "preonly"])
@pytest.mark.parametrize(
    "make", [lambda: curl_curl(8), lambda: diffusion(12, fixed=False)], ids=["curl", "free"]
)
def test_singular_system_is_solved_if_consistent_and_else_fails(make, method, capsys):
    matrix = make()
    other = random_array(matrix.shape[0])
    b = matrix @ other
    x, ksp = solved(matrix, b, method)
    assert ksp.getConvergedReason() > 0 and error(matrix @ x, b) < 1e-3
    solve(ksp, other + 1)
    assert ksp.getConvergedReason() < 0
    assert "singular" in capsys.readouterr().err
    assert error(matrix @ solve(ksp, b), b) < 1e-3 and ksp.getConvergedReason() > 0


@pytest.mark.parametrize(("prefix", "held"), [(None, True), ("st_", True), ("st_", False)])
def test_a_shift_on_an_eigenvalue_gives_the_eigenvector(prefix, held):
    matrix = POISSON if held else diffusion(12, fixed=False)
    mode = np.sin(np.arange(1, 13) * np.pi / 13) if held else np.ones(12)
    mode = np.einsum("i,j,k", mode, mode, mode).ravel()
    shift = mode @ (matrix @ mode) / (mode @ mode)
    ksp = make_ksp(to_mat(matrix - shift * sp.identity(12**3)), "-ksp_type preonly", prefix)
    x = solve(ksp, ONES)
    assert ksp.getConvergedReason() > 0 and error(x / x[0], mode / mode[0]) < 1e-10


def test_factors_that_have_lost_a_mode_give_no_wrong_answer(capsys):
    matrix = diffusion(12, 1e11)
    ksp = make_ksp(to_mat(matrix), "-pc_hssmf_precision single")
    x = solve(ksp, ONES)
    assert "the factors are weak" in capsys.readouterr().err
    exact = solve(make_ksp(to_mat(matrix), "-ksp_type preonly"), ONES)
    assert ksp.getConvergedReason() == Reason.DIVERGED_BREAKDOWN or error(x, exact) < 1e-2


def warm_started(ksp, b, guess, transpose=False):
    x, rhs = ksp.getOperators()[0].createVecs()
    x.array[:], rhs.array[:] = guess, b
    ksp.setInitialGuessNonzero(True)
    (ksp.solveTranspose if transpose else ksp.solve)(rhs, x)
    assert ksp.getConvergedReason() > 0
    return x.array.copy()


@pytest.mark.parametrize("transpose", [False, True])
def test_the_audit_knows_which_system_was_solved(transpose):
    matrix, exact = gallery.build("C3D", 12), random_array(12**3)
    b = (matrix.T if transpose else matrix) @ exact
    assert error(solved(matrix, b, "cgne", transpose)[0], exact) < 1e-3  # its first application is transposed
    ksp = solved(matrix, b, "fgmres")[1]
    assert error(warm_started(ksp, b, exact, transpose), exact) == 0  # it makes none


def test_a_guess_that_holds_the_boundary_values_is_not_taken_for_the_solution():
    fixed = np.arange(12**3) < 144
    matrix, b = POISSON + sp.diags(1e30 * fixed), 1e30 * fixed
    x = warm_started(make_ksp(to_mat(matrix), "-ksp_type fgmres"), b, fixed)
    assert error(x, solve(make_ksp(to_mat(matrix), "-ksp_type preonly"), b)) < 1e-4


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("method", ["gmres", "gmres -ksp_pc_side right", "bicg"])
def test_the_audit_corrects_the_system_that_was_solved(method, transpose):
    """With identity rows among stiff ones, x also has a tiny backward error for the other system."""
    free = 1.0 * (np.arange(12**3) >= 144)
    matrix = sp.csr_array(sp.diags(1e14 * free) @ POISSON + sp.diags(1 - free))
    matrix, expected = matrix.T if transpose else matrix, random_array(12**3) * free
    x, ksp = solved(matrix, (matrix.T if transpose else matrix) @ expected, method, transpose)
    assert ksp.getConvergedReason() > 0 and error(x, expected) < 1e-3


@pytest.mark.parametrize("compress", [False, True])
def test_a_pc_that_no_ksp_drives_gives_a_full_solve(compress, database):
    """As inside a host's own PC, where it cannot know that the outer method is preonly."""
    matrix, pc = gallery.build("C3D", 12), PETSc.PC().create(PETSc.COMM_SELF)
    pc.setOperators(mat := to_mat(matrix))
    database.insertString(f"{SELECT} -pc_hssmf_leaf_size 16")
    pc.setFromOptions()
    x, b = mat.createVecs()
    b.setArray(random_array(12**3))
    with as_if_large(compress):
        for apply, oriented in [(pc.apply, matrix), (pc.applyTranspose, matrix.T)]:
            apply(b, x)
            assert error(oriented @ x.array, b.array) < 1e-12


@pytest.mark.parametrize("method", ["gmres", "fgmres", "bcgs", "preonly"])
def test_a_trace_that_drives_another_field_is_as_accurate_as_that(method):
    x, ksp = solved(one_way(12), np.r_[1e-18 * ONES, ONES], method)
    assert ksp.getConvergedReason() > 0
    assert error(1e18 * x[: 12**3], spla.spsolve(POISSON.tocsc(), ONES)) < 1e-3


@pytest.mark.parametrize("method", ["gmres", "preonly"])
def test_a_solution_that_grows_by_1e17_is_found(method, capsys):
    x, ksp = solved(growing(), np.eye(58)[0], method)
    assert ksp.getConvergedReason() > 0 and abs(x / 2.0 ** np.arange(58) - 1).max() < 1e-6
    assert not capsys.readouterr().err


@pytest.mark.parametrize("method", ["gmres -ksp_rtol 1e-8", "preonly"])
def test_a_late_interior_point_step_is_accurate(method):
    matrix, exact = interior_point(0), random_array(600)
    x, ksp = solved(matrix, matrix @ exact, method)
    assert ksp.getConvergedReason() > 0 and error(x, exact) < 1e-4
