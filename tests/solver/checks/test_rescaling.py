"""The choice between a unit diagonal and plain equilibration."""

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery

from support.numerics import error, random
from support.singular_systems import interior_point

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("barrier", [1e4, 1e8])
def test_an_interior_point_system_has_its_inertia_and_the_digits_of_dense_lu(barrier, seed):
    A, x = interior_point(seed, barrier=barrier), random(600)
    factors, b = pcstrum.factorize(A, compression="none"), A @ x
    assert factors.inertia() == (200, 0, 400) and factors.slogdet()[0] == 1
    assert error(factors.solve(b), x) < 100 * error(np.linalg.solve(A.toarray(), b), x)


def test_refactor_follows_the_barrier_on_one_analysis():
    factors = pcstrum.factorize(interior_point(0, barrier=1), compression="none")
    assert "equilibrated" not in str(factors.stats)
    for barrier in (1e2, 1e4, 1e6, 1e8):
        factors.refactor(A := interior_point(0, barrier=barrier))
        assert (
            factors.inertia() == (200, 0, 400) and error(factors.solve(A @ random(600)), random(600)) < 1e-4
        )
    assert "equilibrated" in str(factors.stats) and factors.stats.analyses == 1


def test_a_saddle_point_in_odd_units_keeps_its_unit_diagonal():
    A = gallery.build("S3D", 3)
    units, x = 10 ** np.random.default_rng(0).uniform(-8, 8, A.shape[0]), random(A.shape[0])
    factors = pcstrum.factorize(sp.diags(units) @ A @ sp.diags(units), compression="none")
    assert "equilibrated" not in str(factors.stats)
    assert error(units * factors.solve(units * (A @ x)), x) < 1e-10
