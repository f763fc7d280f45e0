"""The automatic choices on systems that are not in the gallery.

These are too small for the defaults to compress, so most tests also ask for what the defaults choose
on larger ones: single precision, and scaled fronts at a tolerance that is left to the solver.
"""

from functools import cache
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery
from pcstrum._solver.checks import diagnosis

from support.convergence import iterations, right_hand_side
from support.systems import shuffled_columns

pytest.importorskip("skfem")
from support import unstructured  # noqa: E402

SYSTEMS = {
    "linear elements": lambda: unstructured.diffusion(16),
    "quadratic elements": lambda: unstructured.diffusion(8, degree=2),
    "jumps": lambda: unstructured.diffusion(16, jump=1e8),
    "jumps in 2D": lambda: unstructured.diffusion(40, dim=2, degree=2, jump=1e8),
    "anisotropy": lambda: unstructured.diffusion(16, anisotropy=1e4),
    "convection": lambda: unstructured.convection(15),
    "convection in 2D": lambda: unstructured.convection(60, dim=2, viscosity=1e-5),
    "Helmholtz": lambda: unstructured.helmholtz(14),
    "undamped Helmholtz": lambda: unstructured.helmholtz(16, damping=0.0),
    "elasticity": lambda: unstructured.elasticity(10),
    "incompressible elasticity": lambda: unstructured.elasticity(5, degree=2, lame=5000.0),
    "eddy currents": lambda: unstructured.eddy_currents(15),
    "Stokes": lambda: unstructured.flow(6),
    "Oseen": lambda: unstructured.flow(5, viscosity=1e-2, wind=1.0),
    "mixed Poisson": lambda: unstructured.mixed_poisson(9),
    "optimal control": lambda: optimal_control(unstructured.diffusion(20)),
    "shuffled columns": lambda: shuffled_columns(system("linear elements")),
}
COMPRESSED = {"compression": "scaled", "min_separator": 64, "leaf_size": 16}


@cache
def system(name):
    return sp.csr_array(SYSTEMS[name]())


def optimal_control(K):
    identity = sp.identity(K.shape[0])
    return sp.bmat([[1e-6 * identity, K], [K, -1e-2 * identity]])


@pytest.mark.parametrize("name", SYSTEMS)
def test_default_options(name):
    A = system(name)
    assert iterations(A, pcstrum.factorize(A), cycles=1) <= 8


@pytest.mark.parametrize("name", SYSTEMS)
def test_compression_is_tightened_until_it_serves(name):
    A = system(name)
    assert iterations(A, pcstrum.factorize(A, **COMPRESSED)) <= 90


@pytest.mark.parametrize(
    ("make", "rtol", "kind"),
    [
        (lambda: gallery.build("P3D", 12), 0.1, "acts like a scalar diffusion"),
        (lambda: system("anisotropy"), 0.05, "is not diagonally dominant"),
        (lambda: system("elasticity"), 0.1, "couples several fields"),
        (lambda: system("Stokes"), 0.2, "is a saddle point"),
        (lambda: gallery.build("M3D", 6), 0.04, "does not annihilate constants"),
        (lambda: gallery.build("H3D", 24), 0.1, "has damped waves"),
        (lambda: -1e150 * (gallery.build("P3D", 30) - 0.4 * sp.identity(30**3)), 0.008, "has undamped waves"),
    ],
)
def test_the_first_tolerance_suits_the_operator(make, rtol, kind):
    reason = pcstrum.factorize(make(), compression="scaled").stats.reasons[0]
    assert reason.startswith(f"rtol {rtol}:") and reason.endswith(kind)


@pytest.mark.parametrize("name", ["mixed Poisson", "Stokes"])
def test_uncompressed_saddle_points_in_single_precision(name):
    A = system(name)
    factors = pcstrum.factorize(A, compression="none", precision="single")
    assert factors.stats.symmetry == "symmetric" and iterations(A, factors, cycles=1) <= 8


def test_single_precision_is_dropped_without_a_trial_where_its_pivots_vanish():
    A = system("eddy currents")
    with mock.patch.object(diagnosis, "try_factors") as trial:
        factors = pcstrum.factorize(A)
    trial.assert_not_called()
    assert factors.stats.precision == "double" and "many pivots vanished" in factors.stats.reasons[-1]
    assert iterations(A, factors) == 1
    with pytest.warns(RuntimeWarning, match="the factors are weak"):
        assert pcstrum.factorize(A, precision="single").stats.precision == "single"


@pytest.mark.parametrize("options", [{"precision": "single"}, COMPRESSED], ids=["single", "compressed"])
@pytest.mark.parametrize("name", ["linear elements", "convection", "Helmholtz", "Stokes"])
def test_scaling_costs_no_iterations(name, options):
    A = system(name)
    plain = iterations(A, pcstrum.factorize(A, **options), 1e-8, right_hand_side(A))
    wild = sp.diags(10.0 ** np.random.default_rng(0).uniform(-30, 30, A.shape[0]))
    for scaled in (A * 1e150, A * 1e-150, wild @ A, wild @ A @ wild):
        assert (
            iterations(scaled, pcstrum.factorize(scaled, **options), 1e-8, right_hand_side(scaled))
            <= plain + 3
        )


@pytest.mark.parametrize("options", [{}, COMPRESSED], ids=["default", "compressed"])
@pytest.mark.filterwarnings("ignore:.*penalty rows")
@pytest.mark.parametrize("fix", ["none", "penalty", "identity rows", "multiplier"])
def test_ways_to_fix_the_constant_of_a_neumann_problem(fix, options):
    K = unstructured.diffusion(16, clamp=False)
    fixed = 1.0 * (np.arange(K.shape[0]) < 50)
    mean = sp.csr_array(np.ones((1, K.shape[0])) / K.shape[0])
    A = {
        "none": K,
        "penalty": K + sp.diags(1e30 * fixed),
        "identity rows": sp.diags(1e9 * (1 - fixed)) @ K + sp.diags(fixed),
        "multiplier": sp.bmat([[K, mean.T], [mean, None]]),
    }[fix]
    b = right_hand_side(K) if fix == "penalty" else right_hand_side(A)  # else only the penalty would count
    assert iterations(A, pcstrum.factorize(A, **options), 1e-8, b) <= 30
