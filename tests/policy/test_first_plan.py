"""The automatic choices on systems that are not in the gallery.

These are too small for the defaults to compress, so most tests also ask for what the defaults choose
on larger ones: single precision, and compressed fronts at a tolerance that is left to the solver.
"""

from functools import cache
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery
from pcstrum._policy import choices, thresholds
from pcstrum._solver.checks import diagnosis

from support.convergence import iterations, preconditioned_solve, right_hand_side
from support.numerics import as_if_large, error
from support.systems import diffusion, shuffled_columns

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
def test_compression_that_is_asked_for_serves(name):
    A = system(name)
    assert iterations(A, pcstrum.factorize(A, **COMPRESSED)) <= 90


@pytest.mark.filterwarnings("ignore:.*factors are weak")
def test_compression_is_tightened_until_it_serves():
    b = right_hand_side(A := system("eddy currents"))
    tightened, loose = (pcstrum.factorize(A, **COMPRESSED, rtol=each) for each in (None, 0.05))
    assert tightened.stats.rtol < 0.05 and tightened.stats.compressed_fronts
    reached = [
        error(A @ preconditioned_solve(A, each, b, 1e-10, cycles=2)[0], b) for each in (tightened, loose)
    ]
    assert reached[0] < 1e-9 < 1e-8 < reached[1]


@pytest.mark.parametrize("kind", ["auto", "blr", "scaled"])
def test_a_looser_tolerance_costs_no_memory(kind):
    A = gallery.build("E3D", 16)
    stored = [pcstrum.factorize(A, compression=kind, rtol=10.0**-k).stats.factor_bytes for k in range(1, 9)]
    exact = pcstrum.factorize(A, compression="none").stats.factor_bytes
    assert stored == sorted(stored) and stored[-2] < exact


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_choices_for_large_systems(name):
    A = system(name)
    with as_if_large():
        assert iterations(A, pcstrum.factorize(A, leaf_size=32), cycles=1) <= 20


@pytest.mark.parametrize(
    ("make", "compression", "precision", "cause"),
    [
        (lambda: gallery.build("E3D", 8), "blr", "half", "the iterations restore the digits"),
        (lambda: diffusion(16, 1e6), "blr", "single", "times as stiff as what holds it"),
        (lambda: diffusion(16, 1e7), "blr", "mixed", "times as stiff as what holds it"),
        (lambda: system("eddy currents"), "none", "mixed", "pivots fall to"),
    ],
)
@pytest.mark.parametrize("unit", [1, -1e100])
def test_the_pilot_spares_a_second_factorization(make, compression, precision, cause, unit):
    A = unit * make()
    with as_if_large():
        stats = pcstrum.factorize(A).stats
    assert (stats.compression, stats.precision) == (compression, precision) and cause in stats.reasons[-1]
    assert "given up" not in str(stats) and "tightened" not in str(stats)


@pytest.mark.parametrize("thickness", [2e-3, 5e-3])
def test_a_thin_plate_is_factored_once_and_exactly(thickness):
    with as_if_large(compress=False), mock.patch.object(thresholds, "COMPRESSIBLE_INTENSITY", 0):
        stats = pcstrum.factorize(unstructured.thin_plate(24, thickness)).stats
    assert (stats.compression, stats.precision) == ("none", "mixed")
    assert all("pivots fall to" in reason for reason in stats.reasons)


@pytest.mark.parametrize("name", ["mixed Poisson", "Stokes"])
def test_uncompressed_saddle_points_in_single_precision(name):
    A = system(name)
    factors = pcstrum.factorize(A, compression="none", precision="single")
    assert factors.stats.symmetry == "symmetric" and iterations(A, factors, cycles=1) <= 8


def test_single_precision_is_dropped_without_a_trial_where_its_pivots_vanish():
    A = system("eddy currents")
    misled = mock.patch.object(choices, "needs_pilot", return_value=False)
    with misled, mock.patch.object(diagnosis, "try_factors") as trial:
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
