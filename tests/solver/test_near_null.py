"""The vectors that compression keeps accurate, and the keywords that tell them."""

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery

from support.numerics import error, random
from support.systems import rigid_body_modes

SIDE = 14
ELASTIC = gallery.build("E3D", SIDE)
POINTS, MODES = rigid_body_modes(SIDE)
LOOSE = {"rtol": 0.02, "min_separator": 40, "leaf_size": 48, "precision": "double"}
every_kind = pytest.mark.parametrize("compression", ["blr", "scaled"])


def loss(A, vectors, compression="blr", **keywords):
    """How much of the vectors the factors get wrong."""
    factors = pcstrum.factorize(A, compression=compression, **LOOSE, **keywords)
    return error(factors.solve(A @ vectors), vectors)


@every_kind
def test_given_vectors_are_kept(compression):
    signs = np.sign(random(len(MODES)))  # the same problem, in which no constant is soft
    A, modes = sp.csr_array(sp.diags(signs) @ ELASTIC @ sp.diags(signs)), signs[:, None] * MODES
    told = loss(A, modes, compression, near_null_space=1e200 * modes)
    assert told < loss(A, modes, compression) / 5
    assert loss(A, modes, compression, near_null_space=modes[:, :3] + 1j * modes[:, 3:]) == pytest.approx(
        told, 0.1
    )


@pytest.mark.parametrize(
    "keywords",
    [
        {"coordinates": POINTS},
        {"coordinates": 1e6 + 1e-3 * POINTS, "block_size": 3},
        {"coordinates": np.repeat(POINTS, 3, axis=0)},
        {"coordinates": np.repeat(POINTS, 3, axis=0), "block_size": 3},
    ],
)
def test_coordinates_give_the_rotations(keywords):
    assert loss(ELASTIC, MODES[:, 3:], **keywords) < loss(ELASTIC, MODES[:, 3:]) / 5


@pytest.mark.parametrize("numbering", ["by node", "by field"])
def test_translations_are_found_in_any_numbering(numbering):
    blocks = sp.csr_array(sp.bsr_array(ELASTIC, blocksize=(3, 3)))  # with its zeros, as codes store them
    order = np.arange(len(MODES)).reshape(-1, 3).ravel("C" if numbering == "by node" else "F")
    A, translations = blocks[order][:, order], MODES[order, :3]
    found = loss(A, translations)
    assert found == pytest.approx(loss(A, translations, near_null_space=translations), 1e-3)
    assert found < loss(A, translations, near_null_space=np.zeros(len(order))) / 5


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"block_size": 0}, "must be a positive integer"),
        ({"block_size": 2.0}, "must be a positive integer"),
        ({"block_size": 5}, "does not divide the matrix's 6 rows"),
        ({"coordinates": np.ones((4, 3))}, "coordinates has 4 rows"),
        ({"coordinates": np.ones((0, 3))}, "coordinates has 0 rows"),
        ({"coordinates": np.ones((3, 3)), "block_size": 3}, "coordinates has 3 rows"),
        ({"coordinates": np.ones((2, 4))}, "from 1 to 3 columns"),
        ({"coordinates": np.ones((2, 3), complex)}, "real numbers"),
        ({"coordinates": np.full((2, 3), np.inf)}, "NaN or infinity"),
        ({"near_null_space": np.ones((2, 6))}, "has 2 rows, but the matrix has 6"),
        ({"near_null_space": np.ones((6, 25))}, "from 1 to 24 columns"),
        ({"near_null_space": [np.nan] * 6}, "NaN or infinity"),
        ({"near_null_space": "rigid"}, "an array of numbers"),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pcstrum.factorize(sp.identity(6), **keywords)


def test_a_matrix_that_the_keywords_do_not_fit_leaves_the_factors():
    factors = pcstrum.factorize(2 * sp.identity(6), coordinates=np.eye(2, 3))
    with pytest.raises(ValueError, match="9 rows, which do not fit"):
        factors.refactor(sp.identity(9))
    assert np.allclose(factors.solve(np.ones(6)), 0.5)
