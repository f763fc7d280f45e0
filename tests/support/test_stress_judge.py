"""The truths of the random systems agree with dense linear algebra, and each verdict can be reached."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la

from support.random_structures import FAMILIES
from support.random_systems import draw
from support.stress import draw_job
from support.stress_routes import Outcome
from support.stress_verdicts import judge


def small_problems(family, complex_allowed=False, seeds=range(40)):
    problems = (draw(seed, family, complex_allowed) for seed in seeds)
    return [problem for problem in problems if len(problem.b) <= 200]


def balanced(A):
    """Ruiz's scaling of a dense matrix that may have rows of zeros; a congruence if that is Hermitian."""
    for _ in range(40):
        rows, columns = (np.sqrt(abs(A).sum(axis=axis)) for axis in (1, 0))
        A = A / np.outer(np.where(rows, rows, 1), np.where(columns, columns, 1))
    return A


@pytest.mark.parametrize("complex_allowed", [False, True])
@pytest.mark.parametrize("family", [each.__name__ for each in FAMILIES])
def test_the_truth_is_that_of_the_dense_matrix(family, complex_allowed):
    problems = small_problems(family, complex_allowed, range(20))
    assert problems
    for problem in problems:
        A = problem.A.toarray()
        if problem.singular:
            assert np.sum(la.svdvals(balanced(A)) < 1e-12) == problem.nullity
            for matrix, basis in (A, problem.null_space), (A.conj().T, problem.left_null_space):
                assert la.norm(matrix @ basis) <= 1e-9 * la.norm(matrix) * la.norm(basis)
        elif family == "interior_point":  # LAPACK's pivots cross the blocks of the reducible ones
            sign, _ = np.linalg.slogdet(balanced(A))
            assert abs(sign - problem.determinant[0]) < 1e-4
        if problem.inertia:
            spectrum = la.eigvalsh(balanced(A))
            assert np.array_equal(A, A.conj().T)
            assert problem.inertia[::2] == (np.sum(spectrum < -1e-12), np.sum(spectrum > 1e-12))
        if problem.load == "consistent" and not problem.singular:
            x = problem.reference
            assert np.all(abs(A @ x - problem.b) <= 1e-12 * (abs(A) @ abs(x)))


def test_the_determinant_of_a_reducible_matrix():
    plain = [each for each in small_problems("one_way_fields", True) if "units" not in each.description]
    assert plain
    for problem in plain:
        assert np.allclose(np.linalg.slogdet(problem.A.toarray()), problem.determinant, atol=1e-4)


@pytest.fixture(scope="module")
def by_load():
    return {each.load: each for each in small_problems("redundant_constraints") if each.inertia}


def verdict(problem, x, **outcome):
    job = replace(draw_job(0, problem, 1), method="preonly", trans="N")
    return judge(problem, job, Outcome(x, **outcome))[0]


@pytest.mark.parametrize("load", ["consistent", "nearly consistent", "noise"])
def test_a_null_vector_is_allowed_unless_it_is_amplified(by_load, load):
    problem = by_load[load]
    x, null = problem.reference.astype(float), problem.null_space[:, 0]
    null = null / problem.amplification(null)
    assert verdict(problem, x + null) == "right"
    assert verdict(problem, x + 1e6 * null) == verdict(problem, np.nan * x) == "wrong"
    assert verdict(problem, x, failure="reason -11") == "failed"
    assert verdict(problem, 2 * x) == ("right" if load == "noise" else "wrong")


def test_a_load_outside_the_range_needs_a_failure_or_a_message(by_load):
    problem, message = by_load["outside"], "the load is outside the range"
    x = problem.reference
    assert verdict(problem, x, messages=message) == verdict(problem, None, failure="reason -11") == "right"
    assert verdict(problem, x) == verdict(problem, np.full_like(x, np.inf), messages=message) == "wrong"
    assert verdict(problem, None, failure="reason -11", refusals={"factors": "no"}) == "failed"


def test_each_answer_is_judged(by_load):
    problem = by_load["consistent"]
    x, basis = problem.reference, la.qr(problem.null_space, mode="economic")[0]
    right = {"inertia": problem.inertia, "slogdet": (0, -np.inf), "null_space": basis}
    assert verdict(problem, x, answers=right) == "right"
    for question, answer in [
        ("inertia", np.add(problem.inertia, (1, -1, 0))),
        ("slogdet", (1, -700.0)),
        ("null_space", basis[:, 1:]),
        ("null_space", np.eye(*basis.shape)),
    ]:
        assert verdict(problem, x, answers=right | {question: answer}) == "wrong"
    assert verdict(problem, x, crash="IndexError") == "crashed"
