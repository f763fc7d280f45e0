"""Inertia, determinant, null space and solve of a singular matrix tell of the same rank."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery

from support.convergence import iterations
from support.numerics import error, oriented, random
from support.singular_systems import (
    RANK_DEFICIENT,
    STRUCTURALLY_SINGULAR,
    dense_inertia,
    inactive,
    resonant,
    with_phases,
    without,
)
from support.systems import SMALL_FRONTS, shuffled_columns

pytestmark = pytest.mark.filterwarnings("error")
DIRECT = {"compression": "none", "singular": "factor"}


def check_rank(A, factors, nullity):
    null = factors.null_space()
    assert null.shape[1] == nullity and abs(A @ null).max() < 1e-10
    assert np.allclose(null.conj().T @ null, np.eye(nullity)) and factors.slogdet() == (0, -np.inf)
    for trans in "NH":
        x = factors.solve(b := oriented(A, trans) @ random(A.shape[0], A.dtype), trans)
        assert error(oriented(A, trans) @ x, b) < 1e-11 and abs(x).max() < 1e3


@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize("name", RANK_DEFICIENT)
def test_all_agree_with_the_eigenvalues(name, hermitian):
    A, nullity = RANK_DEFICIENT[name]()
    expected, A = dense_inertia(A), with_phases(A) if hermitian else A
    factors = pcstrum.factorize(A, **DIRECT)
    for each in (factors, pickle.loads(pickle.dumps(factors))):
        assert each.inertia() == expected and expected[1] == nullity
        check_rank(A, each, nullity)


@pytest.mark.parametrize("name", RANK_DEFICIENT)
def test_units_do_not_change_the_inertia(name):
    A = RANK_DEFICIENT[name]()[0]
    units = sp.diags(2.0 ** np.random.default_rng(0).integers(-20, 20, A.shape[0]))
    assert pcstrum.factorize(units @ A @ units, **DIRECT).inertia() == dense_inertia(A)


@pytest.mark.parametrize("name", RANK_DEFICIENT)
def test_the_rank_shows_without_symmetry(name):
    A, nullity = RANK_DEFICIENT[name]()
    A = sp.csr_array(sp.diags(np.exp(random(A.shape[0]))) @ A)
    check_rank(A, pcstrum.factorize(A, **DIRECT), nullity)


@pytest.mark.parametrize("shape", [(5, 5, 5), (3, 5, 7), (2, 5, 8), (11, 11), (5, 17)], ids=str)
def test_shifts_onto_whole_eigenvalues_and_just_beside_them(shape):
    """These make leading blocks exactly singular, whether the whole matrix is or not."""
    for shift in np.add.outer(np.arange(1, 4 * len(shape)), [0, 1e-8, -1e-8]).ravel():
        A = resonant(shape, shift)
        factors, expected = pcstrum.factorize(A, **DIRECT), dense_inertia(A)
        assert factors.inertia() == expected and factors.null_space().shape[1] == expected[1], shift
        assert factors.slogdet()[0] == (0 if expected[1] else (-1) ** expected[0]), shift


@pytest.mark.parametrize("name", STRUCTURALLY_SINGULAR)
def test_structural_singularity_is_an_error_unless_the_option_admits_it(name):
    A, nullity, cause = STRUCTURALLY_SINGULAR[name]()
    for options in ({}, {"singular": "refuse"}):
        with pytest.raises(np.linalg.LinAlgError, match=f"structurally singular: .*{cause}"):
            pcstrum.factorize(A, **options)
    check_rank(A, pcstrum.factorize(A, singular="factor"), nullity)


@pytest.mark.parametrize(("rows", "columns"), [([40], []), ([], [9]), ([3, 500, 501], [77, 900])], ids=str)
def test_a_singular_pattern_whose_diagonal_is_lost_is_matched_in_part(rows, columns):
    """Without a matching, nearly every pivot would be delayed to the root."""
    whole = gallery.build("C3D", 10)
    A = shuffled_columns(without(whole, rows, columns))
    factors, regular = (pcstrum.factorize(each, **DIRECT) for each in (A, shuffled_columns(whole)))
    assert factors.stats.factor_entries < 1.5 * regular.stats.factor_entries
    check_rank(A, factors, max(len(rows), len(columns)))


def test_a_matrix_of_zeros():
    factors = pcstrum.factorize(sp.csr_array((4, 4)), **DIRECT)
    assert factors.inertia() == (0, 4, 0) and factors.null_space().shape == (4, 4)
    assert not factors.solve(np.zeros(4)).any()


def test_inactive_unknowns_stay_zero_and_do_not_cost_the_compression():
    A = inactive(gallery.build("P3D", 14), unknowns := np.arange(0, 14**3, 9))
    factors = pcstrum.factorize(A, singular="factor", compression="scaled", **SMALL_FRONTS)
    b = A @ random(14**3)
    assert factors.stats.compressed_fronts and iterations(A, factors, b=b) <= 10
    assert not factors.solve(b)[unknowns].any()


def test_refactor_follows_unknowns_that_come_and_go():
    """As when elements are switched off, and the pattern stays."""
    whole = sp.coo_array(gallery.build("P3D", 5))
    factors = pcstrum.factorize(whole, **DIRECT)
    for unknowns in ([3, 4], [70], []):
        is_active = ~(np.isin(whole.row, unknowns) | np.isin(whole.col, unknowns))
        factors.refactor(A := sp.csr_array((whole.data * is_active, (whole.row, whole.col))))
        assert factors.inertia() == (0, len(unknowns), 125 - len(unknowns)) and factors.stats.analyses == 1
        assert error(A @ factors.solve(b := A @ random(125)), b) < 1e-13
