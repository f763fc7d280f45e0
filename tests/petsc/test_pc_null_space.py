"""Singular matrices whose null space the host has attached."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from support.host import PETSc, make_ksp, random_array, solve, stats, to_mat, viewed
from support.systems import SINGULAR, neumann, strong_flow


def with_null_space(matrix, vectors=None):
    """No vectors stand for the constants."""
    mat, basis = to_mat(matrix), []
    for vector in [] if vectors is None else vectors:
        basis.append(mat.createVecRight())
        basis[-1].array[:] = vector / np.linalg.norm(vector)
    mat.setNullSpace(PETSc.NullSpace().create(vectors is None, basis, comm=PETSc.COMM_SELF))
    return mat


@pytest.mark.parametrize("solver", ["preonly", "gmres"])
@pytest.mark.parametrize("name", SINGULAR)
def test_consistent_system_gets_the_shortest_solution(name, solver):
    matrix, vectors = SINGULAR[name]()
    b = matrix @ random_array(matrix.shape[0])
    ksp = make_ksp(with_null_space(matrix, vectors), f"-ksp_type {solver} -ksp_rtol 1e-11")
    x = solve(ksp, b)
    assert ksp.getConvergedReason() > 0 and ksp.its <= 5
    shortest = np.linalg.lstsq(matrix.toarray(), b, rcond=1e-12)[0]
    np.testing.assert_allclose(x, shortest, rtol=0, atol=1e-9 if solver == "preonly" else 1e-6)


@pytest.mark.parametrize("name", ["Neumann", "nonsymmetric"])
def test_an_inner_solver_bears_a_load_outside_the_range(name):
    matrix = SINGULAR[name]()[0]
    ksp = make_ksp(with_null_space(matrix), "-ksp_type preonly")
    x = solve(ksp, 1 + random_array(matrix.shape[0]))
    assert ksp.getConvergedReason() > 0 and abs(x).max() < 1e6


def test_transposed_null_space_removes_what_is_outside_the_range():
    matrix = strong_flow(8)[0]
    mat, left = with_null_space(matrix), scipy.linalg.null_space(matrix.T.toarray()).T
    mat.setTransposeNullSpace(with_null_space(matrix.T, left).getNullSpace())
    ksp, b = make_ksp(mat, "-ksp_rtol 1e-11"), random_array(64)
    for transpose, dense in [(False, matrix.toarray()), (True, matrix.T.toarray())]:
        shortest = np.linalg.lstsq(dense, b, rcond=1e-12)[0]
        np.testing.assert_allclose(solve(ksp, b, transpose), shortest, atol=1e-8)
        assert ksp.getConvergedReason() > 0


def test_semidefinite_matrix_serves_conjugate_gradients_and_keeps_its_analysis(tmp_path):
    matrix = neumann()
    mat, b = with_null_space(matrix), matrix @ random_array(512)
    ksp = make_ksp(mat, "-ksp_type cg -ksp_rtol 1e-10 -pc_hssmf_symmetry positive_definite")
    for factor in (2, 4):
        mat.scale(2)
        np.testing.assert_allclose(factor * matrix @ solve(ksp, b), b, atol=1e-7)
    assert stats(ksp).analyses == 1 and "null space: 1 of the unknowns" in viewed(ksp.getPC(), tmp_path)


def test_shifted_preconditioning_matrix_is_factored_as_it_is():
    shifted = neumann() + 1e-3 * sp.identity(512)
    ksp = make_ksp(to_mat(shifted), "-ksp_type preonly")
    ksp.setOperators(with_null_space(neumann()), to_mat(shifted))
    b = neumann() @ random_array(512)
    np.testing.assert_allclose(shifted @ solve(ksp, b), b, atol=1e-9)
