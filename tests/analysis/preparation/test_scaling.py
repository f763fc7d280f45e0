import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given

from pcstrum._analysis.preparation.scaling import (
    Scaling,
    general_scaling,
    has_strong_diagonal,
    symmetric_scaling,
)
from pcstrum._policy.thresholds import ENTRY_BOUND
from pcstrum.gallery import build

from support.numerics import DTYPES
from support.random_matrices import FULL_STRUCTURAL_RANK, arrays, diagonal, scaled_moduli, sparse_matrices

both_scalings = pytest.mark.parametrize("scale", [symmetric_scaling, general_scaling])


def wild(size, decades, seed=0):
    return diagonal(10.0 ** np.random.default_rng(seed).uniform(-decades, decades, size))


def assert_modest(A, scaling):
    """No entry is large, and no row or column is negligible."""
    B = scaled_moduli(A, scaling)
    assert B.max() <= ENTRY_BOUND * (1 + 1e-5)
    assert min(B.power(2).sum(axis=axis).min() for axis in (0, 1)) > 1e-4


@both_scalings
@pytest.mark.parametrize("dtype", DTYPES)
def test_a_definite_matrix_gets_a_unit_diagonal(scale, dtype):
    A = build("E3D", 4).astype(dtype)
    scaling = scale(*arrays(A), 1)
    assert scaling.column_order is None
    np.testing.assert_allclose(scaling.rows, abs(A.diagonal()) ** -0.5, rtol=1e-6)
    np.testing.assert_array_equal(scaling.rows, scaling.columns)
    assert has_strong_diagonal(*arrays(A), scaling, 1)


@both_scalings
@pytest.mark.parametrize("regularization", [0, 1e-14])
def test_the_constraints_of_a_saddle_point_get_norm_one(scale, regularization):
    A = build("S3D", 3)
    constraints = A.diagonal() == 0
    A = A - regularization * diagonal(1.0 * constraints)
    scaling = scale(*arrays(A), 1)
    B = scaled_moduli(A, scaling)
    np.testing.assert_allclose(B.diagonal()[~constraints], 1)
    np.testing.assert_allclose(B.power(2).sum(axis=1)[constraints], 1, rtol=1e-3)
    assert not has_strong_diagonal(*arrays(A), scaling, 1)


@both_scalings
@pytest.mark.parametrize("factor", [1e150, 1e-150, 1e290, 1e-290])
@pytest.mark.parametrize(("name", "k"), [("P2D", 9), ("H2D", 9), ("S3D", 2)])
def test_a_constant_factor_changes_nothing(scale, factor, name, k):
    A = build(name, k)
    plain, extreme = (scaled_moduli(M, scale(*arrays(M), 1)) for M in (A, A * factor))
    assert abs(plain - extreme).max() < 1e-10


@pytest.mark.parametrize(("name", "k"), [("P2D", 9), ("E3D", 4), ("S3D", 2)])
def test_a_symmetric_scaling_is_undone(name, k):
    A = build(name, k)
    D = wild(A.shape[0], 60)
    plain, extreme = (scaled_moduli(M, symmetric_scaling(*arrays(M), 1)) for M in (A, D @ A @ D))
    assert abs(plain - extreme).max() < 1e-10


@pytest.mark.parametrize("side", ["rows", "columns"])
@pytest.mark.parametrize("decades", [2, 12, 100])
@pytest.mark.parametrize(("name", "k"), [("P2D", 12), ("C3D", 6), ("E3D", 4), ("H2D", 12), ("S3D", 2)])
def test_rows_or_columns_of_very_different_size_leave_the_conditioning(name, k, decades, side):
    A = build(name, k)
    D = wild(A.shape[0], decades)

    def condition(M):
        scaling = general_scaling(*arrays(M), 1)
        return np.linalg.cond((diagonal(scaling.rows) @ M @ diagonal(scaling.columns)).toarray())

    assert condition(D @ A if side == "rows" else A @ D) < 10 * condition(A)


def test_dirichlet_rows_of_another_size_stay_strong():
    A = sp.lil_array(build("P2D", 8) * 1e11)
    A[:8] = 0
    A[range(8), range(8)] = 1
    A = sp.csr_array(A)
    scaling = general_scaling(*arrays(A), 1)
    np.testing.assert_allclose(scaled_moduli(A, scaling).diagonal(), 1)
    assert has_strong_diagonal(*arrays(A), scaling, 1)


@given(sparse_matrices())
def test_random_general_matrices(A):
    assert_modest(A, general_scaling(*arrays(A), 1))


@given(sparse_matrices())
def test_random_symmetric_matrices(A):
    A = sp.csr_array(abs(A) + abs(A).T).astype(A.dtype)
    scaling = symmetric_scaling(*arrays(A), 1)
    np.testing.assert_array_equal(scaling.rows, scaling.columns)
    assert_modest(A, scaling)


@given(sparse_matrices())
def test_strong_diagonal_follows_its_definition(A):
    ones = np.ones(A.shape[0])
    B = abs(A.toarray())
    expected = (np.maximum(B.max(axis=0), B.max(axis=1)) <= ENTRY_BOUND * B.diagonal()).all()
    assert has_strong_diagonal(*arrays(A), Scaling(ones, ones), 1) == expected


@both_scalings
def test_threads_change_nothing(scale):
    A = build("S3D", 3)
    one, three = (scale(*arrays(A), threads) for threads in (1, 3))
    np.testing.assert_array_equal([one.rows, one.columns], [three.rows, three.columns])


@both_scalings
def test_an_empty_line_gets_the_scale_of_the_others(scale):
    scaling = scale(*arrays(np.diag([1e4, 0, 1e12])), 1)
    np.testing.assert_allclose([scaling.rows, scaling.columns], [[1e-2, 1e-4, 1e-6]] * 2)


@both_scalings
def test_no_rows(scale):
    empty = arrays(sp.csr_array((0, 0)))
    scaling = scale(*empty, 1)
    assert scaling.rows.shape == scaling.columns.shape == (0,)
    assert has_strong_diagonal(*empty, scaling, 1)


@pytest.mark.parametrize("name", FULL_STRUCTURAL_RANK)
def test_public_matrices(shared, name):
    A = sp.csr_array(scipy.io.mmread(shared / "matrices" / f"{name}.mtx.gz"))
    assert_modest(A, general_scaling(*arrays(A), 2))
    if (A != A.T).nnz == 0:
        assert_modest(A, symmetric_scaling(*arrays(A), 2))
