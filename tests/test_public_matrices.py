"""The public Matrix Market files have the outcomes that their README lists."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import pcstrum

from support.convergence import iterations, preconditioned_solve, right_hand_side
from support.random_matrices import FULL_STRUCTURAL_RANK

REFUSED = {
    "zenios": (np.linalg.LinAlgError, "structurally singular"),
    "lp_e226": (ValueError, "rectangular"),
}
NUMERICALLY_SINGULAR = "reorientation_1"
SOLVABLE = [name for name in FULL_STRUCTURAL_RANK if name != NUMERICALLY_SINGULAR]


def read(shared, name):
    return sp.csr_array(scipy.io.mmread(shared / "matrices" / f"{name}.mtx.gz"))


def test_no_matrix_market_file_is_left_out(shared):
    names = {path.name.removesuffix(".mtx.gz") for path in (shared / "matrices").glob("*.mtx.gz")}
    assert names <= {*SOLVABLE, *REFUSED, NUMERICALLY_SINGULAR}


@pytest.mark.parametrize("symmetry", ["auto", "general"])
@pytest.mark.parametrize("name", SOLVABLE)
def test_solved(shared, name, symmetry):
    """In one cycle, since PETSc's GMRES believes its own residual and would not restart."""
    A = read(shared, name)
    assert iterations(A, pcstrum.factorize(A, symmetry=symmetry), 1e-10, right_hand_side(A), cycles=1) <= 5


@pytest.mark.parametrize(("kind", "leaf_size"), [("randomized", 16), ("scaled", 4)])
@pytest.mark.parametrize("name", SOLVABLE)
def test_solved_with_compressed_fronts(shared, name, kind, leaf_size):
    A = read(shared, name)
    levels = pcstrum.factorize(A, compression="none").stats.levels
    smallest = max(level.max_separator for level in levels) // 2
    factors = pcstrum.factorize(A, compression=kind, rtol=1e-6, min_separator=smallest, leaf_size=leaf_size)
    assert iterations(A, factors, 1e-10, right_hand_side(A)) <= 30
    assert factors.stats.compressed_fronts > 0


def test_solved_with_block_low_rank_fronts(shared):
    """A front stays dense if it would not gain, as those of the smallest files do."""
    compressed = []
    for name in SOLVABLE:
        A = read(shared, name)
        factors = pcstrum.factorize(A, compression="blr", min_separator=4, leaf_size=8)
        assert iterations(A, factors, 1e-10, right_hand_side(A)) <= 30, name
        compressed.append(any(level.max_rank > 0 for level in factors.stats.levels))
    assert sum(compressed) > len(SOLVABLE) / 2, compressed


@pytest.mark.parametrize("seed", range(3))
def test_a_randomized_front_with_a_singular_pivot_block_is_merged(shared, seed):
    A = read(shared, "tuma2")
    options = {"compression": "randomized", "rtol": 1e-6, "min_separator": 31, "leaf_size": 16}
    factors = pcstrum.factorize(A, seed=seed, **options)
    assert factors.stats.replaced_pivots == 0 and iterations(A, factors, 1e-10, right_hand_side(A)) <= 3


@pytest.mark.parametrize("kind", ["auto", "none", "blr", "randomized", "scaled"])
@pytest.mark.parametrize("name", REFUSED)
def test_refused_with_the_cause(shared, name, kind):
    error, cause = REFUSED[name]
    with pytest.raises(error, match=cause):
        pcstrum.factorize(read(shared, name), compression=kind)


def test_numerically_singular(shared):
    A = read(shared, NUMERICALLY_SINGULAR)
    try:
        factors = pcstrum.factorize(A)
    except np.linalg.LinAlgError as error:
        assert "singular" in str(error)
        return
    b = right_hand_side(A)
    x, _ = preconditioned_solve(A, factors, b, 1e-10, cycles=4)
    assert abs(b - A @ x).max() <= 1e-10 * (abs(A).sum(axis=1).max() * abs(x).max() + abs(b).max())
