import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from pcstrum._analysis.preparation.symmetry import find_symmetry
from pcstrum.gallery import build

from support.numerics import DTYPES
from support.random_matrices import FULL_STRUCTURAL_RANK, arrays, diagonal, sparse_matrices


def symmetry(A, threads=1):
    return tuple(find_symmetry(*arrays(A), threads))


def exact_symmetry(A):
    pattern = sp.csr_array((np.ones(A.nnz), A.indices, A.indptr), shape=A.shape)
    return (pattern != pattern.T).nnz == 0, (A != A.T).nnz == 0, (A != A.conj().T).nnz == 0


@given(sparse_matrices(full_rank=False), st.sampled_from(["plain", "symmetric", "hermitian", "skew"]))
def test_agrees_with_scipy(A, kind):
    A.data /= abs(A.data)  # no difference is small enough to pass for round-off
    A = sp.csr_array({"plain": A, "symmetric": A + A.T, "hermitian": A + A.conj().T, "skew": A - A.T}[kind])
    A.data = np.round(A.data, 3)
    assert symmetry(A) == exact_symmetry(A)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("factor", [1, 1e150, 1e-150])
@pytest.mark.parametrize(
    ("name", "k", "expected"),
    [
        ("P3D", 15, (True, True)),
        ("C2D", 60, (False, False)),
        ("H3D", 8, (True, False)),
        ("E3D", 6, (True, True)),
        ("M3D", 5, (True, True)),
        ("S3D", 3, (True, True)),
    ],
)
def test_gallery(name, k, expected, factor, threads):
    assert symmetry(build(name, k) * factor, threads)[1:] == expected


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("roundings", "expected"), [(4, True), (1000, False)])
def test_only_round_off_is_forgiven(dtype, roundings, expected):
    A = build("P2D", 9).astype(dtype)
    A[40, 41] *= 1 + roundings * np.finfo(dtype).eps
    assert symmetry(A) == (True, expected, expected)


@pytest.mark.parametrize("place", [(0, 2), (2, 0)])
@pytest.mark.parametrize(("value", "expected"), [(0.0, True), (1e-17, True), (1e-9, False)])
def test_a_missing_entry_counts_as_zero(place, value, expected):
    A = sp.coo_array(([1, 1, 1, value], ([0, 1, 2, place[0]], [0, 1, 2, place[1]])))
    assert symmetry(A) == (False, expected, expected)


def test_a_penalty_on_the_diagonal_hides_no_asymmetry():
    A = np.array([[1e40, 1, 0], [2, 1, 1], [0, 1.001, 1]])
    assert symmetry(A) == (True, False, False)


def test_small_rows_are_held_to_their_own_size():
    scale = diagonal(np.repeat([1.0, 1e-20], 25))
    A = scale @ sp.block_diag([build("P2D", 5), build("C2D", 5)]) @ scale
    assert symmetry(A) == (True, False, False)


def test_an_empty_matrix_is_symmetric():
    assert symmetry(sp.csr_array((0, 0))) == symmetry(sp.csr_array((3, 3))) == (True, True, True)


@pytest.mark.parametrize("name", FULL_STRUCTURAL_RANK)
def test_public_matrices(shared, name):
    A = sp.csr_array(scipy.io.mmread(shared / "matrices" / f"{name}.mtx.gz"))
    assert symmetry(A, threads=2) == exact_symmetry(A)
