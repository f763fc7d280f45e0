"""Factors that suit their use: exact ones for many solves, and old ones for a new matrix."""

from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery
from pcstrum._policy import thresholds
from pcstrum._solver.checks.audit import Audit
from pcstrum._solver.fronts import Fronts

from support.host import make_ksp, solve, stats, to_mat
from support.numerics import as_if_large, error, random
from support.systems import diffusion

A, SIZE = gallery.build("P3D", 20), 20**3
RIGHT = "-ksp_type gmres -ksp_pc_side right -ksp_rtol 1e-8"


@pytest.fixture(autouse=True)
def large():
    with as_if_large():
        yield


def shifted(shift):
    return sp.csr_array(A + shift * sp.identity(SIZE))


def solved(ksp, matrix, seed=0):
    x = random(SIZE, seed=seed)
    found = solve(ksp, matrix @ x)
    assert ksp.getConvergedReason() > 0 and error(found, x) < 1e-6
    return stats(ksp)


def is_old(figures):
    return any("earlier matrix" in reason for reason in figures.reasons)


def test_many_solves_buy_exact_factors_and_the_next_matrix_starts_with_them():
    ksp = make_ksp(to_mat(A), f"{RIGHT} -pc_hssmf_reuse 0")
    precisions = [solved(ksp, A, seed).precision for seed in range(12)]
    assert precisions[0] == "half" and precisions[-1] == "double" and ksp.its == 1
    for expected in ("double", "half"):  # after twelve solves, and after one
        ksp.setOperators(to_mat(shifted(0.01)))
        assert solved(ksp, shifted(0.01)).precision == expected


@pytest.mark.parametrize(
    ("options", "first", "last"),
    [
        ("-pc_hssmf_solves 100", "double", "double"),
        ("-pc_hssmf_solves 1", "half", "double"),
        ("-pc_hssmf_max_memory 5M -pc_hssmf_threads 1", "half", "half"),
        ("-pc_hssmf_precision single", "single", "single"),
    ],
)
def test_options_have_the_last_word(options, first, last, capfd):
    ksp = make_ksp(to_mat(A), f"{RIGHT} {options}")
    precisions = [solved(ksp, A, seed).precision for seed in range(12)]
    assert (precisions[0], precisions[-1]) == (first, last) and capfd.readouterr().err == ""


def test_a_block_of_loads_buys_them_first():
    solver, b = pcstrum.Solver(A), random((SIZE, 40))
    assert solver.stats.precision == "half"
    with mock.patch.object(Fronts, "solve", autospec=True, side_effect=Fronts.solve) as applied:
        assert error(A @ solver.solve(b), b) < 1e-12
    assert [call.args[1].shape[1] for call in applied.call_args_list][-2:] == [32, 8]


def test_a_block_of_a_saddle_point_is_refined_as_a_whole():
    S = gallery.build("S3D", 4)
    b = random((S.shape[0], 20))
    with mock.patch.object(Fronts, "solve", autospec=True, side_effect=Fronts.solve) as applied:
        with mock.patch.object(thresholds, "ROW_LOSING_GAIN", 0):
            factors = pcstrum.factorize(S, compression="none")
        applied.reset_mock()
        x = factors.solve(b)
    assert (abs(b - S @ x) <= 1e-13 * (abs(S) @ abs(x) + abs(b))).all() and applied.call_count <= 2


def test_gmres_from_the_right_is_spared_its_last_application():
    with mock.patch.object(Fronts, "solve", autospec=True, side_effect=Fronts.solve) as applied:
        (ksp := make_ksp(to_mat(A), RIGHT)).setUp()
        applied.reset_mock()
        solved(ksp, A)
    assert applied.call_count == ksp.its + 1  # and the audit's


@pytest.mark.parametrize("options", [RIGHT, "-ksp_type cg -ksp_rtol 1e-8", "-ksp_rtol 1e-8"])
def test_old_factors_serve_a_slow_change(options):
    ksp, ages = make_ksp(to_mat(A), options), []
    for shift in (0, 1e-3, 2e-3, 3):
        ksp.setOperators(to_mat(shifted(shift)))
        ages.append(is_old(solved(ksp, shifted(shift))))
    assert ages == [False, True, True, False]


@pytest.mark.parametrize("options", ["-pc_hssmf_reuse 0", "-ksp_max_it 9 -ksp_convergence_test skip"])
def test_old_factors_are_not_kept(options):
    ksp = make_ksp(to_mat(A), f"-ksp_rtol 1e-8 {options}")
    solved(ksp, A)
    ksp.setOperators(to_mat(shifted(1e-3)))
    assert not is_old(solved(ksp, shifted(1e-3)))


LOWEST = 12 * np.sin(np.pi / 42) ** 2


@pytest.mark.parametrize(
    "later",
    [
        lambda: shifted(1e-7 - LOWEST),
        lambda: sp.csr_array(A + sp.diags(1e8 * (np.arange(SIZE) < 400))),
        lambda: sp.csr_array(A + 1e-4 * sp.triu(A, 1)),
    ],
    ids=["nearly singular", "contact", "unsymmetric"],
)
@pytest.mark.filterwarnings("ignore:.*penalty rows")
def test_a_sudden_change_gets_new_factors(later):
    solver, x = pcstrum.Solver(A), random(SIZE)
    solver.solve(x, 1e-6)
    solver.update(matrix := later())
    assert not is_old(solver.stats) and error(solver.solve(matrix @ x), x) < 1e-7


def test_a_stalled_solve_is_finished_with_new_factors(capfd):
    ksp = make_ksp(to_mat(A), RIGHT)
    solved(ksp, A)
    ksp.setOperators(to_mat(shifted(1e-3)))
    ksp.setUp()
    assert is_old(stats(ksp))
    ksp.max_it = 2
    assert not is_old(solved(ksp, shifted(1e-3))) and ksp.max_it == 2 and capfd.readouterr().err == ""


def test_values_that_change_in_place_get_an_audited_solve():
    ksp = make_ksp(mat := to_mat(A), RIGHT)
    solved(ksp, A)
    mat.shift(1e-3)
    with mock.patch.object(Audit, "correct", autospec=True, side_effect=Audit.correct) as audited:
        assert is_old(solved(ksp, shifted(1e-3))) and audited.call_count == 1


def test_the_factors_of_another_operator_are_left_alone():
    (ksp := make_ksp(to_mat(A), RIGHT)).setOperators(to_mat(shifted(0.5)), to_mat(A))
    assert {solved(ksp, shifted(0.5), seed).precision for seed in range(12)} == {"half"}


def test_the_inertia_is_that_of_the_current_matrix():
    first, second = (shifted(-LOWEST * share) for share in (0.9, 1.1))
    solver = pcstrum.Solver(first)
    solver.solve(random(SIZE), 1e-6)
    solver.update(second)
    assert is_old(solver.stats) and solver.inertia() == (1, 0, SIZE - 1)


def test_a_load_in_a_corner_gives_what_it_gives_beside_others():
    factors, b = pcstrum.factorize(diffusion(14)), random((14**3, 2))
    b[3:, 0] = 0
    assert error(factors.solve(b[:, 0]), factors.solve(b)[:, 0]) < 1e-13
    assert not factors.solve(np.zeros(14**3)).any()
