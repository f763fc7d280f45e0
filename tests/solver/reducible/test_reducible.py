"""Matrices in block triangular form: their digits, their cost, and their singular blocks."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

import pcstrum
from pcstrum import gallery

from support.convergence import iterations
from support.numerics import eps, error, every_dtype, oriented, random, wide
from support.reducible_systems import (
    REDUCIBLE,
    chain_of_blocks,
    growing,
    one_way,
    random_triangular,
    renumbered,
    upwind,
)
from support.systems import SMALL_FRONTS, diffusion

pytestmark = pytest.mark.filterwarnings("error")
DIVIDED = "only its diagonal blocks are factored"


def check_solves(A, factors, tolerance=1e-13):
    for trans in "NTH":
        x = random((A.shape[0], 3), A.dtype)
        b = (oriented(wide(A), trans) @ x).astype(A.dtype)
        assert error(factors.solve(b, trans), x) < tolerance, trans
        assert error(factors.solve(b[:, 0], trans), x[:, 0]) < tolerance, trans


@every_dtype
@pytest.mark.parametrize("name", REDUCIBLE)
def test_solves_and_determinant(name, dtype):
    A = REDUCIBLE[name](dtype)
    factors = pcstrum.factorize(A, compression="none")
    assert DIVIDED in str(factors.stats) and factors.stats.nonzeros == A.nnz
    check_solves(A, factors, 100 * eps(dtype))
    assert np.allclose(factors.slogdet(), np.linalg.slogdet(wide(A).toarray()), 1e3 * eps(dtype), 0)


@pytest.mark.parametrize("trans", "NT")
@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({}, 1e-13), ({"precision": "single"}, 1e-5), ({"compression": "scaled", **SMALL_FRONTS}, 0.2)],
    ids=["exact", "single", "compressed"],
)
def test_a_field_that_others_cannot_affect_keeps_its_digits(options, tolerance, trans):
    A, trace = oriented(one_way(8), trans), 1e-20 * random(512)
    x = pcstrum.factorize(A, **options).solve(np.r_[trace, np.ones(512)], trans)
    assert error(x[:512], spla.spsolve(gallery.build("P3D", 8).tocsc(), trace)) < tolerance


def test_a_solution_that_grows_by_1e17_is_no_sign_of_singularity():
    factors, first, powers = pcstrum.factorize(growing()), np.eye(58)[0], 2.0 ** np.arange(58)
    assert abs(factors.solve(first) / powers - 1).max() < 1e-14
    assert abs(factors.solve(first[::-1], "T")[::-1] / powers - 1).max() < 1e-14
    assert factors.null_space().shape == (58, 0) and np.allclose(factors.slogdet(), (1, 0))


@pytest.mark.parametrize(
    "make",
    [
        lambda: upwind(30),
        lambda: upwind(30).T,
        lambda: renumbered(random_triangular(20_000)),
        lambda: renumbered(random_triangular(20_000), columns_apart=True),
    ],
    ids=["lower", "upper", "random", "off the diagonal"],
)
def test_a_triangular_matrix_costs_only_its_entries(make):
    A = make()
    factors = pcstrum.factorize(A, threads=1)
    # Only its diagonal is factored, a dozen rows to a front.
    assert factors.stats.factor_entries <= 13 * A.shape[0] and factors.stats.flops <= 120 * A.shape[0]
    check_solves(A, factors)


def test_couplings_cause_no_fill():
    coupled, apart = (pcstrum.factorize(one_way(8, 3, strength)).stats for strength in (1.0, 0.0))
    assert coupled.factor_entries == apart.factor_entries and DIVIDED not in str(apart)


def test_a_long_chain_of_blocks_takes_few_steps():
    A = chain_of_blocks([2] * 1500)
    factors = pcstrum.factorize(A)
    assert "for 32 steps in turn" in str(factors.stats)
    check_solves(A, factors)


def test_compressed_blocks_precondition_the_whole():
    A = one_way(10, 3, strength=0.1)
    factors = pcstrum.factorize(A, compression="scaled", **SMALL_FRONTS)
    assert factors.stats.compressed_fronts and DIVIDED in str(factors.stats) and iterations(A, factors) <= 10


def test_refactor_follows_the_values_from_one_direction_to_the_other():
    """All have one pattern, in which explicit zeros decide which field drives which."""
    pattern = sp.coo_array(one_way(5) + one_way(5).T)
    above, below = (pattern.row < 125) & (pattern.col >= 125), (pattern.row >= 125) & (pattern.col < 125)

    def coupled(up, down):
        data = np.select([above, below], [up, down], pattern.data)
        return sp.csr_array((data, (pattern.row, pattern.col)))

    factors = pcstrum.factorize(coupled(0, 1))
    for up, down in [(0, 2), (3, 0), (0.1, 0.2), (0, 1)]:
        factors.refactor(A := coupled(up, down))
        check_solves(A, factors)
        assert (DIVIDED in str(factors.stats)) == (up * down == 0)
        assert factors.stats.analyses == 1 or down != 2


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("name", REDUCIBLE)
def test_saved_factors_solve_to_the_same_bits(name, dtype, tmp_path):
    A, path = REDUCIBLE[name](dtype), tmp_path / "factors"
    factors, b = pcstrum.factorize(A, compression="none", save=path), random((A.shape[0], 2), dtype)
    for other in (pcstrum.load(path), pcstrum.factorize(A, load=path), pickle.loads(pickle.dumps(factors))):
        assert all(np.array_equal(other.solve(b, trans), factors.solve(b, trans)) for trans in "NTH")
        assert other.slogdet() == factors.slogdet()


def test_saved_factors_of_other_couplings_are_refused(tmp_path):
    pcstrum.factorize(one_way(4), save=tmp_path / "factors")
    with pytest.raises(ValueError, match="the factors of another matrix"):
        pcstrum.factorize(one_way(4, strength=101), load=tmp_path / "factors")


@pytest.mark.parametrize("floating", [(True, False), (False, True), (True, True)], ids=str)
def test_singular_blocks(floating):
    """Two floating blocks leave one null vector, since the first one's would load the second."""
    first, second = (diffusion(4, fixed=not each) for each in floating)
    A = sp.csr_array(sp.bmat([[first, None], [-sp.identity(64), second]]))
    factors = pcstrum.factorize(A, compression="none")
    null = factors.null_space()
    assert null.shape == (128, 1) and abs(A @ null).max() < 1e-12 and factors.slogdet()[0] == 0
    for trans in "NT":
        x = factors.solve(b := oriented(A, trans) @ random(128), trans)
        assert error(oriented(A, trans) @ x, b) < 1e-11 and abs(x).max() < 1e3
