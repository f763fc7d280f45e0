"""Cholesky reads the upper triangle. As a script, this runs its case for several ranks."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp

from support.host import COMPLEX, PETSc, random_array, random_matrix, residual, to_mat
from support.package import direct, factor_matrix, needs_headers, stats
from support.processes import mpiexec, succeeded

pytestmark = needs_headers
SIZE = 24
_HALF = random_matrix(SIZE) - sp.diags(np.arange(SIZE) % 2 * 24.0)  # indefinite
SYMMETRIC, HERMITIAN = _HALF + _HALF.T, _HALF + _HALF.conj().T
NEGATIVE = int((np.linalg.eigvalsh(HERMITIAN.toarray()) < 0).sum())
INERTIA = NEGATIVE, 0, SIZE - NEGATIVE
LOWER_TRIANGLES = {
    "none": lambda lower: 0 * sp.identity(SIZE),
    "some": lambda lower: sp.diags(np.arange(SIZE) % 2.0) @ lower,
    "noisy": lambda lower: lower * (1 + 1e-12),
    "other": lambda lower: sp.tril(random_matrix(SIZE, seed=3), -1),
    "NaN": lambda lower: lower * np.nan,
}


def stored(A, lower):
    return sp.csr_matrix(sp.triu(A) + LOWER_TRIANGLES[lower](sp.tril(A, -1)))


def as_hermitian(mat):
    mat.setOption(PETSc.Mat.Option.HERMITIAN, True)
    return mat


@pytest.mark.parametrize("lower", LOWER_TRIANGLES)
@pytest.mark.parametrize("kind", ["aij", "baij", "sell", "dense"])
def test_the_lower_triangle_does_not_count(kind, lower, capfd):
    ksp = direct(to_mat(stored(SYMMETRIC, lower), block_size=2).convert(kind), "cholesky")
    assert residual(ksp, SYMMETRIC) < 1e-13 and residual(ksp, SYMMETRIC, transpose=True) < 1e-13
    assert capfd.readouterr().err.count("an unsymmetric matrix needs LU") == (lower == "other")


@pytest.mark.parametrize("lower", LOWER_TRIANGLES)
def test_a_matrix_that_is_flagged_hermitian_has_an_inertia(lower):
    ksp = direct(as_hermitian(to_mat(stored(HERMITIAN, lower))), "cholesky")
    assert residual(ksp, HERMITIAN) < 1e-13 and ksp.getPC().getFactorMatrix().getInertia() == INERTIA


@pytest.mark.skipif(not COMPLEX, reason="real matrices have one kind of symmetry")
@pytest.mark.parametrize("noise", [0, 1e-12])
def test_a_stored_lower_triangle_shows_the_kind_of_symmetry(noise):
    for A, flagged in [(HERMITIAN, lambda mat: mat), (SYMMETRIC, as_hermitian)]:
        assert residual(direct(flagged(to_mat(A + noise * sp.tril(A, -1))), "cholesky"), A) < 1e-13


def test_a_symmetric_matrix_is_not_copied():
    ksp = direct(mat := to_mat(SYMMETRIC), "cholesky")
    ksp.setUp()
    assert factor_matrix(ksp)._pc.getOperators()[1] == mat


def test_the_analysis_is_reused_when_entries_become_zero():
    ksp = direct(mat := to_mat(stored(SYMMETRIC, "none")), "cholesky")
    ksp.setUp()
    kept = sp.diags(np.arange(SIZE) % 3 > 0, dtype=float)
    mat.diagonalScale(*[PETSc.Vec().createWithArray(kept.diagonal(), comm=PETSc.COMM_SELF)] * 2)
    mat.shift(1)
    assert residual(ksp, kept @ SYMMETRIC @ kept + sp.identity(SIZE)) < 1e-13 and stats(ksp).analyses == 1


def test_lu_reads_both_triangles():
    A = stored(SYMMETRIC, "other")
    assert residual(direct(to_mat(A)), A) < 1e-13


def test_on_three_ranks():
    pytest.importorskip("mpi4py")
    assert succeeded(mpiexec(3, sys.executable, __file__)).count("solved") == len(LOWER_TRIANGLES)


def solve_on_ranks(lower):
    """The second rank has no rows."""
    own = slice(*[0, 9, 9, SIZE][PETSc.COMM_WORLD.rank :][:2])
    rows, expected = stored(HERMITIAN, lower)[own], random_array(SIZE)
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    ksp = direct(mat := as_hermitian(PETSc.Mat().createAIJ((rows.shape,) * 2, csr=csr)), "cholesky")
    x, b = mat.createVecs()
    b.array[:] = (HERMITIAN @ expected)[own]
    ksp.solve(b, x)
    assert np.allclose(x.array, expected[own], atol=1e-12, rtol=0)
    assert ksp.getPC().getFactorMatrix().getInertia() == INERTIA
    ksp.destroy()
    PETSc.Sys.Print("solved")


if __name__ == "__main__":
    for name in LOWER_TRIANGLES:
        solve_on_ranks(name)
