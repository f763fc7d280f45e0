"""Both kinds of compressed front."""

import numpy as np
import pytest

import pcstrum
from pcstrum import gallery

from support.convergence import iterations
from support.numerics import eps, error, every_dtype, oriented, random, wide
from support.systems import structured

both_kinds = pytest.mark.parametrize("compression", ["randomized", "scaled"])
POISSON = gallery.build("P3D", 16)


def compressed(A, compression, rtol, side=16, **options):
    options = {"min_separator": 30, "leaf_size": 32, "grid": (side,) * 3, **options}
    factors = pcstrum.factorize(A, compression=compression, rtol=rtol, **options)
    assert factors.stats.compressed_fronts > 0 and factors.stats.compression == compression
    return factors


@every_dtype
@both_kinds
@pytest.mark.parametrize("structure", ["general", "symmetric", "hermitian", "indefinite"])
def test_error_follows_the_tolerance(dtype, compression, structure):
    A, b = structured(POISSON, dtype, structure, dominance=0.85), random(16**3, dtype)
    errors, ranks = [], []
    for rtol in [0.1, 3e-3] + ([1e-5] if eps(dtype) < 1e-10 else []):
        factors = compressed(A, compression, rtol)
        errors.append(max(error(oriented(wide(A), t) @ factors.solve(b, t), b) for t in "NTH"))
        ranks.append(factors.stats.max_rank)
        assert errors[-1] < 5 * rtol
    assert errors == sorted(errors, reverse=True) and errors[0] > 1e-4 and ranks[0] < ranks[-1]


@both_kinds
@pytest.mark.parametrize("structure", ["general", "symmetric", "indefinite"])
def test_single_precision_factors_are_a_linear_operator_with_a_true_adjoint(compression, structure):
    A = structured(POISSON, np.complex128, structure, dominance=0.7)
    factors = compressed(A, compression, 0.2, precision="single")
    x, y = random((16**3, 2), A.dtype).T
    assert error(factors.solve(x + 0.3j * y), factors.solve(x) + 0.3j * factors.solve(y)) < 1e-13
    assert np.vdot(y, factors.solve(x)) == pytest.approx(np.vdot(factors.solve(y, "H"), x), rel=1e-11)
    block = random((16**3, 37), A.dtype)
    assert error(factors.solve(block)[:, 33], factors.solve(block[:, 33])) < 1e-13


@both_kinds
@pytest.mark.parametrize("name", ["P3D", "C3D", "H3D"])
def test_result_is_the_same_on_any_number_of_threads(compression, name):
    A = gallery.build(name, 20)
    b = random(A.shape[0], A.dtype)
    results = [compressed(A, compression, 0.3, 20, threads=n, seed=5).solve(b) for n in (1, 2, 5)]
    assert np.array_equal(results[0], results[1]) and np.array_equal(results[0], results[2])


def test_the_papers_setting_saves_much_and_converges():
    A = gallery.build("P3D", 40)
    factors = pcstrum.factorize(A, compression="randomized", rtol=0.9, switch_level=5, grid=(40, 40, 40))
    stats = factors.stats
    assert stats.compressed_fronts == 31 and stats.symmetry == "general"
    assert stats.factor_entries < 0.5 * stats.exact_entries and stats.flops < 0.4 * stats.exact_flops
    assert iterations(A, factors) <= 40


def test_scaled_fronts_save_much_and_converge():
    A = gallery.build("P3D", 40)
    factors = pcstrum.factorize(A, compression="scaled", rtol=0.2)
    assert factors.stats.factor_entries < 0.55 * factors.stats.exact_entries
    assert iterations(A, factors) <= 16


@pytest.mark.parametrize(
    "options",
    [
        {"samples": 1, "sample_increment": 5},
        {"distribution": "uniform"},
        {"power_iterations": 1},
        {"seed": 9},
        {"ordering": "metis", "grid": None},
    ],
)
def test_sampling_options_change_the_result_but_not_its_quality(options):
    b = random(16**3)
    usual, other = (compressed(POISSON, "randomized", 1e-3, **o).solve(b) for o in ({}, options))
    assert not np.array_equal(usual, other)
    assert error(POISSON @ other, b) < 0.02


@both_kinds
def test_absolute_tolerance_cuts_the_ranks(compression):
    ranks = [compressed(POISSON, compression, 1e-4, atol=atol).stats.max_rank for atol in (0, 0.1)]
    assert ranks[1] < 0.7 * ranks[0]


def test_switch_level_and_min_separator_select_the_fronts():
    def counts(**options):
        levels = compressed(POISSON, "randomized", 0.5, **options).stats.levels
        return [level.compressed_fronts for level in levels[:4]]

    assert counts(switch_level=3, min_separator=1) == [1, 2, 4, 0]
    assert counts(min_separator=200) == [1, 0, 0, 0]
    assert counts(switch_level=1, min_separator=30) == [1, 0, 0, 0]
    assert pcstrum.factorize(POISSON, compression="randomized", switch_level=0).stats.compressed_fronts == 0


@pytest.mark.parametrize("rtol", [0.99, 0.3])
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_definite_matrix_gives_a_definite_preconditioner(rtol, dtype):
    A = gallery.build("E3D", 6).astype(dtype)
    if dtype is np.complex128:
        phases = np.exp(1j * np.arange(A.shape[0]))
        A = A.multiply(np.outer(phases, phases.conj())).tocsr()
    inverse = compressed(A, "scaled", rtol, grid=None, precision="single", leaf_size=16).solve(
        np.eye(A.shape[0])
    )
    assert error(inverse, inverse.conj().T) < 1e-12
    assert np.linalg.eigvalsh(inverse)[0] > 0


def test_scaled_fronts_keep_constants_nearly_exact():
    ones, signs = np.ones(16**3), np.sign(random(16**3))
    flipped = POISSON.multiply(signs[:, None]).multiply(signs).tocsr()  # the same matrix, with nothing to see
    plain = error(compressed(flipped, "scaled", 0.3).solve(flipped @ signs), signs)
    assert error(compressed(POISSON, "scaled", 0.3).solve(POISSON @ ones), ones) < plain / 3
