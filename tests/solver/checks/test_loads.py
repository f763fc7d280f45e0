"""What `solve` makes of a load that is not quite in the range of a singular matrix."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

import pcstrum
from pcstrum import gallery
from pcstrum._solver.checks.refinement import solve_stably

from support.numerics import error, oriented, random
from support.singular_systems import inactive, redundant_ties
from support.systems import curl_curl, diffusion, enclosed_flow, neumann

pytestmark = pytest.mark.filterwarnings("error")
OUTSIDE = "singular, and the right-hand side is outside its range"
SYSTEMS = {
    "free body": lambda: diffusion(6, fixed=False),
    "convection": lambda: neumann("C2D", 10),
    "enclosed flow": lambda: enclosed_flow(8)[0],
    "redundant ties": lambda: redundant_ties(3),
    "ungauged": lambda: curl_curl(5),
}
every_system = pytest.mark.parametrize("name", SYSTEMS)
direct_or_not = pytest.mark.parametrize("compression", ["none", "auto"])


def factored(name, compression):
    A = sp.csr_array(SYSTEMS[name]())
    return A, pcstrum.factorize(A, compression=compression)


@every_system
@direct_or_not
@pytest.mark.parametrize("trans", "NT")
def test_a_load_that_is_balanced_to_six_digits_moves_nothing_far(name, compression, trans):
    A, factors = factored(name, compression)
    b = (A := oriented(A, trans)) @ random(A.shape[0])
    x = factors.solve(b + 2e-7 * abs(b).max() * (1 + random(len(b), seed=1)), trans)
    assert error(x, factors.solve(b, trans)) < 1e-3 and error(A @ x, b) < 1e-4


@every_system
@direct_or_not
def test_newtons_residuals_get_small_corrections_down_to_pure_noise(name, compression):
    A, factors = factored(name, compression)
    exact = random(A.shape[0])
    x, load = np.zeros_like(exact), A @ exact
    for step in range(4):
        x += (correction := factors.solve(load - A @ x))
        assert abs(correction).max() < (1e-10 if step else 1e3)
    assert error(A @ x, load) < 1e-14


@every_system
@pytest.mark.parametrize("unit", [1, 1e12])
def test_noise_is_known_without_an_earlier_load(name, unit):
    A, factors = factored(name, "none")
    x = unit * random(A.shape[0])
    noise = A @ x - A @ (x / 3) * 3
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*taken for rounding noise")
        assert noise.any() and abs(factors.solve(noise)).max() < 1e-10 * unit


@every_system
@direct_or_not
@pytest.mark.parametrize("trans", "NT")
def test_a_load_that_is_plainly_outside_gets_a_warning(name, compression, trans):
    A, factors = factored(name, compression)
    with pytest.warns(RuntimeWarning, match=OUTSIDE) as caught:
        x = factors.solve(1 + random(A.shape[0]), trans)
    assert np.isfinite(x).all() and [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_an_unbalanced_load_is_outside_in_any_units(unit):
    with pytest.warns(RuntimeWarning, match=OUTSIDE):
        factored("free body", "none")[1].solve(unit * (1 + 0.1 * random(216)))


@pytest.mark.parametrize("load", [[1, 1, 1, 1], [1, -4, -1, 2], [0.25, -0.5, 1, 0], [2.0**-10] * 4], ids=str)
def test_round_numbers_are_no_noise(load):
    chain = sp.diags([1.0, -1.0], [0, 1], (3, 4))
    with pytest.warns(RuntimeWarning, match=OUTSIDE):
        pcstrum.factorize(chain.T @ chain, compression="none").solve(load)


def test_a_point_load_on_top_of_a_balanced_one_is_no_noise():
    A, factors = factored("free body", "none")
    with pytest.warns(RuntimeWarning, match=OUTSIDE):
        factors.solve(np.r_[100, (A @ random(216))[1:]])


def test_a_load_on_an_inactive_unknown_is_outside():
    factors = pcstrum.factorize(inactive(gallery.build("P3D", 4), [5]), singular="factor")
    with pytest.warns(RuntimeWarning, match=OUTSIDE):
        factors.solve(np.ones(64))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("bad", "named"), [([2], "in column 2, "), ([35, 38], "in column 35 and 1 more, ")])
def test_the_warning_names_the_column_and_the_others_are_solved(bad, named, dtype):
    A, factors = factored("free body", "none")
    b = A @ random((216, 40), dtype)
    b[:, bad] += 1j if dtype is complex else 1
    with pytest.warns(RuntimeWarning, match=named):
        x = factors.solve(b)
    assert error(A @ np.delete(x, bad, 1), np.delete(b, bad, 1)) < 1e-13


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_column_that_is_not_finite_spoils_no_other_and_no_later_verdict(value):
    A, factors = factored("free body", "none")
    b = A @ random((216, 3))
    b[7, 1] = value
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x = factors.solve(b)
    assert not np.isfinite(x[:, 1]).all() and error(A @ x[:, ::2], b[:, ::2]) < 1e-13
    with pytest.warns(RuntimeWarning, match=OUTSIDE):
        factors.solve(np.ones(216))


@pytest.mark.parametrize(
    "options", [{}, {"compression": "scaled", "min_separator": 24}], ids=["exact", "scaled"]
)
def test_scipys_solvers_hear_of_a_bad_load_and_not_of_a_good_one(options):
    A = diffusion(10, fixed=False)
    M, b = pcstrum.factorize(A, **options).aslinearoperator(), A @ random(1000)
    x, info = spla.cg(A, b, M=M, rtol=1e-10, maxiter=30)
    assert info == 0 and error(A @ x, b) < 1e-9
    with pytest.warns(RuntimeWarning, match=OUTSIDE):
        spla.gmres(A, b + 1, M=M, maxiter=1)


def test_refinement_adds_no_null_vector():
    """Plain factors would amplify the rounding errors of each residual along it."""
    A, factors = factored("free body", "none")
    matrix, y = factors._solver.factors.projected, random(216)
    refined = solve_stably(matrix, matrix.times(y) + 1e-12, y + 1e-6 * random(216, seed=1), 0)
    assert refined.steps > 0 and refined.excess <= 1 and abs(refined.solution - y).max() < 1e-5
