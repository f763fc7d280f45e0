"""Delayed, tiny and null pivots."""

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery

from support.convergence import iterations
from support.numerics import eps, error, every_dtype, oriented, random, wide
from support.systems import curl_curl, diffusion


def darcy(k, dtype=float, structure="symmetric"):
    """Fluxes and cell pressures. The pressures of every subdomain are fixed only by the fluxes around it."""
    step, one = sp.diags([-1.0, 1.0], [0, 1], (k, k + 1)), sp.identity(k)
    divergence = sp.csr_array(sp.hstack([sp.kron(step, one), sp.kron(one, step)]), dtype=dtype)
    if np.dtype(dtype).kind == "c":
        divergence = divergence @ sp.diags(np.exp(0.3j * random(divergence.shape[1])))
    mass = sp.diags(np.exp(random(divergence.shape[1]))) + abs(divergence.T) @ abs(divergence)
    gradient = {"symmetric": divergence.T, "hermitian": divergence.conj().T, "general": -2 * divergence.T}
    return sp.csr_array(sp.bmat([[mass, gradient[structure]], [divergence, None]]), dtype=dtype)


@every_dtype
@pytest.mark.parametrize("structure", ["general", "symmetric", "hermitian"])
def test_delayed_pivots_make_a_saddle_point_exact(dtype, structure):
    A = darcy(30, dtype, structure)
    factors = pcstrum.factorize(A, compression="none", threads=2)
    stats = factors.stats
    assert "pivots were delayed" in str(stats) and "refined" not in str(stats)
    assert (stats.replaced_pivots, stats.matching) == (0, "none")
    assert stats.exact_entries < stats.factor_entries < 1.5 * stats.exact_entries
    alone = pcstrum.factorize(A, compression="none", threads=1)
    for trans in "NTH":
        x = random((A.shape[0], 2), dtype)
        b = (oriented(wide(A), trans) @ x).astype(dtype)
        assert error(factors.solve(b, trans), x) < 1e4 * eps(dtype)
        assert np.array_equal(factors.solve(b, trans), alone.solve(b, trans))


@pytest.mark.parametrize("symmetry", ["symmetric", "general"])
def test_pivots_are_found_far_from_the_diagonal(symmetry):
    A = sp.csr_array(np.kron([[0, 1], [1, 0]], np.eye(150)) + 1e-9 * np.ones((300, 300)))
    factors = pcstrum.factorize(A, compression="none", symmetry=symmetry)
    x = random(300)
    assert error(factors.solve(A @ x), x) < 1e-13 and "added" not in str(factors.stats)
    assert factors.stats.replaced_pivots == 0


def test_pivoting_is_added_where_a_strong_diagonal_hid_the_need():
    """Every leading block of three is singular, though the whole is well conditioned."""
    A = sp.csr_array(sp.diags([-1.0, np.sqrt(2), -1.0], [-1, 0, 1], (1001, 1001)))
    A = sp.csr_array(sp.kron(A, sp.identity(3)) + sp.kron(sp.identity(1001), 1e-15 * np.ones((3, 3))))
    factors, x = pcstrum.factorize(A, compression="none", symmetry="symmetric"), random(3003)
    assert error(factors.solve(A @ x), x) < 1e-11
    assert factors.stats.reasons[0].startswith("threshold pivoting was added")


@pytest.mark.parametrize("precision", ["single", "double"])
def test_clusters_with_a_singular_block_are_postponed(precision):
    """Each unknown couples to the other field alone, so a cluster within one field has a zero block."""
    K = gallery.build("P3D", 10)
    A = sp.csr_array(sp.bmat([[None, K], [K, None]]))
    options = {"compression": "scaled", "rtol": 0.01, "min_separator": 40, "leaf_size": 8}
    factors = pcstrum.factorize(A, precision=precision, **options)
    assert factors.stats.compressed_fronts and iterations(A, factors) <= 12


def test_a_true_tiny_pivot_stays():
    A = sp.csr_array([[1 + 1e12, -1e12], [-1e12, 1 + 1e12]])
    factors = pcstrum.factorize(A)
    assert error(factors.solve(np.ones(2)), np.ones(2)) < 1e-3 and factors.stats.replaced_pivots == 0


SINGULAR = {
    "two free bodies and a held one": lambda: (
        sp.block_diag([diffusion(8, fixed=False), 0.1 * diffusion(7, 1e4, fixed=False), diffusion(6)]),
        2,
    ),
    "a free body with a stiff inclusion": lambda: (diffusion(9, 1e10, fixed=False), 1),
    "ungauged": lambda: (curl_curl(8), 8**3 - 1),
    "ungauged, with scaled equations": lambda: (sp.diags(np.exp(random(882))) @ curl_curl(7), 7**3 - 1),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_null_space_is_found_and_not_amplified(name):
    A, nullity = SINGULAR[name]()
    factors = pcstrum.factorize(sp.csr_array(A))
    assert f"null space of dimension {nullity}" in factors.stats.reasons[-1]
    for trans in "NT":
        b, other = (oriented(A, trans) @ random(A.shape[0], seed=seed) for seed in range(2))
        x = factors.solve(b, trans)
        assert error(oriented(A, trans) @ x, b) < 1e-11
        # Rounding errors in b would otherwise come back as null vectors of any size.
        assert error(factors.solve(b + other, trans) - factors.solve(other, trans), x) < 1e-4


def test_a_direct_solver_amplifies_a_null_vector_for_inverse_iteration():
    x = pcstrum.factorize(diffusion(8, fixed=False), compression="none").solve(random(512))
    assert error(x / x.mean(), np.ones(512)) < 1e-10
