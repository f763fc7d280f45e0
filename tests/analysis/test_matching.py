import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from random_matrices import NONSINGULAR, arrays, scaled_moduli, sparse_matrices
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import structural_rank as scipy_rank

from pcstrum._analysis.matching import product_matching, require_structural_rank
from pcstrum._analysis.scaling import has_strong_diagonal
from pcstrum._analysis.transversal import structural_rank
from pcstrum.gallery import build


def certified_order(A):
    """A unit diagonal with no entry above 1 proves, by duality, that no order has a larger product."""
    scaling = product_matching(*arrays(A))
    B = scaled_moduli(A, scaling)
    np.testing.assert_allclose(B.diagonal(), 1, rtol=1e-6)
    assert B.max() < 1 + 1e-6
    assert has_strong_diagonal(*arrays(A), scaling, 1)
    order = np.arange(A.shape[0]) if scaling.column_order is None else scaling.column_order
    np.testing.assert_array_equal(np.sort(order), np.arange(A.shape[0]))
    return order


@given(sparse_matrices())
def test_the_product_is_that_of_scipys_assignment(A):
    with np.errstate(divide="ignore"):
        costs = -np.log(abs(A.toarray().astype(complex)))
    rows, columns = linear_sum_assignment(costs)
    assert costs[rows, certified_order(A)].sum() == pytest.approx(costs[rows, columns].sum(), abs=1e-8)


@given(sparse_matrices(full_rank=False))
def test_the_structural_rank_is_scipys(A):
    assert structural_rank(*arrays(A)) == scipy_rank(sp.csr_matrix(A))


@pytest.mark.parametrize(("name", "k"), [("P3D", 6), ("C2D", 20), ("E3D", 4), ("H2D", 12)])
def test_a_good_diagonal_stays(name, k):
    assert product_matching(*arrays(build(name, k))).column_order is None


@pytest.mark.parametrize("factor", [1, 1e150, 1e-150])
def test_shuffled_columns_are_put_back(factor):
    A = build("C3D", 7) * factor
    shuffle = np.random.default_rng(0).permutation(A.shape[0])
    np.testing.assert_array_equal(shuffle[certified_order(A[:, shuffle])], np.arange(A.shape[0]))


def test_a_saddle_point():
    A = build("S3D", 3)
    assert A[:, certified_order(A)].diagonal().all()


def test_scales_beyond_the_range_of_a_double_are_given_up():
    A = sp.csr_array(sp.diags([1.0, 10.0], [0, 1], (2000, 2000)))
    scaling = product_matching(*arrays(A))
    assert scaling.column_order is None
    B = scaled_moduli(A, scaling)
    assert B.diagonal().all() and B.max() <= 8


def test_a_path_through_all_rows_needs_no_recursion():
    size = 200_000
    rows = np.arange(size)
    A = sp.coo_array((np.ones(2 * size - 1), (np.r_[rows[:-1], rows], np.r_[rows[:-1], (rows + 1) % size])))
    np.testing.assert_array_equal(certified_order(sp.csr_array(A)), (rows + 1) % size)


@pytest.mark.parametrize("check", [require_structural_rank, product_matching])
def test_stored_zeros_give_no_rank(check):
    A = sp.csr_array(np.ones((3, 3)))
    A.data[[4, 5, 7, 8]] = 0
    with pytest.raises(np.linalg.LinAlgError, match="structurally singular.* 3 rows.* rank 2"):
        check(*arrays(A))


def test_no_rows():
    assert product_matching(*arrays(sp.csr_array((0, 0)))).rows.shape == (0,)


@pytest.mark.parametrize("name", NONSINGULAR)
def test_public_matrices(shared, name):
    A = sp.csr_array(scipy.io.mmread(shared / "matrices" / f"{name}.mtx.gz"))
    assert A[:, certified_order(A)].diagonal().all()


def test_the_singular_public_matrix(shared):
    with pytest.raises(np.linalg.LinAlgError, match="structurally singular"):
        require_structural_rank(*arrays(scipy.io.mmread(shared / "matrices" / "zenios.mtx.gz")))
