"""What test_structure.py runs under mpiexec: `python structure_cases.py CASE...`. Every rank asserts."""

import re
import tempfile
from unittest import mock

import numpy as np
import scipy.sparse.linalg as spla
from delay_cases import solver_of
from mpi_cases import GMRES, WORLD, apply, check_direct, run_cases, solve, spread

from pcstrum import gallery
from pcstrum._petsc.adapter import Adapter
from pcstrum._solver import invariants

from support.host import EXACT, PETSc, make_ksp, random_array, stats
from support.numerics import error
from support.reducible_systems import REDUCIBLE, growing, one_way, random_triangular, renumbered, upwind
from support.singular_systems import (
    RANK_DEFICIENT,
    STRUCTURALLY_SINGULAR,
    dense_inertia,
    interior_point,
    without,
)
from support.systems import diffusion, shuffled_columns


def solved(ksp, b, transpose=False):
    x = solve(ksp, b, transpose)
    assert ksp.getConvergedReason() > 0
    return x


def reducible_matrices():
    """After new values and from files too, and with ranks that have no rows."""
    with tempfile.TemporaryDirectory() as own:
        file = f"{WORLD.bcast(own)}/f"
        for name, make in REDUCIBLE.items():
            size = (matrix := make(PETSc.ScalarType)).shape[0]
            check_direct(matrix, spread(matrix, counts=size * (np.arange(WORLD.size) == 1)))
            ksp, b = (
                check_direct(matrix, mat := spread(matrix), f"-pc_hssmf_save {file}"),
                random_array(size, 2),
            )
            assert "only its diagonal blocks" in str(stats(ksp)), name
            loaded = check_direct(matrix, options=f"-pc_hssmf_load {file}")
            assert all(np.array_equal(apply(loaded, b, side), apply(ksp, b, side)) for side in (0, 1)), name
            mat.scale(2)
            assert error(2 * matrix @ solved(ksp, b[:, 0]), b[:, 0]) < 1e-13 and stats(ksp).analyses == 1
        WORLD.barrier()


def own_digits():
    trace = 1e-20 * random_array(512)
    expected = spla.spsolve(gallery.build("P3D", 8).tocsc().astype(trace.dtype), trace)
    for transpose in (False, True):
        matrix = one_way(8).T if transpose else one_way(8)
        for options, tolerance in [(EXACT, 1e-13), (f"{GMRES} -pc_hssmf_precision single", 1e-5)]:
            x = solved(make_ksp(spread(matrix), options), np.r_[trace, np.ones(512)], transpose)
            assert error(x[:512], expected) < tolerance
    assert (
        abs(solved(make_ksp(spread(growing()), EXACT), np.eye(58)[0]) / 2.0 ** np.arange(58) - 1).max()
        < 1e-14
    )


def triangular_matrices():
    for matrix in (upwind(20), upwind(20).T, renumbered(random_triangular(5000))):
        assert stats(check_direct(matrix)).factor_entries <= 13 * matrix.shape[0]


def revealed_ranks():
    for name, make in RANK_DEFICIENT.items():
        matrix = make()[0]
        ksp, b = make_ksp(spread(matrix), EXACT), matrix @ random_array(matrix.shape[0])
        assert error(matrix @ (x := solved(ksp, b)), b) < 1e-11 and abs(x).max() < 1e3, name
        assert solver_of(ksp).query(invariants.inertia) == dense_inertia(matrix), name


def rows_of_zeros():
    for name, make in STRUCTURALLY_SINGULAR.items():
        matrix, _, cause = make()
        for options in (EXACT, GMRES):
            ksp, b = make_ksp(spread(matrix), options), matrix @ random_array(matrix.shape[0])
            with mock.patch.object(Adapter, "say") as said:
                assert error(matrix @ solved(ksp, b), b) < 1e-8, name
            assert said.call_count == 1 and re.search(f"warning: .*{cause}", said.call_args.args[-1]), name


def loads():
    """The bad entries lie on the last rank alone."""
    matrix = diffusion(7, fixed=False)
    ksp, b = make_ksp(spread(matrix), EXACT), matrix @ random_array(343, 4)
    assert error(solved(ksp, b[:, 0] + 1e-6), x := solved(ksp, b[:, 0])) < 1e-4
    assert abs(solved(ksp, b[:, 0] - matrix @ x)).max() < 1e-11
    b[-1, 1:3] = 100, np.nan
    x = apply(ksp, b)
    assert np.isinf(x[:, 1:3]).all() and error(matrix @ x[:, ::3], b[:, ::3]) < 1e-13


def true_residuals():
    """They cannot fall below the part of the load that lies outside the range."""
    matrix = diffusion(7, fixed=False)
    ksp, b = make_ksp(spread(matrix), f"{GMRES} -ksp_max_it 77"), matrix @ random_array(343)
    assert error(solved(ksp, b + 1e-6), solved(make_ksp(spread(matrix), EXACT), b)) < 1e-4 and ksp.its <= 2
    solve(ksp, b + 1)
    assert ksp.getConvergedReason() < 0 and ksp.its <= 2 and ksp.max_it == 77


def partial_matchings():
    matrix = shuffled_columns(without(gallery.build("C3D", 8), [3, 500], [77]))
    ksp = make_ksp(spread(matrix), f"{EXACT} -pc_hssmf_singular factor")
    for transpose, oriented in [(False, matrix), (True, matrix.T)]:
        x = solved(ksp, b := oriented @ random_array(512), transpose)
        assert error(oriented @ x, b) < 1e-11 and abs(x).max() < 1e3


def interior_points():
    matrix, exact = interior_point(0), random_array(600)
    ksp = make_ksp(spread(matrix), EXACT)
    assert error(solved(ksp, matrix @ exact), exact) < 1e-4 and solver_of(ksp).query(invariants.inertia) == (
        200,
        0,
        400,
    )


if __name__ == "__main__":
    run_cases(globals())
