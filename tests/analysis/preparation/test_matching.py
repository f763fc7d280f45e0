import signal

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import structural_rank as scipy_rank

from pcstrum._analysis.preparation import matching
from pcstrum._analysis.preparation.assignment import Auction
from pcstrum._analysis.preparation.matching import partial_matching, product_matching, rank_deficiency
from pcstrum._analysis.preparation.scaling import has_strong_diagonal
from pcstrum._analysis.preparation.transversal import transversal
from pcstrum._policy import thresholds
from pcstrum.gallery import build

from support.random_matrices import FULL_STRUCTURAL_RANK, arrays, diagonal, scaled_moduli, sparse_matrices
from support.singular_systems import without
from support.systems import shuffled_columns


def certified_order(A, bound=1):
    """By duality, a unit diagonal with no entry above the bound is within that factor a row of the best."""
    scaling = product_matching(*arrays(A))
    B = scaled_moduli(A, scaling)
    np.testing.assert_allclose(B.diagonal(), 1, rtol=1e-6)
    assert B.max() < bound + 1e-6
    assert has_strong_diagonal(*arrays(A), scaling, 1)
    order = np.arange(A.shape[0]) if scaling.column_order is None else scaling.column_order
    np.testing.assert_array_equal(np.sort(order), np.arange(A.shape[0]))
    return order


def central_differences(k, velocity=(1, 0.7)):
    """Convection with hardly any diffusion: nearly skew, and all perfect matchings of neighbours tie."""
    A = sp.csr_array((1, 1))
    for speed in velocity:
        A = sp.kronsum(A, sp.diags([-speed - 1e-3, 2e-3, speed - 1e-3], [-1, 0, 1], (k, k)))
    return sp.csr_array(A)


def mixed_poisson(k):
    difference, identity = sp.diags([-1.0, 1.0], [0, 1], (k, k + 1)), sp.eye(k)
    divergence = sp.hstack([sp.kron(difference, identity), sp.kron(identity, difference)])
    return sp.csr_array(sp.bmat([[sp.eye(divergence.shape[1]) / k, divergence.T], [divergence, None]]))


def wildly_scaled(A):
    rows, columns = 10 ** np.random.default_rng(0).uniform(-10, 10, (2, A.shape[0]))
    return sp.csr_array(diagonal(rows) @ A @ diagonal(columns))


def with_wild_entries(A):
    A.data *= 10 ** np.random.default_rng(0).uniform(-6, 6, A.nnz)
    return A


HARD = {
    "skew": central_differences,
    "skew with ties": lambda k: central_differences(k, (1, 1)),
    "skew in 3D": lambda k: central_differences(round(k ** (2 / 3)), (1, 1, 1)),
    "scaled skew": lambda k: wildly_scaled(central_differences(k)),
    "shuffled scaled skew": lambda k: shuffled_columns(wildly_scaled(central_differences(k))),
    "saddle point": mixed_poisson,
    "scaled saddle point": lambda k: wildly_scaled(mixed_poisson(k)),
    "wild entries": lambda k: with_wild_entries(central_differences(k)),
}


@given(sparse_matrices())
def test_the_product_is_that_of_scipys_assignment(A):
    with np.errstate(divide="ignore"):
        costs = -np.log(abs(A.toarray().astype(complex)))
    rows, columns = linear_sum_assignment(costs)
    assert costs[rows, certified_order(A)].sum() == pytest.approx(costs[rows, columns].sum(), abs=1e-8)


@given(sparse_matrices(full_rank=False))
def test_the_structural_rank_is_scipys(A):
    assert (transversal(*arrays(A)) >= 0).sum() == scipy_rank(sp.csr_matrix(A))


@pytest.mark.parametrize(("name", "k"), [("P3D", 6), ("C2D", 20), ("E3D", 4), ("H2D", 12)])
def test_a_good_diagonal_stays(name, k):
    assert product_matching(*arrays(build(name, k))).column_order is None


@pytest.mark.parametrize("factor", [1, 1e150, 1e-150])
def test_shuffled_columns_are_put_back(factor):
    A = build("C3D", 7) * factor
    shuffle = np.random.default_rng(0).permutation(A.shape[0])
    np.testing.assert_array_equal(shuffle[certified_order(A[:, shuffle])], np.arange(A.shape[0]))


@given(sparse_matrices())
def test_short_of_the_optimum_no_entry_exceeds_two(A):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(thresholds, "EXACT_MATCHING_NONZEROS", 0)
        certified_order(A, 2)


@pytest.mark.parametrize("k", [71, 213])
@pytest.mark.parametrize("name", HARD)
def test_a_few_passes_over_the_matrix_suffice(name, k):
    A = HARD[name](k)
    order = certified_order(A, 2)
    auction = matching._finished_auction(matching._nonzero_moduli(*arrays(A)))
    assert auction.entries_read < 20 * A.nnz
    np.testing.assert_array_equal(auction.column_of, order)


def test_a_costly_optimum_is_given_up(monkeypatch):
    monkeypatch.setattr(thresholds, "EXACT_MATCHING_READS", 0)
    certified_order(central_differences(31, (1, 1)), 2)


def test_a_nearly_optimal_diagonal_stays_in_a_large_matrix():
    A = abs(central_differences(100)).sign() * 1.6
    A.setdiag(1)
    assert product_matching(*arrays(wildly_scaled(A))).column_order is None


def test_a_saddle_point_exchanges_one_column_for_each_constraint():
    order = certified_order(mixed_poisson(60), 2)
    columns = np.arange(len(order))
    assert np.count_nonzero(order != columns) == 2 * 60**2
    assert np.mean(order[order] == columns) > 0.9


def test_the_scales_do_not_drift_across_the_mesh():
    scaling = product_matching(*arrays(central_differences(200)))
    assert scaling.columns.max() < 10 * scaling.columns.min()


@pytest.mark.parametrize("factor", [1e-300, 1e300, 1e308 + 1e308j])
def test_entries_near_the_ends_of_the_range(factor):
    A = shuffled_columns(central_differences(70)) * factor
    assert A[:, product_matching(*arrays(A)).column_order].diagonal().all()


def test_a_signal_ends_a_long_auction():
    costs = central_differences(301, (1, 1))
    costs.data = -np.log(abs(costs.data))
    auction = Auction(costs, np.zeros(costs.shape[0]))
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)
            auction.run(1e-11)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert (auction.column_of < 0).any()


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


def test_stored_zeros_give_no_rank():
    A = sp.csr_array(np.ones((3, 3)))
    A.data[[4, 5, 7, 8]] = 0
    with pytest.raises(np.linalg.LinAlgError, match="structurally singular.* row 2.* 3 rows.* rank 2"):
        product_matching(*arrays(A))


@given(sparse_matrices(full_rank=False))
def test_the_matching_notices_every_structural_singularity(A):
    rank = scipy_rank(sp.csr_matrix(A))
    if rank == A.shape[0]:
        certified_order(A)
    else:
        with pytest.raises(np.linalg.LinAlgError, match=f"structural rank {rank}$"):
            product_matching(*arrays(A))


def test_a_large_singular_matrix_without_an_empty_row_or_column():
    A = central_differences(101)  # its grid has more points of one colour than of the other
    A.setdiag(0)
    with pytest.raises(np.linalg.LinAlgError, match="10201 rows.* rank 10200"):
        product_matching(*arrays(A))


@given(sparse_matrices(full_rank=False))
def test_a_partial_matching_is_a_permutation_with_finite_scales(A):
    scaling, size = partial_matching(*arrays(A)), A.shape[0]
    assert scaling.column_order is None or sorted(scaling.column_order) == list(range(size))
    assert all(((0 < each) & (each < np.inf)).all() for each in (scaling.rows, scaling.columns))


@pytest.mark.parametrize("seed", range(3))
def test_a_partial_matching_puts_the_structural_rank_on_the_diagonal(seed):
    rows, columns = np.random.default_rng(seed).integers(216, size=(2, 5))
    A = shuffled_columns(without(build("C3D", 6), rows, columns))
    order = partial_matching(*arrays(A)).column_order
    assert np.count_nonzero(A[:, order].diagonal()) == scipy_rank(sp.csr_matrix(A)) < 216


def test_no_rows():
    assert product_matching(*arrays(sp.csr_array((0, 0)))).rows.shape == (0,)


@pytest.mark.parametrize("name", FULL_STRUCTURAL_RANK)
def test_public_matrices(shared, name):
    A = sp.csr_array(scipy.io.mmread(shared / "matrices" / f"{name}.mtx.gz"))
    assert A[:, certified_order(A, 1 if A.nnz < 10_000 else 2)].diagonal().all()


def test_the_singular_public_matrix(shared):
    assert "structural rank" in rank_deficiency(
        *arrays(scipy.io.mmread(shared / "matrices" / "zenios.mtx.gz"))
    )
