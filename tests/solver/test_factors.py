"""`factorize` as its users meet it: reuse, automatic choices, bad input and failure."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

import pcstrum
from pcstrum import gallery
from pcstrum._policy import choices, thresholds
from pcstrum._solver import progress

from support.convergence import iterations
from support.numerics import error, random
from support.systems import SMALL_FRONTS, structured

CONVECTION, POISSON = gallery.build("C3D", 10), gallery.build("P3D", 24)
B = random(1000)


@pytest.mark.parametrize("compression", ["none", "randomized", "scaled"])
def test_refactor_reuses_the_analysis_for_the_same_pattern(compression):
    factors = pcstrum.factorize(
        structured(CONVECTION, float, "general"), compression=compression, **SMALL_FRONTS
    )
    for seed, dtype, structure in [
        (1, float, "general"),
        (2, complex, "hermitian"),
        (3, np.float32, "general"),
    ]:
        A = structured(CONVECTION, dtype, structure, seed)
        factors.refactor(A)
        assert factors.stats.analyses == 1
        assert np.array_equal(
            factors.solve(B), pcstrum.factorize(A, compression=compression, **SMALL_FRONTS).solve(B)
        )
    factors.refactor(gallery.build("P2D", 9))
    assert (factors.stats.analyses, factors.stats.rows) == (2, 81)


def test_refactor_keeps_a_matching_that_still_serves():
    A = CONVECTION[np.random.default_rng(0).permutation(1000)].tocsr()
    factors = pcstrum.factorize(A)
    A.data *= 1 + 0.1 * np.sin(np.arange(A.nnz))
    factors.refactor(A)
    assert factors.stats.analyses == 1 and error(A @ factors.solve(B), B) < 1e-12


def test_factors_neither_change_nor_need_the_callers_arrays():
    A, b = CONVECTION.copy(), B.copy()
    factors = pcstrum.factorize(A)
    factors.solve(b)
    assert (A != CONVECTION).nnz == 0 and np.array_equal(b, B)
    A.data[:], A.indices[:] = np.nan, 0
    assert error(CONVECTION @ factors.solve(b), b) < 1e-12


def test_vectors_of_any_type_and_layout():
    factors, block = pcstrum.factorize(CONVECTION), random((1000, 70), complex)
    for b in [block, np.ascontiguousarray(block), block.real[:, ::3], block[::-1, 0], list(range(1000))]:
        assert error(CONVECTION @ factors.solve(b), np.asarray(b)) < 1e-12
    assert factors.solve(np.zeros((1000, 0))).shape == (1000, 0)


def test_linear_operator_serves_scipy():
    M = pcstrum.factorize(CONVECTION, compression="scaled", **SMALL_FRONTS).aslinearoperator()
    x, info = spla.bicg(CONVECTION, B, M=M, maxiter=15, atol=0)
    assert info == 0 and error(CONVECTION @ x, B) < 2e-5


def test_defaults_follow_the_cost(monkeypatch):
    def chosen(A):
        stats = pcstrum.factorize(A).stats
        assert all(reason in str(stats) for reason in stats.reasons) and stats.reasons
        return stats.compression, stats.precision

    assert chosen(CONVECTION) == ("none", "double")
    monkeypatch.setattr(thresholds, "SMALL_FLOPS", 1e8)
    assert chosen(gallery.build("P2D", 300)) == ("none", "half")
    monkeypatch.setattr(thresholds, "COMPRESSIBLE_INTENSITY", 200)
    assert chosen(POISSON) == ("blr", "half")


def test_single_precision_is_given_up_when_it_cannot_serve(monkeypatch):
    monkeypatch.setattr(thresholds, "SMALL_FLOPS", 0)
    monkeypatch.setattr(choices, "needs_pilot", lambda *_: False)
    line = sp.diags([-1.0, 2, -1], [-1, 0, 1], (2000, 2000))
    stats = pcstrum.factorize(line @ line).stats
    assert stats.precision == "double" and "single precision was given up" in str(stats)


def test_weak_compression_is_tightened_and_the_choice_is_kept(monkeypatch):
    monkeypatch.setattr(choices, "acceptable_iterations", lambda *_: 8)
    A = POISSON - 0.3 * sp.identity(24**3)  # waves without absorption
    factors = pcstrum.factorize(A, compression="scaled", min_separator=40)
    assert "was tightened" in str(factors.stats) and iterations(A, factors) <= 10
    before = factors.stats
    factors.refactor(2 * A)
    assert (factors.stats.rtol, factors.stats.reasons) == (before.rtol, before.reasons)
    monkeypatch.undo()
    assert pcstrum.factorize(A, compression="scaled", min_separator=40, rtol=0.2).stats.rtol == 0.2


def test_null_space_does_not_cost_the_compression():
    A = POISSON - sp.diags(POISSON @ np.ones(24**3))
    factors = pcstrum.factorize(A, compression="scaled")
    assert factors.stats.compressed_fronts and "tightened" not in str(factors.stats)
    assert iterations(A, factors, b=A @ random(24**3)) <= 15


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_scale_does_not_change_the_iterations(scale):
    counts = [
        iterations(A, pcstrum.factorize(A, precision="single", **SMALL_FRONTS))
        for A in (CONVECTION, scale * CONVECTION)
    ]
    assert counts[0] == counts[1] < 20


@pytest.mark.parametrize(
    "A, options, message",
    [
        (sp.csr_array(np.ones((2, 3))), {}, "rectangular"),
        (sp.csr_array([[1.0, 1], [0, 0]]), {}, "structurally singular"),
        (sp.csr_array([[0.0, 1, 1], [1, 0, 0], [1, 0, 0]]), {}, "structurally singular"),
        (sp.csr_array([[np.nan]]), {}, "NaN"),
        (sp.csr_array([[np.inf]]), {}, "Inf"),
        (np.eye(2), {}, "sparse"),
        (CONVECTION, {"rtol": 2}, "rtol"),
        (CONVECTION, {"grid": (3, 3, 3)}, "grid"),
        (CONVECTION, {"ordering": "geometric"}, "grid"),
        (CONVECTION, {"symmetry": "symmetric"}, "neither symmetric nor Hermitian"),
        (-POISSON, {"symmetry": "positive_definite"}, "positive diagonal"),
    ],
)
def test_bad_input_is_named(A, options, message):
    with pytest.raises((ValueError, TypeError, np.linalg.LinAlgError), match=message):
        pcstrum.factorize(A, **options)


def test_refactor_takes_other_options_and_keeps_the_analysis():
    A, b = gallery.build("P3D", 14), random(14**3)
    factors = pcstrum.factorize(A, **SMALL_FRONTS)
    assert factors.stats.compressed_fronts > 0 and error(A @ factors.solve(b), b) > 1e-6
    factors.refactor(A, compression="none", threads=3)
    assert error(A @ factors.solve(b), b) < 1e-12
    assert (factors.stats.analyses, factors.stats.rtol, factors.stats.threads) == (1, None, 3)
    with pytest.raises(ValueError, match="neither symmetric"):
        factors.refactor(gallery.build("C3D", 14), symmetry="symmetric")
    factors.refactor(2 * A)
    assert error(2 * A @ factors.solve(b), b) < 1e-12
    factors.refactor(A, ordering="metis")
    assert (factors.stats.analyses, factors.stats.ordering) == (2, "metis")


@pytest.mark.parametrize("compression", ["randomized", "scaled"])
def test_root_blocks_tile_the_root(compression):
    stats = pcstrum.factorize(gallery.build("P3D", 16), compression=compression, **SMALL_FRONTS).stats
    blocks, root = stats.root_blocks, stats.levels[0]
    leaves = [
        b for b in blocks if not any(b.start <= o.start and o.stop <= b.stop and o != b for o in blocks)
    ]
    assert [0] + [b.stop for b in leaves] == [b.start for b in leaves] + [root.max_separator]
    assert max(b.rank for b in blocks) == root.max_rank
    assert sum(level.factor_bytes for level in stats.levels) == stats.factor_bytes < stats.peak_bytes


def test_refused_matrix_leaves_the_factors_as_they_were():
    factors = pcstrum.factorize(CONVECTION)
    for bad in [np.nan * CONVECTION, 0 * CONVECTION]:
        with pytest.raises((ValueError, np.linalg.LinAlgError)):
            factors.refactor(bad)
        assert error(CONVECTION @ factors.solve(B), B) < 1e-12
    with pytest.raises(ValueError, match=r"shape \(1000,\)"):
        factors.solve(np.ones(999))


def test_progress_bar_waits_and_then_finishes(capsys, monkeypatch):
    with progress.progress_bar(lambda: 0.5) as update:
        monkeypatch.setattr(progress, "_PATIENCE", 1e9)
        update()
        assert capsys.readouterr().err == ""
        monkeypatch.setattr(progress, "_PATIENCE", 0)
        update()
    assert [part[-4:].strip() for part in capsys.readouterr().err.rstrip().split("\r")[1:]] == ["50%", "100%"]
