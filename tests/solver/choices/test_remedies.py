"""The trial, what follows from it, and what the user is told."""

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery
from pcstrum._solver.checks.diagnosis import Diagnosis, Fault
from pcstrum._solver.checks.operator import Operator
from pcstrum._solver.checks.trial import Trial, try_factors
from pcstrum._solver.choices.first_plan import first_plan
from pcstrum._solver.choices.remedies import next_plan
from pcstrum._solver.hints import Hints
from pcstrum._solver.matrix import checked_matrix
from pcstrum._solver.options import Options
from pcstrum._solver.plan import Plan
from pcstrum._solver.setup.builder import Builder
from pcstrum._solver.setup.search import _task

from support.convergence import iterations
from support.numerics import as_if_large, error, random
from support.systems import curl_curl, diffusion

pytestmark = pytest.mark.filterwarnings("error:.*(indefinite|penalty)", "ignore:.*factors are weak")
POISSON = gallery.build("P3D", 12)
SMALL_FRONTS = {"min_separator": 24, "leaf_size": 16}


def task_for(A, **options):
    builder, matrix = Builder(Options(**options), Hints()), checked_matrix(A)
    builder.begin(matrix)
    return _task(builder, builder.prepare(matrix, Plan()), Plan())


@pytest.mark.parametrize("size", [10**3, 10**6])
def test_trial_sees_one_lost_mode_at_any_size(size):
    system = task_for(sp.identity(size, format="csr")).system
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
        assert factors._outcome.inverse.is_definite and signs.diagonal() @ factors.solve(signs.diagonal()) > 0
        revised += "was tightened" in str(factors.stats)
    assert revised


@pytest.mark.parametrize("penalty", [1e8, 1e30, 1e60])
def test_penalty_rows_do_not_leak_into_the_others(penalty):
    fixed = np.arange(12**3) < 144
    A, b = POISSON + sp.diags(penalty * fixed), penalty * fixed
    with pytest.warns(RuntimeWarning, match="penalty rows"):
        x = pcstrum.factorize(A, rtol=0.1, **SMALL_FRONTS).solve(b)
    assert error(x, pcstrum.factorize(A).solve(b)) < 0.4


@pytest.mark.parametrize(("stiffness", "precision"), [(1e-5, "single"), (1e-9, "double")])
def test_half_precision_gives_way_to_the_least_that_can_serve(stiffness, precision):
    builder = Builder(Options(), Hints())
    matrix = checked_matrix(diffusion(6))
    builder.begin(matrix)
    task = _task(builder, builder.prepare(matrix, Plan()), Plan())
    found = Diagnosis(Fault.LOST_MODE, definite=True, trial=Trial(np.inf, lost_stiffness=stiffness))
    assert next_plan(Plan(double=False, half=True), found, task).precision == precision


def test_easy_matrices_become_cheap_again():
    easy, hard = diffusion(12), diffusion(12, 1e11)
    with as_if_large(compress=False):
        factors, precisions = pcstrum.factorize(hard), []
        for A in [easy, easy, hard, hard, hard, easy, easy]:
            factors.refactor(A)
            precisions.append(factors.stats.precision[0])
    assert "".join(precisions) == "hhddddh" and factors.stats.analyses == 1


@pytest.mark.parametrize("fault", Fault)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "blr"},
        {"compression": "scaled"},
        {"rtol": 0.1},
        {"precision": "single"},
        {"symmetry": "symmetric"},
    ],
    ids=str,
)
def test_remedies_run_out_and_respect_the_options(fault, options):
    task = task_for(POISSON, **options)
    with as_if_large():
        plans = [first_plan(task)]
    while revised := next_plan(plans[-1], Diagnosis(fault, "why", plans[-1].compression != "none"), task):
        assert len(plans) < 12 and len(revised.reasons) > len(plans[-1].reasons)
        plans.append(revised)
    last = plans[-1]
    assert last.rtol == options.get("rtol", last.rtol) and not (last.double and "precision" in options)
    assert not (last.match and "symmetry" in options)
    if task.options.asks_for_compression and last.compression == "none":
        assert any("although the options ask for it" in reason for reason in last.reasons)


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
