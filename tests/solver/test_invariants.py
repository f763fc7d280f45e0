"""Inertia, determinant, null space, Schur complement and condition number, against dense NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery

from support.numerics import as_if_large, eps, error, every_dtype, random, wide
from support.systems import curl_curl, diffusion, enclosed_flow, shuffled_columns, structured

PATTERN = gallery.build("P3D", 7)


def hermitian(A, dtype):
    """With the same eigenvalues, and truly complex if the dtype is."""
    phases = sp.diags(1j ** np.arange(A.shape[0]) if np.dtype(dtype).kind == "c" else np.ones(A.shape[0]))
    return sp.csr_array(phases @ A @ phases.conj(), dtype=dtype)


SYMMETRIC = {
    "definite": lambda: PATTERN,
    "negative": lambda: -PATTERN,
    "shifted": lambda: PATTERN - 3.3 * sp.identity(7**3),
    "saddle point with delays": lambda: enclosed_flow(14)[0].tocsr()[:-1, :-1],
    "zero diagonal": lambda: sp.bmat([[None, PATTERN], [PATTERN, None]]),
}
SINGULAR = {
    "floating": lambda: (diffusion(7, fixed=False), 1),
    "two floating parts of either sign": lambda: (
        sp.block_diag([diffusion(6, fixed=False), -0.3 * diffusion(5, fixed=False), PATTERN]),
        2,
    ),
    "enclosed flow": lambda: (enclosed_flow(9)[0], 1),
    "ungauged": lambda: (curl_curl(5), 5**3 - 1),
    "ungauged and negative": lambda: (-curl_curl(5), 5**3 - 1),
}


def counts(A):
    values = np.linalg.eigvalsh(wide(A).toarray())
    zero = 1e-11 * abs(values).max()
    return (values < -zero).sum(), (abs(values) <= zero).sum(), (values > zero).sum()


@every_dtype
@pytest.mark.parametrize("name", SYMMETRIC)
def test_inertia(dtype, name):
    A = hermitian(SYMMETRIC[name](), dtype)
    assert pcstrum.factorize(A, compression="none").inertia() == counts(A)


@every_dtype
@pytest.mark.parametrize(
    "name", [*SYMMETRIC, "general", "complex symmetric", "shuffled", "unsymmetric saddle"]
)
def test_determinant(dtype, name):
    saddle = SYMMETRIC["saddle point with delays"]()
    A = {
        "general": lambda: structured(PATTERN, dtype, "general", dominance=0.1),
        "complex symmetric": lambda: structured(PATTERN, dtype, "symmetric", dominance=0.1),
        "shuffled": lambda: shuffled_columns(structured(PATTERN, dtype, "general")),
        "unsymmetric saddle": lambda: sp.csr_array(saddle + 0.5 * sp.triu(saddle, 1), dtype=dtype),
    }.get(name, lambda: hermitian(SYMMETRIC[name](), dtype))()
    for flipped in (A, sp.csr_array(sp.diags(1 - 2.0 * (np.arange(A.shape[0]) == 3)) @ A, dtype=dtype)):
        sign, logarithm = pcstrum.factorize(flipped, compression="none").slogdet()
        expected = np.linalg.slogdet(wide(flipped).toarray())
        assert abs(sign - expected[0]) < 1e5 * eps(dtype) and abs(logarithm - expected[1]) < 1e5 * eps(dtype)
        assert isinstance(sign, complex) == (np.dtype(dtype).kind == "c")


def test_a_determinant_far_outside_the_range_of_a_double():
    sign, logarithm = pcstrum.factorize(-1e200 * sp.identity(1001)).slogdet()
    assert sign == -1 and logarithm == pytest.approx(1001 * 200 * np.log(10))


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("compression", ["none", "auto"])
@pytest.mark.parametrize("name", SINGULAR)
def test_singular_matrices(dtype, compression, name):
    A, nullity = SINGULAR[name]()
    A = hermitian(A, dtype)
    factors = pcstrum.factorize(A, compression=compression)
    assert factors.inertia() == counts(A) and factors.slogdet() == (0, -np.inf)
    basis = factors.null_space()
    assert basis.shape == (A.shape[0], nullity) and abs(A @ basis).max() < 1e-10
    assert error(basis.conj().T @ basis, np.eye(nullity)) < 1e-12


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_null_space_of_a_single_precision_matrix(dtype):
    A = hermitian(diffusion(7, fixed=False), dtype)
    with pytest.raises((ValueError, np.linalg.LinAlgError), match="null space"):
        pcstrum.factorize(A, compression="none").null_space()
    basis = pcstrum.factorize(A, compression="none", precision="double").null_space()
    assert basis.shape == (7**3, 1) and basis.dtype == dtype and abs(A @ basis).max() < 1e-6


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("question", ["inertia", "slogdet"])
def test_single_precision_does_not_guess_the_sign_of_a_null_pivot(dtype, question):
    with pytest.raises(np.linalg.LinAlgError, match="too inaccurate"):
        getattr(
            pcstrum.factorize(hermitian(diffusion(10, fixed=False), dtype), compression="none"), question
        )()


def test_null_space_of_an_unsymmetric_matrix_and_of_approximate_factors():
    A = sp.csr_array(sp.diags(np.exp(random(300))) @ curl_curl(5))
    assert abs(A @ (basis := pcstrum.factorize(A).null_space())).max() < 1e-10 and basis.shape[1] == 124
    with as_if_large():
        assert pcstrum.factorize(PATTERN).null_space().shape == (7**3, 0)
        assert pcstrum.factorize(diffusion(12, fixed=False)).null_space().shape == (12**3, 1)


@pytest.mark.parametrize("question", ["inertia", "slogdet"])
def test_approximate_factors_refuse(question):
    factors = pcstrum.factorize(gallery.build("P3D", 12), rtol=0.1, min_separator=20, leaf_size=16)
    with pytest.raises(ValueError, match="needs exact factors"):
        getattr(factors, question)()


@pytest.mark.parametrize("A", [gallery.build("C3D", 5), gallery.build("H3D", 5)], ids=["general", "complex"])
def test_inertia_needs_real_eigenvalues(A):
    with pytest.raises(ValueError, match="symmetric or Hermitian"):
        pcstrum.factorize(A).inertia()


@every_dtype
@pytest.mark.parametrize("structure", ["general", "hermitian", "indefinite"])
@pytest.mark.parametrize("count", [0, 1, 150, 7**3])
def test_schur_complement(dtype, structure, count):
    A = structured(PATTERN, dtype, structure)
    dense, order = wide(A).toarray(), np.random.default_rng(0).permutation(7**3)
    kept, rest = order[:count], order[count:]
    eliminated = dense[kept][:, rest] @ np.linalg.solve(dense[rest][:, rest], dense[rest][:, kept])
    found = pcstrum.schur_complement(A, kept)
    assert found.dtype == dtype and found.shape == (count, count)
    assert error(found, dense[kept][:, kept] - eliminated) < 100 * eps(dtype)


@pytest.mark.parametrize(
    ("indices", "options", "message"),
    [
        ([1, 1], {}, "1 more than once"),
        ([-1], {}, "outside the range"),
        ([0.5], {}, "array of integers"),
        ([True] * 3, {}, "array of integers"),
        ([0], {"rtol": 0.1}, "is exact"),
        ([0], {}, "cannot be inverted"),
    ],
)
def test_schur_complement_refuses(indices, options, message):
    A = sp.csr_array([[2.0, 1, 0], [1, 1, -1], [0, -1, 1]])
    with pytest.raises((TypeError, ValueError, np.linalg.LinAlgError), match=message):
        pcstrum.schur_complement(A, indices, **options)


def test_schur_complement_refuses_to_load_approximate_factors(tmp_path):
    pcstrum.factorize(PATTERN.tocsr()[1:, 1:], precision="half", save=tmp_path / "factors")
    with pytest.raises(ValueError, match="is exact"):
        pcstrum.schur_complement(PATTERN, [0], load=tmp_path / "factors")


@every_dtype
@pytest.mark.parametrize(
    "options", [{"compression": "none"}, {"rtol": 0.05, "min_separator": 20, "leaf_size": 16}]
)
def test_condition_number_and_error_bound(dtype, options):
    A = structured(gallery.build("P3D", 10), dtype, "general", dominance=0.4)
    A = sp.csr_array(sp.diags(10 ** random(1000)) @ A, dtype=dtype)
    dense, factors = wide(A).toarray(), pcstrum.factorize(A, error_analysis=True, **options)
    stats, skeel = factors.stats, (abs(np.linalg.inv(dense)) @ abs(dense)).sum(axis=1).max()
    assert 1 / 3 < stats.condition / np.linalg.cond(dense, np.inf) < 1.01 and "condition number" in str(stats)
    assert 1 / 3 < stats.skeel_condition / skeel < 1.01
    x = random((1000, 20), dense.dtype)
    worst = (abs(factors.solve(dense @ x) - x).max(axis=0) / abs(x).max(axis=0)).max()
    assert worst < stats.error_bound < 1000 * worst
    assert pcstrum.factorize(A, **options).stats.condition is None


def test_a_singular_matrix_has_no_bound():
    stats = pcstrum.factorize(diffusion(6, fixed=False), error_analysis=True).stats
    assert stats.condition == stats.error_bound == np.inf
