"""Borders that are stored in half the bytes."""

import numpy as np
import pytest
import scipy.sparse as sp

import pcstrum
from pcstrum import gallery

from support.convergence import iterations
from support.numerics import as_if_large, error, oriented, random
from support.systems import diffusion, enclosed_flow, structured

POISSON = gallery.build("P3D", 14)


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("structure", ["general", "symmetric", "hermitian", "indefinite"])
def test_the_error_is_that_of_16_bits_and_the_operator_is_linear(dtype, structure):
    A, block = structured(POISSON, dtype, structure), random((14**3, 19), dtype)
    half, single = (pcstrum.factorize(A, compression="none", precision=name) for name in ("half", "single"))
    for trans in "NTH":
        x = half.solve(block, trans)
        assert 1e-6 < error(oriented(A, trans) @ x, block) < 5e-5
        assert error(half.solve(block @ np.arange(19.0), trans), x @ np.arange(19.0)) < 1e-13
    assert half.stats.precision == "half" and half.stats.factor_entries == single.stats.factor_entries
    assert 0.5 < half.stats.factor_bytes / single.stats.factor_bytes < 0.7


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("structure", ["general", "symmetric", "hermitian", "indefinite"])
def test_mixed_precision_has_the_error_and_nearly_the_size_of_single(dtype, structure):
    A, b = structured(POISSON, dtype, structure), random(14**3, dtype)
    mixed, double = (pcstrum.factorize(A, compression="none", precision=name) for name in ("mixed", "double"))
    assert all(1e-10 < error(oriented(A, trans) @ mixed.solve(b, trans), b) < 1e-7 for trans in "NTH")
    assert (
        mixed.stats.precision == "mixed" and 0.5 < mixed.stats.factor_bytes / double.stats.factor_bytes < 0.7
    )


@pytest.mark.filterwarnings("ignore:.*factors are weak")
def test_mixed_precision_keeps_a_soft_mode_that_single_loses():
    A, b = diffusion(12, 1e9), np.ones(12**3)
    mixed, single, double = (
        pcstrum.factorize(A, compression="none", precision=name).solve(b)
        for name in ("mixed", "single", "double")
    )
    assert error(mixed, double) < 1e-3 and error(single, double) > 0.05


def test_delayed_pivots_reach_the_parent_unrounded():
    A = enclosed_flow(40)[0].tocsr()[:-1, :-1]
    factors = pcstrum.factorize(A, compression="none", precision="half")
    assert "pivots were delayed" in str(factors.stats) and iterations(A, factors, 1e-10) <= 6


def test_compressed_factors_need_no_more_iterations_in_less_memory():
    A = gallery.build("P3D", 36)
    half, single = (pcstrum.factorize(A, rtol=0.1, precision=name, threads=1) for name in ("half", "single"))
    assert iterations(A, half) == iterations(A, single)
    assert half.stats.peak_bytes < 0.85 * single.stats.peak_bytes


def test_a_definite_matrix_keeps_definite_factors():
    A = gallery.build("E3D", 5)
    inverse = pcstrum.factorize(A, compression="none", precision="half").solve(np.eye(A.shape[0]))
    assert error(inverse, inverse.T) < 1e-12 and np.linalg.eigvalsh(inverse)[0] > 0


@pytest.mark.filterwarnings("ignore:.*penalty rows")
def test_the_default_takes_it_only_without_penalty_rows():
    penalized = diffusion(12) + sp.diags(1e30 * (np.arange(12**3) < 144))
    with as_if_large(compress=False):
        assert pcstrum.factorize(POISSON).stats.precision == "half"
        assert pcstrum.factorize(penalized).stats.precision == "single"
        factors = pcstrum.factorize(diffusion(12))
        factors.refactor(penalized)
    assert (factors.stats.precision, factors.stats.analyses) == ("single", 1)
    with pytest.warns(RuntimeWarning, match="precision is half"):
        pcstrum.factorize(penalized, precision="half")
