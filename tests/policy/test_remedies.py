"""The trial, what follows from it, and what the user is told."""

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery
from pcstrum._policy.options import Options
from pcstrum._policy.records import Plan
from pcstrum._solver.checks.operator import Operator
from pcstrum._solver.checks.trial import try_factors
from pcstrum._solver.matrix import checked_matrix
from pcstrum._solver.system import prepare

from support.convergence import iterations
from support.numerics import as_if_large, error, random
from support.systems import curl_curl, diffusion

pytestmark = pytest.mark.filterwarnings("error:.*(indefinite|penalty)", "ignore:.*factors are weak")
POISSON = gallery.build("P3D", 12)
SMALL_FRONTS = {"min_separator": 24, "leaf_size": 16}


@pytest.mark.parametrize("size", [10**3, 10**6])
def test_trial_sees_one_lost_mode_at_any_size(size):
    system = prepare(checked_matrix(sp.identity(size, format="csr")), Options(), 1, Plan(), None, False)
    gains = np.linspace(0.5, 1.5, size)

    def tried():
        matrix = Operator.of(system, lambda block, side, result: np.multiply(gains[:, None], block, result))
        return try_factors(matrix, np.zeros(size), None, 40)

    assert tried().iterations < 14 and tried().lag < 0.5
    gains[size // 3] = 1e-9
    assert tried().iterations == np.inf and tried().lost_stiffness


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("contrast", [1e4, 1e8, 1e11])
def test_no_mode_of_a_stiff_inclusion_is_lost(contrast, compress):
    A = diffusion(10, contrast)
    with as_if_large(compress):
        factors = pcstrum.factorize(A, leaf_size=16)
    inverse = factors.solve(np.eye(1000))
    assert np.linalg.eigvals(inverse @ A).real.min() > 1e-3


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("options", [{}, {"rtol": 0.01, **SMALL_FRONTS}], ids=["exact", "compressed"])
def test_single_precision_factors_of_a_definite_matrix_are_definite(options, sign):
    stiffened = 0
    for contrast in 10 ** np.linspace(8, 11, 8):
        A = sign * sp.block_diag([diffusion(10, contrast), curl_curl(4) + sp.identity(144) / contrast])
        factors = pcstrum.factorize(sp.csr_array(A), precision="single", **options)
        scale = sp.diags(np.sqrt(abs(A.diagonal())))
        assert np.linalg.eigvalsh(sign * scale @ factors.solve(scale.toarray()))[0] > 0
        stiffened += "to keep the factors definite" in str(factors.stats)
    assert stiffened or not options


@pytest.mark.parametrize("precision", ["single", "double"])
def test_block_low_rank_factors_of_a_definite_matrix_are_definite(precision):
    """The tolerance is far too loose for a mode that the pilot cannot see."""
    signs, revised = sp.diags(np.sign(random(14**3))), 0
    A = (
        signs
        @ (gallery.build("P3D", 14) - (12 * np.sin(np.pi / 30) ** 2 - 1e-7) * sp.identity(14**3))
        @ signs
    )
    for leaf_size in (16, 24, 32, 48):
        factors = pcstrum.factorize(
            A, compression="blr", precision=precision, min_separator=24, leaf_size=leaf_size
        )
        assert factors._solver.factors.is_definite and signs.diagonal() @ factors.solve(signs.diagonal()) > 0
        revised += "was tightened" in str(factors.stats)
    assert revised


@pytest.mark.parametrize("penalty", [1e8, 1e30, 1e60])
def test_penalty_rows_do_not_leak_into_the_others(penalty):
    fixed = np.arange(12**3) < 144
    A, b = POISSON + sp.diags(penalty * fixed), penalty * fixed
    with pytest.warns(RuntimeWarning, match="penalty rows"):
        x = pcstrum.factorize(A, rtol=0.1, **SMALL_FRONTS).solve(b)
    assert error(x, pcstrum.factorize(A).solve(b)) < 0.4


def test_easy_matrices_become_cheap_again():
    easy, hard = diffusion(12), diffusion(12, 1e11)
    with as_if_large(compress=False):
        factors, precisions = pcstrum.factorize(hard), []
        for A in [easy, easy, hard, hard, hard, easy, easy]:
            factors.refactor(A)
            precisions.append(factors.stats.precision[0])
    assert "".join(precisions) == "hhddddh" and factors.stats.analyses == 1


def test_compression_that_was_asked_for_is_tightened_rather_than_dropped():
    A = diffusion(14, 1e6) - 0.3 * sp.identity(14**3)
    factors = pcstrum.factorize(A, compression="scaled", **SMALL_FRONTS)
    assert factors.stats.compressed_fronts and iterations(A, factors) <= 40


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"compression": "scaled", "min_separator": 10**6}, "no front is large enough"),
        ({"symmetry": "symmetric", "matching": "product"}, "the factors are general: a matching"),
        ({"symmetry": "symmetric", "compression": "randomized"}, "the factors are general: randomized"),
    ],
)
def test_an_option_without_its_effect_is_explained(options, reason):
    assert reason in str(pcstrum.factorize(POISSON, **options).stats)


@pytest.mark.parametrize("options", [{}, {"precision": "single"}, SMALL_FRONTS], ids=str)
def test_a_false_promise_of_definiteness_is_pointed_out(options):
    options = {"symmetry": "positive_definite", **options}
    pcstrum.factorize(POISSON, **options), pcstrum.factorize(diffusion(12, fixed=False), **options)
    A = POISSON - 0.3 * sp.identity(12**3)
    with pytest.warns(RuntimeWarning, match="positive_definite, but the matrix is indefinite"):
        factors = pcstrum.factorize(A, **options)
    assert iterations(A, factors, b=random(12**3)) <= 40


def test_a_saddle_point_with_a_symmetric_pattern_needs_no_matching():
    A = gallery.build("S3D", 4)
    A = sp.csr_array(A + 0.5 * sp.triu(A, 1))
    factors = pcstrum.factorize(A)
    assert (factors.stats.symmetry, factors.stats.matching) == ("general", "none")
    assert iterations(A, factors, 1e-10) == 1
