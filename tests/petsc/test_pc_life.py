"""The PC from its options to its end: set-ups, applications, failures."""

import gc
import weakref

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery
from pcstrum._solver.solver import Solver

from support.host import (
    EXACT,
    SELECT,
    PETSc,
    Reason,
    dense,
    make_ksp,
    random_array,
    random_matrix,
    refused,
    residual,
    solve,
    solve_block,
    stats,
    to_mat,
    viewed,
)
from support.numerics import as_if_large

A = random_matrix()
POISSON = gallery.build("P3D", 12)
LOOSE = "-pc_hssmf_rtol 0.3 -pc_hssmf_switch_level 2 -pc_hssmf_leaf_size 16"
COMPRESSED = f"-pc_hssmf_compression randomized {LOOSE}"


@pytest.mark.parametrize("side", ["left", "right"])
def test_gmres_with_compressed_fronts(side):
    ksp = make_ksp(to_mat(POISSON), f"{COMPRESSED} -ksp_pc_side {side} -ksp_rtol 1e-10")
    assert residual(ksp, POISSON) < 1e-8
    assert stats(ksp).compressed_fronts > 0 and 1 < ksp.its < 40


def test_richardson_refines_single_precision_factors():
    options = "-ksp_type richardson -ksp_rtol 1e-13 -pc_hssmf_compression none -pc_hssmf_precision single"
    ksp = make_ksp(to_mat(A), options)
    assert residual(ksp, A) < 1e-12 and 1 < ksp.its <= 4


def test_residual_history_is_that_of_native_lu():
    histories = []
    for options in ["-pc_hssmf_compression none", "-pc_type lu"]:
        ksp = make_ksp(to_mat(A), f"{options} -ksp_max_it 5")
        ksp.setOperators(to_mat(A + random_matrix(seed=1)), to_mat(A))
        ksp.setConvergenceHistory()
        solve(ksp, random_array(24))
        histories.append(ksp.getConvergenceHistory())
    assert len(histories[0]) == 6
    np.testing.assert_allclose(*histories, rtol=1e-8)


def test_many_right_hand_sides_are_one_solve(monkeypatch):
    ksp = make_ksp(to_mat(A), EXACT)
    ksp.setUp()
    shapes, original = [], pcstrum.HSSMF._solve
    monkeypatch.setattr(pcstrum.HSSMF, "_solve", lambda *a: shapes.append(a[2].shape) or original(*a))
    b, x = random_array(24, 5), dense(random_array(24, 5, seed=1))
    solve_block(ksp, dense(b), x)
    np.testing.assert_allclose(A @ x.getDenseArray(), b, atol=1e-12)
    # Called directly, since PETSc has this operation only from 3.24.
    ksp.getPC().getPythonContext().matApplyTranspose(ksp.getPC(), dense(b), x)
    np.testing.assert_allclose(A.T @ x.getDenseArray(), b, atol=1e-12)
    assert shapes == [(24, 5), (24, 5)]


def test_columns_with_a_leading_dimension():
    storage = np.asfortranarray(random_array(30, 3))
    b, padding = storage[:24].copy(), storage[24:].copy()
    x = PETSc.Mat().createDense((24, 3), array=storage.ravel("F")[:72], comm=PETSc.COMM_SELF)
    x.setDenseLDA(30)
    solve_block(make_ksp(to_mat(A), EXACT), dense(b), x)
    np.testing.assert_allclose(A @ storage[:24], b, atol=1e-12)
    assert np.array_equal(storage[24:], padding)


def test_new_values_new_pattern_and_new_size():
    mat = to_mat(A)
    ksp = make_ksp(mat, EXACT)
    assert stats(ksp) is None
    ksp.setUp()
    mat.scale(2)
    assert residual(ksp, 2 * A) < 1e-13 and stats(ksp).analyses == 1
    other = random_matrix(seed=1)
    ksp.setOperators(to_mat(other))
    assert residual(ksp, other) < 1e-13 and stats(ksp).analyses == 2
    ksp.reset()
    assert stats(ksp) is None
    larger = random_matrix(30)
    ksp.setOperators(to_mat(larger))
    assert residual(ksp, larger) < 1e-13


def test_reused_factors_outlive_the_values_they_came_from():
    mat = to_mat(A)
    ksp = make_ksp(mat, EXACT)
    ksp.setUp()
    ksp.getPC().setReusePreconditioner(True)
    mat.zeroEntries()
    assert residual(ksp, A) < 1e-13


def test_instances_read_their_own_prefix(database):
    database["pc_hssmf_threads"] = 3
    first = make_ksp(to_mat(A), "-pc_hssmf_threads 1", "a_")
    second = make_ksp(to_mat(2 * A), "-pc_hssmf_threads 2", "b_")
    assert residual(first, A) < 1e-4 and residual(second, 2 * A) < 1e-4
    assert (stats(first).threads, stats(second).threads) == (1, 2)


def test_options_override_the_constructor_and_a_change_takes_effect(database):
    ksp = make_ksp(to_mat(POISSON))
    context = pcstrum.HSSMF(compression="randomized", rtol=0.3, switch_level=2, leaf_size=16, threads=1)
    ksp.getPC().setPythonContext(context)
    ksp.setUp()
    assert context.stats.compressed_fronts > 0
    database["pc_hssmf_compression"] = "none"
    ksp.setFromOptions()
    assert residual(ksp, POISSON) < 1e-12
    assert (context.stats.compressed_fronts, context.stats.threads) == (0, 1)


def test_factors_outlive_a_second_set_from_options(database):
    ksp = make_ksp(to_mat(A), EXACT)
    ksp.setUp()
    first, before = weakref.ref(ksp.getPC().getPythonContext()), stats(ksp)
    database.insertString(f"{SELECT} {EXACT}")
    ksp.setFromOptions()
    x, b = to_mat(A).createVecs()
    b.set(1)
    ksp.getPC().apply(b, x)
    np.testing.assert_allclose(A @ x.array, 1, atol=1e-12)
    assert first() is None and stats(ksp) is before
    database["pc_hssmf_precision"] = "single"
    ksp.setFromOptions()
    assert 1e-12 < residual(ksp, A) < 1e-5 and stats(ksp).analyses == 1
    ksp.getOperators()[0].scale(2)
    ksp.setFromOptions()
    assert residual(ksp, 2 * A) < 1e-5 and stats(ksp).analyses == 1


def test_a_waiting_context_does_not_take_the_factors_of_another_pc():
    first, second = make_ksp(to_mat(A), EXACT), make_ksp(to_mat(2 * A), EXACT)
    first.setUp(), second.setUp()
    context = pcstrum.HSSMF(compression="none")
    first.getPC().setType("jacobi")
    second.getPC().setPythonContext(context)
    assert residual(second, 2 * A) < 1e-13


def test_type_first_met_in_set_up(database):
    database.insertString("-pc_python_type pcstrum.HSSMF -pc_hssmf_threads 3")
    pc = PETSc.PC().create(PETSc.COMM_SELF)
    pc.setOperators(to_mat(A))
    pc.setType("python")
    pc.setUp()
    assert pc.getPythonContext().stats.threads == 3


@pytest.mark.parametrize("option", ["-pc_hssmf_rtol 2", "-pc_hssmf_rtol", "-pc_hssmf_grid 3,x"])
def test_bad_value_is_refused_by_its_full_name(option):
    with refused(f"option -outer_{option.split()[0][1:]} is"):
        make_ksp(to_mat(A), option, "outer_")


def test_misspelt_option_is_reported_once(capsys):
    for _ in range(2):
        make_ksp(to_mat(A), "-pc_hssmf_swich_level 3 -pc_hssmf_RTOL 0.1 -pc_hssmf_progress", "u_")
    (warning,) = capsys.readouterr().err.splitlines()
    assert "-u_pc_hssmf_swich_level; the nearest is -u_pc_hssmf_switch_level" in warning


def test_view_shows_the_statistics(tmp_path):
    ksp = make_ksp(to_mat(POISSON), COMPRESSED)
    assert "not yet set up" in viewed(ksp.getPC(), tmp_path)
    ksp.setUp()
    text = viewed(ksp.getPC(), tmp_path)
    assert "randomized" in text and all(line in text for line in str(stats(ksp)).splitlines())


@pytest.mark.parametrize("chosen_by", ["option", "call", "call before matSolve"])
def test_preonly_is_exact_where_gmres_gets_approximate_factors(chosen_by):
    matrix = gallery.build("C3D", 32)
    ksp = make_ksp(to_mat(matrix), "-ksp_type preonly" * (chosen_by == "option"))
    ksp.setUp()
    assert (stats(ksp).precision == "double" and not stats(ksp).compressed_fronts) == (chosen_by == "option")
    ksp.setType("preonly")
    if chosen_by == "call before matSolve":
        b, x = random_array(32**3, 2), dense(random_array(32**3, 2))
        solve_block(ksp, dense(b), x)
        np.testing.assert_allclose(matrix @ x.getDenseArray(), b, atol=1e-10)
    before = stats(ksp)
    assert residual(ksp, matrix) < 1e-12 and stats(ksp) is before
    ksp.getOperators()[0].scale(2)
    assert residual(ksp, 2 * matrix) < 1e-12 and stats(ksp).precision == "double"


@pytest.mark.parametrize("compress", [False, True])
def test_approximate_factors_make_way_after_many_solves_under_preonly_by_a_call(compress):
    ksp = make_ksp(to_mat(POISSON), "-pc_hssmf_leaf_size 16")
    ksp.setType("preonly")
    precisions = []
    with as_if_large(compress):
        for _ in range(80):
            assert residual(ksp, POISSON) < 1e-12
            precisions.append(stats(ksp).precision)
            ksp.getPC().setReusePreconditioner(True)
            ksp.getOperators()[0].zeroEntries()
    assert (precisions[0], precisions[-1], stats(ksp).analyses) == ("half", "double", 1)


def test_a_later_option_makes_a_block_solve_exact(database):
    ksp, b, x = make_ksp(to_mat(POISSON)), random_array(1728, 2), dense(random_array(1728, 2))
    with as_if_large():
        solve(ksp, b[:, 0])
    database.insertString(f"{SELECT} -ksp_type preonly")
    ksp.setFromOptions()
    solve_block(ksp, dense(b), x)
    np.testing.assert_allclose(POISSON @ x.getDenseArray(), b, atol=1e-11)


@pytest.mark.parametrize("options", ["", "-pc_hssmf_compression none"])
def test_preonly_by_a_call_solves_a_saddle_point_in_full(options, monkeypatch):
    calls, original = [], Solver._factor
    monkeypatch.setattr(Solver, "_factor", lambda *a, **k: calls.append(1) or original(*a, **k))
    coupling = sp.kron(sp.identity(432), np.ones((1, 4)))
    matrix = sp.bmat([[None, coupling], [coupling.T, POISSON]])
    ksp = make_ksp(to_mat(matrix), options)
    ksp.setType("preonly")
    assert residual(ksp, matrix) < 1e-11 and residual(ksp, matrix, transpose=True) < 1e-11
    assert len(calls) == 1 and stats(ksp).analyses == 1


@pytest.mark.parametrize("options", [COMPRESSED, LOOSE])
def test_preonly_keeps_the_compression_that_was_asked_for(options):
    ksp = make_ksp(to_mat(POISSON), f"-ksp_type preonly {options}")
    assert residual(ksp, POISSON) > 1e-6 and stats(ksp).compressed_fronts > 0


def spoiled(cause):
    matrix = A.tolil()
    matrix[3] = 0
    matrix[3, 3] = {"NaN": np.nan, "Inf": np.inf, "structurally singular": 0}[cause]
    return to_mat(matrix)


@pytest.mark.parametrize("cause", ["NaN", "Inf", "structurally singular"])
@pytest.mark.parametrize("solver", ["preonly", "gmres", "gmres -ksp_pc_side right", "richardson", "cg"])
def test_failure_is_reported_and_recovered_from(solver, cause, capsys, tmp_path):
    good = A + A.conj().T
    ksp = make_ksp(spoiled(cause), f"-ksp_type {solver} -pc_hssmf_compression none -pc_hssmf_singular refuse")
    for _ in range(2):  # without earlier factors, then with
        ksp.setOperators(spoiled(cause))
        for _ in range(2):
            solve(ksp, random_array(24))
            assert ksp.getConvergedReason() == Reason.DIVERGED_PCSETUP_FAILED
        assert cause in capsys.readouterr().err and cause in viewed(ksp.getPC(), tmp_path)
        assert stats(ksp) is None
        ksp.setOperators(to_mat(good))
        assert residual(ksp, good) < 1e-12


def test_failure_raises_on_request():
    with pytest.raises(PETSc.Error):
        solve(make_ksp(spoiled("NaN"), "-ksp_error_if_not_converged"), random_array(24))


def test_old_factors_are_not_applied_after_a_refused_matrix():
    ksp = make_ksp(to_mat(A), EXACT)
    ksp.setUp()
    ksp.setOperators(PETSc.Mat().createNormal(to_mat(A)))
    for _ in range(2):
        with refused("matrix-free"):
            solve(ksp, random_array(24))


def test_one_context_cannot_serve_two():
    first, second = make_ksp(to_mat(A), EXACT), make_ksp(to_mat(2 * A), EXACT)
    with refused("another PC"):
        second.getPC().setPythonContext(first.getPC().getPythonContext())
    with refused("another PC"):
        second.setUp()
    second.destroy()
    assert residual(first, A) < 1e-13


def test_destroying_the_solver_frees_context_and_matrix():
    mat = to_mat(A)
    ksp = make_ksp(mat)
    solve(ksp, random_array(24))
    context = weakref.ref(ksp.getPC().getPythonContext())
    gc.disable()
    try:
        ksp.destroy()
        assert context() is None and mat.getRefCount() == 1
    finally:
        gc.enable()


def test_factors_are_saved_and_loaded_and_those_of_another_matrix_refused(tmp_path, capfd):
    matrix, path = random_matrix(), tmp_path / "factors"
    assert (
        residual(make_ksp(to_mat(matrix), f"-pc_hssmf_precision half -pc_hssmf_save {path}"), matrix) < 1e-4
    )
    loaded = make_ksp(to_mat(matrix), f"-ksp_type preonly -pc_hssmf_load {path}")
    assert residual(loaded, matrix) < 1e-13 and stats(loaded).precision == "half"
    for other, name, cause in [
        (2 * matrix, path, "another matrix"),
        (matrix, tmp_path / "none", "No such file"),
    ]:
        solve(ksp := make_ksp(to_mat(other), f"-pc_hssmf_load {name}"), np.ones(24))
        assert ksp.getConvergedReason() < 0 and cause in capfd.readouterr().err
