"""`Solver` and `spsolve`."""

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery

from support.numerics import as_if_large, error, every_dtype, oriented, random
from support.systems import diffusion


@every_dtype
@pytest.mark.parametrize("trans", "NTH")
def test_approximate_factors_give_a_solution_to_rounding_level(dtype, trans):
    A = sp.csr_array(gallery.build("C3D", 12) * (1 + 0.1j if np.dtype(dtype).kind == "c" else 1), dtype=dtype)
    x = random((12**3, 3), dtype)
    with as_if_large():
        solver = pcstrum.Solver(A, leaf_size=16)
    assert solver.stats.compressed_fronts
    assert error(solver.solve(oriented(A, trans) @ x, trans=trans), x) < 3000 * np.finfo(dtype).eps


def test_a_tolerance_holds_for_a_field_that_the_residual_does_not_see():
    K, units = gallery.build("P3D", 10), sp.diags(np.repeat([1e-6, 1e6], 1000))
    A = sp.csr_array(units @ sp.bmat([[K, 0.01 * K], [0.01 * K, K]]) @ units)
    x = random(2000) / units.diagonal()
    found = pcstrum.spsolve(A, A @ x, 1e-7, compression="scaled", rtol=0.1, min_separator=24)
    assert max(error(found[part], x[part]) for part in (slice(1000), slice(1000, None))) < 1e-5


def test_it_keeps_its_own_matrix_and_updates():
    A, b = gallery.build("P3D", 12), random(12**3)
    with as_if_large():
        solver, first = pcstrum.Solver(A), A.copy()
        A.data *= 3
        assert error(first @ solver.solve(b), b) < 1e-13
        solver.update(A)
        assert error(A @ solver.solve(b), b) < 1e-13 and solver.stats.analyses == 1
        assert solver.inertia() == (0, 0, 12**3)


def test_a_load_outside_the_range_is_an_error():
    solver = pcstrum.Solver(A := diffusion(6, fixed=False))
    assert error(A @ solver.solve(b := A @ random(216)), b) < 1e-12
    with pytest.raises(np.linalg.LinAlgError, match="outside its range"):
        solver.solve(np.ones(216))


@pytest.mark.parametrize(
    ("b", "tolerance", "cause"),
    [([1, np.nan], None, "NaN"), ([1, 2, 3], None, "shape|rows"), ([1, 2], -1, "tolerance is -1")],
)
def test_bad_input(b, tolerance, cause):
    with pytest.raises(ValueError, match=cause):
        pcstrum.spsolve(sp.identity(2), b, tolerance)
