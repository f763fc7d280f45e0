"""Singular matrices without an attached null space, under the PC and the package alike."""

import re
from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum

from support.host import (
    SELECT,
    PETSc,
    dense,
    make_ksp,
    random_array,
    solve,
    to_mat,
)
from support.numerics import error
from support.package import PACKAGE, call_with, direct, needs_headers
from support.singular_systems import RANK_DEFICIENT, STRUCTURALLY_SINGULAR, dense_inertia, resonant
from support.systems import diffusion, enclosed_flow, neumann

pytestmark = needs_headers
LU = f"-pc_type lu {PACKAGE}"
DIRECT = {"PC": f"-ksp_type preonly {SELECT}", "package": f"-ksp_type preonly {LU}"}
ROUTES = DIRECT | {method: f"-ksp_type {method} -ksp_rtol 1e-10 {SELECT}" for method in ("gmres", "fgmres")}
every_route = pytest.mark.parametrize("route", ROUTES)
TRUE_RESIDUAL = ["fgmres", "gcr", "gmres -ksp_pc_side right", "bcgs -ksp_pc_side right"]
FREE_BODY = diffusion(7, fixed=False)
FLOW, (PRESSURE,) = enclosed_flow(8)


@pytest.fixture(autouse=True)
def registered():
    pcstrum.register()


def solved(ksp, b, transpose=False):
    x = solve(ksp, b, transpose)
    assert ksp.getConvergedReason() > 0
    return x


@pytest.mark.parametrize("name", RANK_DEFICIENT)
def test_cholesky_gives_the_inertia_and_every_route_solves(name):
    A = RANK_DEFICIENT[name]()[0]
    ksp, b = direct(to_mat(A), "cholesky"), A @ random_array(A.shape[0])
    for each in (ksp, *(make_ksp(to_mat(A), options) for options in ROUTES.values())):
        assert error(A @ (x := solved(each, b)), b) < 1e-9 and abs(x).max() < 1e3
    assert ksp.getPC().getFactorMatrix().getInertia() == dense_inertia(A)


@every_route
@pytest.mark.parametrize("name", STRUCTURALLY_SINGULAR)
def test_structural_singularity_gets_one_warning_that_names_a_line(name, route, capfd):
    A, _, cause = STRUCTURALLY_SINGULAR[name]()
    ksp = make_ksp(mat := to_mat(A), ROUTES[route])
    for transpose in (False, True):
        mat.scale(2)
        A = 2 * A
        b = (oriented := A.T if transpose else A) @ random_array(A.shape[0])
        assert error(oriented @ solved(ksp, b, transpose), b) < 1e-9
    (warning,) = capfd.readouterr().err.splitlines()
    assert re.search(f"warning: the matrix is structurally singular: .*{cause}", warning)


@pytest.mark.parametrize("route", DIRECT)
@pytest.mark.parametrize("choice", ["factor", "refuse"])
def test_the_option_silences_the_warning_or_makes_it_a_failure(choice, route, database, capfd):
    A, _, cause = STRUCTURALLY_SINGULAR["row"]()
    ksp = make_ksp(to_mat(A), f"{ROUTES[route]} -pc_hssmf_singular {choice}")
    database["mat_pcstrum_singular"] = choice
    solve(ksp, A @ random_array(216))
    said = capfd.readouterr().err
    if choice == "factor":
        assert ksp.getConvergedReason() > 0 and not said
    else:
        assert ksp.getConvergedReason() < 0 and re.search(f"factorization failed: .*{cause}", said)


@every_route
def test_a_free_body_that_is_balanced_to_six_digits_stays_in_place(route, capfd):
    ksp, b = make_ksp(to_mat(FREE_BODY), ROUTES[route]), FREE_BODY @ random_array(343)
    assert error(solved(ksp, b + 1e-6), solved(ksp, b)) < 1e-4 and not capfd.readouterr().err


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("name", ["free body", "convection"])
@pytest.mark.parametrize("method", TRUE_RESIDUAL)
def test_a_true_residual_that_cannot_fall_far_enough_is_not_waited_for(method, name, transpose, capfd):
    """The part of the load outside the range is 1e-7 of it, and the tolerance is 1e-10."""
    A = FREE_BODY if name == "free body" else neumann("C2D", 12)
    ksp = make_ksp(to_mat(A), f"-ksp_type {method} -ksp_rtol 1e-10 -ksp_max_it 77")
    b = (A := A.T if transpose else A) @ random_array(A.shape[0])
    x = solved(ksp, b + 1e-7 * abs(b).max() * random_array(len(b), seed=1), transpose)
    assert ksp.its <= 2 and ksp.max_it == 77 and error(A @ x, b) < 1e-5 and abs(x).max() < 100
    assert error(A @ solved(ksp, b, transpose), b) < 1e-10 and not capfd.readouterr().err


@pytest.mark.parametrize("method", TRUE_RESIDUAL)
def test_a_true_residual_method_fails_at_once_on_a_load_that_is_outside(method, capfd):
    ksp = make_ksp(to_mat(FREE_BODY), f"-ksp_type {method} -ksp_max_it 77")
    solve(ksp, 1 + (b := FREE_BODY @ random_array(343)))
    assert ksp.getConvergedReason() < 0 and "outside its range" in capfd.readouterr().err
    assert ksp.its <= 2 and ksp.max_it == 77 and error(FREE_BODY @ solved(ksp, b), b) < 1e-10


@every_route
@pytest.mark.parametrize("name", ["one redundant tie", "many redundant ties", "inactive and negative"])
def test_a_load_that_is_plainly_outside_fails_and_the_next_is_solved(name, route, capfd):
    A = RANK_DEFICIENT[name]()[0]
    ksp, other = make_ksp(to_mat(A), ROUTES[route]), random_array(A.shape[0])
    solve(ksp, other)
    assert ksp.getConvergedReason() < 0 and "outside its range" in capfd.readouterr().err
    assert error(A @ solved(ksp, A @ other), A @ other) < 1e-9


@every_route
@pytest.mark.parametrize("distance", [1e-9, 1e-12, 1e-15])
def test_a_first_load_that_is_the_residual_of_a_good_guess(distance, route):
    exact = random_array(len(PRESSURE))
    guess = exact + distance * random_array(len(exact), seed=1)
    step = solved(make_ksp(to_mat(FLOW), ROUTES[route]), FLOW @ exact - FLOW @ guess)
    assert abs(step).max() < 1e3 * distance and abs(guess + step - exact)[PRESSURE == 0].max() < 1e-13


@every_route
def test_newton_goes_on_into_the_noise_with_a_singular_jacobian(route, database):
    """An enclosed flow with a cubic drag. No tolerance ends the iteration."""
    is_velocity, exact = 1 - PRESSURE, random_array(len(PRESSURE)).real
    force = FLOW @ exact + is_velocity * exact**3

    def function(_, x, f):
        f.setArray(FLOW @ x.array_r + is_velocity * x.array_r**3 - force)

    def jacobian(_, x, mat, __):
        to_mat(FLOW + sp.diags(3 * is_velocity * x.array_r**2)).copy(mat, mat.Structure.SAME_NONZERO_PATTERN)

    snes, mat = PETSc.SNES().create(PETSc.COMM_SELF), to_mat(FLOW)
    x, f = mat.createVecs()
    snes.setFunction(function, f)
    snes.setJacobian(jacobian, mat)
    database.insertString(f"{ROUTES[route]} -snes_linesearch_type basic -snes_convergence_test skip")
    database["snes_max_it"] = 15
    snes.setFromOptions()
    snes.solve(None, x)
    assert snes.getConvergedReason() > 0 and snes.getIterationNumber() == 15
    assert error(is_velocity * x.array, is_velocity * exact) < 1e-13 and abs(x.array).max() < 100


@pytest.mark.parametrize("route", DIRECT)
@pytest.mark.parametrize(("offset", "cause"), [(1, "outside its range"), (np.nan, "NaN or Inf")])
def test_only_the_bad_column_fails(offset, cause, route, capfd):
    ksp, b = make_ksp(to_mat(FREE_BODY), ROUTES[route]), FREE_BODY @ random_array(343, 40)
    b[:, 33] += offset
    with suppress(
        PETSc.Error
    ):  # 3.18 answers a failed PC with an error, since it cannot fill a block with Inf
        call_with("KSPMatSolve", ksp, dense(b), result := dense(np.zeros_like(b)))
        assert ksp.getConvergedReason() < 0
    x = result.getDenseArray()
    assert re.search(f"in column 33, .*{cause}", capfd.readouterr().err) and np.isinf(x[:, 33]).all()
    assert error(FREE_BODY @ np.delete(x, 33, 1), np.delete(b, 33, 1)) < 1e-13


@every_route
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("shift", [0, 1])
def test_a_load_that_is_not_finite_never_converges(shift, value, route):
    A = FREE_BODY + shift * sp.identity(343)
    ksp, b = make_ksp(to_mat(A), ROUTES[route]), A @ random_array(343)
    solve(ksp, np.r_[value, b[1:]])
    assert ksp.getConvergedReason() < 0 and error(A @ solved(ksp, b), b) < 1e-9


@pytest.mark.parametrize("inner", [SELECT, LU], ids=DIRECT)
@pytest.mark.parametrize("method", ["preonly", "gmres"])
def test_a_field_split_with_a_singular_schur_block(method, inner, database, capfd):
    database.insertString(
        "-ksp_type fgmres -ksp_rtol 1e-10 -pc_type fieldsplit -pc_fieldsplit_type schur "
        "-pc_fieldsplit_detect_saddle_point -pc_fieldsplit_schur_precondition selfp "
        f"-fieldsplit_0_ksp_type preonly -fieldsplit_1_ksp_type {method} "
        + " ".join(inner.replace("-pc_", f"-fieldsplit_{field}_pc_") for field in (0, 1))
    )
    ksp, b = PETSc.KSP().create(PETSc.COMM_SELF), FLOW @ random_array(len(PRESSURE))
    ksp.setOperators(to_mat(FLOW))
    ksp.setFromOptions()
    assert error(FLOW @ (x := solved(ksp, b)), b) < 1e-9 and abs(x).max() < 100
    assert ksp.its <= (3 if method == "gmres" else 20) and "failed" not in capfd.readouterr().err


@pytest.mark.parametrize("route", ["PC", "package", "gmres"])
@pytest.mark.parametrize("distance", [1e-15, 1e-13])
def test_inverse_iteration_gives_the_eigenvector(distance, route):
    line = np.sin(np.arange(1, 9) * np.pi / 9)
    mode = np.einsum("i,j,k", line, line, line).ravel()
    A = resonant((8, 8, 8), 12 * np.sin(np.pi / 18) ** 2 - distance)
    x = solved(make_ksp(to_mat(A), ROUTES[route].replace("1e-10", "1e-5")), np.ones(512))
    assert error(x / x[0], mode / mode[0]) < 1e-9
