"""Block low-rank fronts."""

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery

from support.convergence import iterations
from support.numerics import eps, error, every_dtype, oriented, random, wide
from support.systems import structured

every_structure = pytest.mark.parametrize("structure", ["general", "symmetric", "hermitian", "indefinite"])


def compressed(A, rtol, **options):
    factors = pcstrum.factorize(
        A, compression="blr", rtol=rtol, **{"min_separator": 30, "leaf_size": 48, **options}
    )
    assert factors.stats.compressed_fronts and factors.stats.factor_entries < factors.stats.exact_entries
    return factors


def smooth_kernel(size, dtype, structure):
    """One front of several stages, whose couplings are smooth away from the diagonal."""
    points = np.arange(size)
    distances = points[:, None] - points
    A = 1 / (1.0 + abs(distances)) ** 2 + 0.2 * np.eye(size)
    if structure == "general":
        A = A * (1 + 0.5 * np.sign(distances))
    if np.dtype(dtype).kind == "c":
        A = A * np.exp(0.1j * (abs(distances) if structure == "symmetric" else distances))
    if structure == "indefinite":
        A -= 6 * np.diag(points % 3 == 0)
    return A.astype(dtype)


@every_dtype
@every_structure
def test_error_follows_the_tolerance(dtype, structure):
    A, b = structured(gallery.build("P3D", 18), dtype, structure, dominance=0.85), random(18**3, dtype)
    errors, entries = [], []
    for rtol in [1e-2, 1e-4] + [1e-6] * (eps(dtype) < 1e-10):
        factors = compressed(A, rtol, precision="double" if eps(dtype) < 1e-10 else "single")
        errors.append(max(error(oriented(wide(A), t) @ factors.solve(b, t), b) for t in "NTH"))
        entries.append(factors.stats.factor_entries)
        assert rtol / 100 < errors[-1] < 2 * rtol
    assert entries == sorted(set(entries))


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("precision", ["half", "mixed"])
@every_structure
def test_stages_make_a_linear_operator_with_a_true_adjoint(dtype, precision, structure):
    A, block = smooth_kernel(1700, dtype, structure), random((1700, 5), dtype)
    factors = compressed(sp.csr_array(A), 1e-5, precision=precision)
    assert factors.stats.fronts == 1 and factors.stats.factor_entries < 0.45 * factors.stats.exact_entries
    for trans in "NTH":
        solved = factors.solve(block, trans)
        assert error(oriented(A, trans) @ solved, block) < 1e-4
        assert error(factors.solve(block @ np.arange(5.0), trans), solved @ np.arange(5.0)) < 1e-13
    x, y = block.T[:2]
    assert np.vdot(y, factors.solve(x)) == pytest.approx(np.vdot(factors.solve(y, "H"), x), rel=1e-11)


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("structure", ["general", "symmetric", "hermitian"])
@pytest.mark.parametrize("precision", ["half", "double"])
def test_pivots_are_delayed_from_stage_to_stage(dtype, structure, precision):
    """The first unknowns have their one large entry in the last stage."""
    A, early = smooth_kernel(1300, dtype, structure), np.arange(7)
    A[early] *= 1e-7
    A[:, early] *= 1e-7
    A[early, -1 - early] = A[-1 - early, early] = 1
    factors, b = (
        compressed(sp.csr_array(A), 1e-6, precision=precision, ordering="natural"),
        random(1300, dtype),
    )
    assert "pivots were delayed 21 times" in str(factors.stats) and factors.stats.replaced_pivots == 0
    for trans in "NTH":
        assert error(oriented(A, trans) @ factors.solve(b, trans), b) < (
            2e-4 if precision == "half" else 1e-5
        )


def test_pivots_are_delayed_from_front_to_front():
    pytest.importorskip("skfem")
    from support.unstructured import mixed_poisson

    A = mixed_poisson(12)
    factors = pcstrum.factorize(A, compression="blr", rtol=1e-4, min_separator=30, leaf_size=32)
    assert factors.stats.compressed_fronts and "pivots were delayed" in str(factors.stats)
    assert iterations(A, factors) <= 4


def test_single_precision_resolves_a_tolerance_below_the_root_of_its_epsilon():
    A, b = gallery.build("P3D", 20), random(20**3)
    single, double = (compressed(A, 1e-5, precision=name) for name in ("single", "double"))
    assert single.stats.factor_entries < 1.01 * double.stats.factor_entries
    assert error(A @ single.solve(b), b) < 1.5 * error(A @ double.solve(b), b)


@pytest.mark.parametrize("name", ["P3D", "C3D", "H3D"])
def test_result_is_the_same_on_any_number_of_threads(name):
    A = gallery.build(name, 28)
    b = random(A.shape[0], A.dtype)
    results = [compressed(A, 1e-3, threads=threads, precision="half").solve(b) for threads in (1, 2, 5)]
    assert np.array_equal(results[0], results[1]) and np.array_equal(results[0], results[2])


def test_the_defaults_save_much_and_converge_at_once():
    A = gallery.build("P3D", 50)
    factors = pcstrum.factorize(A)
    stats = factors.stats
    assert (stats.compression, stats.precision) == ("blr", "half") and iterations(A, factors) <= 4
    assert stats.factor_entries < 0.65 * stats.exact_entries and stats.flops < 0.4 * stats.exact_flops
