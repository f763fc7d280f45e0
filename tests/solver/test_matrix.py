import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import pcstrum
from pcstrum._solver.matrix import checked_matrix
from pcstrum.gallery import build

from support.random_matrices import sparse_matrices

FORMATS = ["csr", "csc", "coo", "bsr", "lil", "dok", "dia"]


@given(sparse_matrices(full_rank=False), st.sampled_from(FORMATS), st.booleans())
def test_every_format_gives_the_same_matrix(A, format, old_class):
    matrix = checked_matrix((sp.csr_matrix(A) if old_class else A).asformat(format))
    assert (matrix.indptr.dtype, matrix.indices.dtype, matrix.dtype) == (np.int64, np.int32, A.dtype)
    np.testing.assert_array_equal(matrix.scipy().toarray(), A.toarray())
    np.testing.assert_array_equal(matrix.transposed().scipy().toarray(), A.toarray().T)


def test_a_canonical_matrix_is_not_copied():
    A = build("P2D", 5)
    view = checked_matrix(A).scipy()
    assert np.shares_memory(view.data, A.data) and np.shares_memory(view.indices, A.indices)


def test_duplicates_are_summed_and_zeros_kept_in_a_copy():
    A = sp.csr_array(([1.0, 2, 3, 0], [1, 0, 1, 0], [0, 3, 4]), shape=(2, 2))
    before = pickle.dumps(A)
    matrix = checked_matrix(A)
    assert (list(matrix.indptr), list(matrix.indices), list(matrix.data)) == ([0, 2, 3], [0, 1, 0], [2, 4, 0])
    assert pickle.dumps(A) == before


def test_disorder_is_found_wherever_it_is():
    A = build("P2D", 200)
    for position in (0, 2**17 - 1, 2**17, A.nnz - 2):
        B = A.copy()
        if position + 1 not in B.indptr:
            for array in (B.indices, B.data):
                array[[position, position + 1]] = array[[position + 1, position]]
        np.testing.assert_array_equal(checked_matrix(B).indices, A.indices)


def test_small_integers_are_promoted_before_they_are_summed():
    matrix = checked_matrix(sp.coo_array((np.int8([100, 100]), ([0, 0], [0, 0]))))
    assert matrix.dtype == np.float64 and matrix.data[0] == 200


def test_the_digest_sees_the_pattern_only():
    A = build("C2D", 4)
    digests = [checked_matrix(M).pattern_digest for M in (A, 2j * A, sp.triu(A), sp.tril(A))]
    assert digests[0] == digests[1] and len(set(digests)) == 3


@pytest.mark.parametrize(
    ("A", "error", "message"),
    [
        (np.eye(2), TypeError, "SciPy sparse"),
        (sp.csr_array((2, 3)), ValueError, "rectangular: 2 x 3"),
        (sp.csr_array(np.array([[1, 0], [np.nan, 1]])), ValueError, "NaN in row 1, column 0"),
        (sp.csc_array(np.array([[1, complex(0, np.inf)], [0, 1]])), ValueError, "Inf in row 0, column 1"),
    ],
)
def test_bad_input_is_named(A, error, message):
    with pytest.raises(error, match=message):
        checked_matrix(A)


@pytest.mark.parametrize(
    ("format", "name", "place", "value"),
    [
        ("csr", "indices", 3, 9),
        ("csc", "indices", 3, -1),
        ("bsr", "indices", 0, 99),
        ("coo", "row", 0, 9),
        ("csr", "indptr", 0, 1),
        ("csr", "indptr", 4, 0),
        ("csc", "indptr", -1, 1000),
    ],
)
def test_corrupt_index_arrays_are_refused(format, name, place, value):
    A = build("P2D", 3).asformat(format)
    getattr(A, name)[place] = value
    with pytest.raises(ValueError, match="corrupt"):
        checked_matrix(A)


@pytest.mark.parametrize("format", FORMATS)
def test_a_nearly_empty_matrix_is_refused_before_anything_is_spent_on_its_rows(format):
    size = 200_000
    A, factors = (
        sp.coo_array(([1.0], ([0], [0])), (size, size)).asformat(format),
        pcstrum.factorize(sp.eye(2)),
    )
    tracemalloc.start()
    try:
        for call in (pcstrum.factorize, factors.refactor):
            with pytest.raises(np.linalg.LinAlgError, match="structurally singular: .* 199999 of them"):
                call(A)
        assert tracemalloc.get_traced_memory()[1] < size or format == "lil"  # which SciPy counts by a list
    finally:
        tracemalloc.stop()
    assert checked_matrix(A).size == size
