"""Factors without compression solve to the precision of the matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import pcstrum
from pcstrum import gallery

from support.numerics import DTYPES, eps, error, every_dtype, oriented, random, wide
from support.systems import arrow, structured

STRUCTURES = ["general", "symmetric", "hermitian", "indefinite"]


def check_solves(A, factors, tolerance):
    for trans in "NTH":
        for shape in [A.shape[0], (A.shape[0], 3)]:
            b = random(shape, A.dtype)
            x = factors.solve(b, trans)
            assert x.dtype == A.dtype and x.shape == b.shape
            assert error(oriented(wide(A), trans) @ x, b) <= tolerance


@every_dtype
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("ordering", ["auto", "metis", "geometric", "natural"])
def test_grid_problem(dtype, structure, ordering):
    A = structured(gallery.build("P3D", 7), dtype, structure)
    factors = pcstrum.factorize(A, compression="none", ordering=ordering, grid=(7, 7, 7))
    check_solves(A, factors, 300 * eps(dtype))
    is_complex = np.dtype(dtype).kind == "c"
    expected = "hermitian" if is_complex and structure in ("hermitian", "indefinite") else "symmetric"
    assert factors.stats.symmetry == ("general" if structure == "general" else expected)
    assert factors.stats.factor_entries == factors.stats.exact_entries
    assert factors.stats.factor_bytes == factors.stats.factor_entries * A.dtype.itemsize


@pytest.mark.parametrize("structure", STRUCTURES)
def test_fronts_of_many_tiles(structure):
    A = structured(gallery.build("P3D", 22), np.complex64, structure)
    check_solves(A, pcstrum.factorize(A, compression="none", grid=(22, 22, 22), threads=3), 1e-4)


@settings(max_examples=150)
@given(
    size=st.integers(1, 120),
    per_row=st.floats(0, 6),
    seed=st.integers(0, 10**6),
    dtype=st.sampled_from(DTYPES),
    structure=st.sampled_from(STRUCTURES),
    shuffled=st.booleans(),
    options=st.sampled_from(
        [
            {"compression": "none"},
            {"compression": "none", "ordering": "natural", "threads": 3},
            {"compression": "none", "matching": "product"},
            {"compression": "randomized", "rtol": 0, "min_separator": 2, "leaf_size": 4, "samples": 3},
            {"compression": "scaled", "rtol": 0, "min_separator": 2, "leaf_size": 4, "threads": 2},
        ]
    ),
)
def test_random_pattern(size, per_row, seed, dtype, structure, shuffled, options):
    rng = np.random.default_rng(seed)
    A = structured(sp.random(size, size, min(per_row / size, 1), random_state=rng), dtype, structure, seed)
    if shuffled:
        A = A[rng.permutation(size)]
    check_solves(A, pcstrum.factorize(A, **options), eps(dtype) ** 0.5)


def test_flops_are_counted_as_the_formula_says():
    for symmetry, slack in [("general", 0.02), ("symmetric", 0.25)]:  # small triangles are done as squares
        stats = pcstrum.factorize(gallery.build("P3D", 20), compression="none", symmetry=symmetry).stats
        assert stats.flops == pytest.approx(stats.exact_flops, rel=slack)
        assert sum(level.flops for level in stats.levels) == stats.flops


def test_symmetry_halves_storage_and_work():
    A = gallery.build("H3D", 17)
    half, full = (pcstrum.factorize(A, compression="none", symmetry=s).stats for s in ("auto", "general"))
    assert half.factor_entries < 0.52 * full.factor_entries and half.flops < 0.6 * full.flops


@pytest.mark.parametrize(
    "A",
    [
        sp.csr_array((0, 0)),
        sp.csr_array([[-3.0]]),
        sp.diags(np.arange(1.0, 3000)),
        sp.block_diag([gallery.build("C2D", 9), gallery.build("P2D", 4), [[2.0]]]),
        sp.csr_array(([1.0, 0.0, 0.0, 2.0], [0, 1, 0, 1], [0, 2, 4])),
        sp.csr_array([[0.0, 1], [1, 0]]),
        sp.csr_array(np.triu(np.ones((40, 40)))),
        arrow(3000),
    ],
    ids=["empty", "scalar", "diagonal", "disconnected", "zeros", "exchange", "triangular", "dense row"],
)
@pytest.mark.parametrize("options", [{}, {"compression": "randomized", "switch_level": 3, "rtol": 1e-14}])
def test_unusual_shapes(A, options):
    check_solves(A, pcstrum.factorize(A, threads=2, **options), 1e-11)


def test_tree_a_million_deep():
    A = sp.diags([-1.0, 4, -2], [-1, 0, 1], (10**6, 10**6), format="csr")
    b = random(10**6)
    assert error(A @ pcstrum.factorize(A, compression="none", ordering="natural").solve(b), b) < 1e-14


def test_tiny_pivots_are_replaced_and_counted():
    A = sp.block_diag([np.ones((2, 2))] * 3, format="csr")
    factors = pcstrum.factorize(A, compression="none", symmetry="general", matching="none")
    assert factors.stats.replaced_pivots == 3
    assert error(A @ factors.solve(np.ones(6)), np.ones(6)) < 1e-7


def test_matching_is_used_only_where_it_is_needed():
    A = gallery.build("C2D", 12)
    shuffled = A[np.random.default_rng(0).permutation(144)]
    assert [pcstrum.factorize(M).stats.matching for M in (A, shuffled)] == ["none", "product"]
    assert pcstrum.factorize(gallery.build("S3D", 3)).stats.symmetry == "symmetric"
