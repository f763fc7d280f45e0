"""The passes over a matrix's graph and rows, against SciPy and dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pcstrum._solver.matrix import checked_matrix
from pcstrum._solver.reducible import kernels
from pcstrum._solver.reducible.editing import with_diagonal_added

from support.numerics import error, every_dtype, random

wide_dtypes = pytest.mark.parametrize("dtype", [np.float64, np.complex128])


def arrays(A):
    return A.indptr.astype(np.int64), A.indices.astype(np.int32), A.data


def scattered(size, entries, dtype=float, seed=0):
    places = np.random.default_rng(seed).integers(size, size=(2, entries))
    return sp.csr_array((random(entries, dtype, seed), places), (size, size))


@every_dtype
def test_components_are_scipys_and_need_only_earlier_ones(dtype):
    for seed in range(60):
        A = scattered(size := 1 + seed, size * (1 + seed % 4), dtype, seed)
        A.data[::5] = 0
        count, labels = kernels.strong_components(*arrays(A))
        expected, names = connected_components(A != 0, connection="strong")
        assert count == expected and set(labels) == set(range(count))
        assert np.array_equal(labels[:, None] == labels, names[:, None] == names)
        rows, columns = A.nonzero()
        assert (labels[columns] <= labels[rows]).all()


def test_components_of_no_rows_and_of_a_path_too_long_for_recursion():
    assert kernels.strong_components(*arrays(sp.csr_array((0, 0))))[0] == 0
    path = sp.eye(size := 500_000, k=1, format="csr")
    count, labels = kernels.strong_components(*arrays(path))
    assert count == size and np.array_equal(labels, np.arange(size)[::-1])
    assert kernels.strong_components(*arrays(sp.csr_array(path + sp.eye(size, k=1 - size))))[0] == 1


@pytest.mark.parametrize(
    ("owners", "steps"),
    [
        ([0, 0, 0, 0], [0, 0, 0, 0]),
        ([0, 0, 1, 0], [0, 0, 2, 4]),
        ([-1, -1, -1, -1], [1, 3, 5, 7]),
        ([0, -1, 0, 0], [0, 1, 2, 2]),
    ],
)
def test_steps_of_a_chain(owners, steps):
    needs = arrays(sp.eye(4, k=-1, format="csr"))[:2]
    assert kernels.earliest_steps(*needs, np.array(owners, np.int32)).tolist() == steps


def test_blocks_that_do_not_need_each_other_share_a_step():
    needs = sp.csr_array(np.array([[0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 1, 0]]))
    assert kernels.earliest_steps(*arrays(needs)[:2], np.full(4, -1, np.int32)).tolist() == [1, 1, 3, 5]


def test_flags_select_the_entries_within_blocks():
    indptr, indices, data = arrays(A := scattered(30, 100))
    of_rows, of_columns = np.random.default_rng(0).integers(3, size=(2, 30), dtype=np.int32)
    flags = kernels.flag_equal(indptr, indices, of_rows, of_columns)
    starts = kernels.flagged_starts(indptr, flags.view(np.uint8))
    part = sp.csr_array((data[flags], indices[flags], starts), A.shape)
    assert np.array_equal(part.toarray(), A.toarray() * (of_rows[:, None] == of_columns))


@wide_dtypes
def test_products_with_some_rows(dtype):
    A, rows = scattered(30, 100, dtype), np.array([17, 2, 29, 0], np.int32)
    x, b = (random((30, 3), dtype, seed, "C") for seed in (1, 2))
    part = A.toarray() * np.isin(np.arange(30), rows)[:, None]
    for kernel, matrix in [(kernels.subtract_rows, part), (kernels.subtract_transposed, part.T)]:
        kernel(*arrays(A), rows, x, result := b.copy())
        assert error(result, b - matrix @ x) < 1e-15


@wide_dtypes
@pytest.mark.parametrize("side", [0, 1])
def test_substitution_with_pivots_off_the_diagonal(dtype, side):
    rows, columns = (np.random.default_rng(seed).permutation(30).astype(np.int32) for seed in (0, 1))
    A, pivots = np.zeros((30, 30), dtype), 6 + random(30, dtype)
    A[np.ix_(rows, columns)] = np.tril(scattered(30, 200, dtype).toarray(), -1)
    couplings, A[rows, columns] = arrays(sp.csr_array(A)), pivots
    b, x = random((30, 3), dtype, order="C"), np.zeros((30, 3), dtype)
    kernels.substitute(*couplings, rows, columns, pivots, b.copy(), x, side)
    assert error(x, np.linalg.solve(A.T if side else A, b)) < 1e-14


def test_a_zero_pivot_leaves_its_unknown_zero():
    order, x = np.arange(3, dtype=np.int32), np.zeros((3, 1))
    couplings = arrays(sp.eye(3, k=-1, format="csr"))
    kernels.substitute(*couplings, order, order, np.array([2.0, 0, 4]), np.ones((3, 1)), x, 0)
    assert x.ravel().tolist() == [0.5, 0, 0.25]


def test_a_diagonal_is_added_in_order_and_explicit_zeros_stay():
    A, diagonal = scattered(40, 300), random(40) * (np.arange(40) % 3 > 0)
    A.data[::4] = 0
    given = checked_matrix(A)
    added, missing = with_diagonal_added(given, diagonal).scipy(), diagonal != 0
    rows, columns = A.tocoo().row, A.tocoo().col
    missing[rows[rows == columns]] = False
    assert np.array_equal(added.toarray(), A.toarray() + np.diag(diagonal))
    assert added.has_canonical_format and added.nnz == given.entries + missing.sum()
    assert np.array_equal(given.scipy().toarray(), A.toarray())
