"""Singular matrices whose null space the host has attached."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from host import PETSc, make_ksp, random_array, solve, stats, to_mat, viewed

from pcstrum import gallery


def neumann(name="P3D", k=8):
    """The gallery's matrix with the diagonal that makes its rows sum to zero."""
    matrix = gallery.build(name, k)
    return sp.csr_matrix(matrix - sp.diags(matrix @ np.ones(matrix.shape[0])))


def enclosed_flow(k=6):
    """A saddle point with no stored pressure block, whose pressure is fixed only up to a constant."""
    difference = sp.diags([-1.0, 1.0], [0, 1], (k - 1, k))
    gradient = sp.vstack([sp.kron(difference, sp.identity(k)), sp.kron(sp.identity(k), difference)])
    viscous = sp.diags([-1.0, 4.0, -1.0], [-1, 0, 1], (gradient.shape[0],) * 2)
    pressure = np.r_[np.zeros(gradient.shape[0]), np.ones(k * k)]
    return sp.bmat([[viscous, gradient], [gradient.T, None]]), [pressure]


def strong_flow(k=30):
    """Upwind convection, whose left null vector falls by a factor of 4 from each node to the next."""
    along, across = (sp.diags([-1.0, -upwind], [-1, 1], (k, k)) for upwind in (4.0, 1.0))
    matrix = sp.kronsum(along, across)
    return sp.csr_matrix(matrix - sp.diags(matrix @ np.ones(k * k))), None


def two_bodies():
    return sp.block_diag([neumann(k=4), 1e3 * neumann(k=4)]), np.kron(np.eye(2), np.ones(64))


def with_null_space(matrix, vectors=None):
    """No vectors stand for the constants."""
    mat, basis = to_mat(matrix), []
    for vector in [] if vectors is None else vectors:
        basis.append(mat.createVecRight())
        basis[-1].array[:] = vector / np.linalg.norm(vector)
    mat.setNullSpace(PETSc.NullSpace().create(vectors is None, basis, comm=PETSc.COMM_SELF))
    return mat


SYSTEMS = {
    "Neumann": lambda: (neumann(), None),
    "nonsymmetric": lambda: (neumann("C2D", 10), None),
    "strong flow": strong_flow,
    "two bodies": two_bodies,
    "enclosed flow": enclosed_flow,
    "empty row": lambda: (sp.block_diag([gallery.build("P2D", 3), sp.csr_matrix((1, 1))]), np.eye(10)[9:]),
}


@pytest.mark.parametrize("solver", ["preonly", "gmres"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_consistent_system_gets_the_shortest_solution(name, solver):
    matrix, vectors = SYSTEMS[name]()
    b = matrix @ random_array(matrix.shape[0])
    ksp = make_ksp(with_null_space(matrix, vectors), f"-ksp_type {solver} -ksp_rtol 1e-11")
    x = solve(ksp, b)
    assert ksp.getConvergedReason() > 0 and ksp.its <= 5
    shortest = np.linalg.lstsq(matrix.toarray(), b, rcond=1e-12)[0]
    np.testing.assert_allclose(x, shortest, rtol=0, atol=1e-9 if solver == "preonly" else 1e-6)


@pytest.mark.parametrize("name", ["Neumann", "nonsymmetric"])
def test_an_inner_solver_bears_a_load_outside_the_range(name):
    matrix = SYSTEMS[name]()[0]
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
