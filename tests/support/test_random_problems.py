"""The random problems are reproducible and as they are described, and their references are right."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from support.random_models import Mesh
from support.random_problems import draw
from support.refined_reference import EPSILON, IllPosed, equilibration, refined_solution, scaled


@pytest.fixture(scope="module")
def problems():
    return [draw(seed, size=0.5) for seed in range(40)]


def test_a_seed_gives_one_problem(problems):
    for seed, first in enumerate(problems[:10]):
        second = draw(seed, size=0.5)
        assert first.description == second.description
        assert (first.A != second.A).nnz == 0
        assert np.array_equal(first.b, second.b)


def test_complex_problems_can_be_excluded(problems):
    seeds = [seed for seed, problem in enumerate(problems) if np.iscomplexobj(problem.b)]
    assert seeds
    for seed in seeds:
        problem = draw(seed, complex_allowed=False, size=0.5)
        assert problem.A.dtype == problem.b.dtype == np.float64


def test_references_satisfy_every_equation(problems):
    for problem in problems:
        A, b, x = problem.A, problem.b, problem.reference
        rows, _ = equilibration(A)
        # The equations that a gauge drops collect the rounding errors of all others, however stiff.
        tolerance = problem.attainable if problem.singular else EPSILON
        allowed = tolerance * np.sum(rows * (abs(A) @ abs(x) + abs(b)))
        assert np.max(rows * abs(b - A @ x)) <= allowed, problem.description
        assert problem.errors(1.5 * x) == pytest.approx([0.5] * len(problem.errors(x)))


def test_null_vectors_are_null_and_do_not_count_as_error(problems):
    singular = [problem for problem in problems if problem.null_space is not None]
    assert singular
    for problem in singular:
        A, Z, W, x = problem.A, problem.null_space, problem.left_null_space, problem.reference
        assert abs(A @ Z).max() <= 1e-13 * (abs(A) @ abs(Z)).max()
        assert abs(A.T @ W).max() <= 1e-13 * (abs(A.T) @ abs(W)).max()
        assert np.all(abs(W.T @ problem.b) <= 1e-14 * (abs(W.T) @ abs(problem.b)))
        assert max(problem.errors(x + Z[:, 0] * abs(x[Z[:, 0] != 0]).min())) < 1e-10


def test_definite_problems_are_so(problems):
    definite = [problem for problem in problems if problem.definite]
    assert definite
    for problem in definite:
        assert (problem.A != problem.A.T).nnz == 0
        unit = problem.A.diagonal() ** -0.5
        assert la.eigvalsh(scaled(problem.A, unit, unit).toarray())[0] > -1e-13, problem.description


def test_refinement_recovers_a_known_solution():
    # The entries are integers, so b is exact; the condition number is about 1e10.
    rng, n = np.random.default_rng(0), 500
    A = sp.csr_array(sp.diags([1.0, -4.0, 6.0, -4.0, 1.0], range(-2, 3), (n, n)))
    exact = rng.integers(1, 100, n).astype(float)
    x, attainable = refined_solution(A, A @ exact, (), lambda x: np.linalg.norm(x, keepdims=True), rng)
    assert 1e-11 < attainable < 1e-5
    assert np.linalg.norm(x - exact) < 0.01 * attainable * np.linalg.norm(exact)


def test_a_hopeless_system_has_no_reference():
    A, rng = sp.csr_array(la.hilbert(14)), np.random.default_rng(0)
    with pytest.raises(IllPosed):
        refined_solution(A, np.ones(14), (), lambda x: np.linalg.norm(x, keepdims=True), rng)


@pytest.mark.parametrize(
    "element", ["linears", "quadratics", "crouzeix_raviart", "nedelec", "raviart_thomas"]
)
def test_elements_integrate_a_field_that_they_contain(element):
    field, derivative_squared = {
        "nedelec": (lambda points: np.cross([0, 0, 1], points), 4),
        "raviart_thomas": (lambda points: points, 9),
    }.get(element, (lambda points: points, 1))
    mesh = Mesh(np.random.default_rng(0), 3, hexahedra=element == "linears", split=False)
    space = getattr(mesh, element)()
    u = space.interpolate(field)
    energy = u @ (mesh.energy(space, space.derivative) @ u)
    assert energy == pytest.approx(derivative_squared * mesh.lengths.prod())
    assert mesh.energy(space, space.value) @ u == pytest.approx(mesh.load(space, space.value, field))
