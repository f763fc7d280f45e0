"""One cluster of a scaled front: its change of basis, and that basis in a solve."""

import numpy as np
import pytest

from pcstrum._fronts.numeric import SYMMETRIES
from pcstrum._fronts.scaled.kernels import LoneCluster

from support.numerics import eps, error, every_dtype, random, wide

SIZE, OTHERS, STRONG = 24, 150, 5
every_structure = pytest.mark.parametrize("structure", ["general", "symmetric", "hermitian", "indefinite"])


class Strips:
    """A diagonal block D with couplings below and beside it, of which STRONG directions are not `weak`."""

    def __init__(self, dtype, structure, weak=1e-3):
        is_complex = np.dtype(dtype).kind == "c"
        self.symmetry = "symmetric" if structure != "general" else "general"
        if is_complex and structure in ("hermitian", "indefinite"):
            self.symmetry = "hermitian"
        star = np.conj if self.symmetry == "hermitian" else np.asarray
        noise = 0.1 * random((SIZE, SIZE), dtype)
        signs = np.where((np.arange(SIZE) % 3 == 0) & (structure == "indefinite"), -1, 1)
        self.D = (noise + (0 if structure == "general" else star(noise.T)) + np.diag(4.0 * signs)).astype(
            dtype
        )

        def couplings(seed):
            strong = random((OTHERS, STRONG), dtype, seed) @ random((STRONG, SIZE), dtype, seed + 1)
            return ((0.2 * strong + weak * random((OTHERS, SIZE), dtype, seed + 2)) / OTHERS**0.5).astype(
                dtype
            )

        self.below = couplings(1)
        self.beside = couplings(4) if structure == "general" else star(self.below)  # transposed

    def compress(self, tolerance, near_null=None):
        near_null = np.zeros((SIZE, 0)) if near_null is None else near_null
        strips = np.vstack([self.D, self.below]), np.vstack([self.D.T, self.beside])
        return LoneCluster(strips, SYMMETRIES.index(self.symmetry), tolerance, near_null.astype(self.D.dtype))


@every_dtype
@every_structure
def test_the_diagonal_block_becomes_its_signs(dtype, structure):
    strips = Strips(dtype, structure)
    cluster = strips.compress(0.02)
    z0, z1 = map(wide, cluster.z)
    assert not cluster.postponed and error(z0 @ strips.D @ z1.T, np.diag(cluster.signs)) < 50 * eps(dtype)
    assert np.count_nonzero(cluster.signs < 0) == (SIZE // 3 if structure == "indefinite" else 0)


@every_dtype
@every_structure
def test_only_weak_directions_are_dropped_and_few_are_kept(dtype, structure):
    strips, tolerance = Strips(dtype, structure), 0.02
    cluster = strips.compress(tolerance)
    z0, z1 = map(wide, cluster.z)
    squares = (abs(strips.below @ z1.T) ** 2 + abs(strips.beside @ z0.T) ** 2).sum(axis=0) / 2
    assert squares[cluster.kept :].max() <= tolerance**2 < squares[: cluster.kept].min()
    # Rows and columns, the two signs, or real and imaginary parts each need their own directions.
    is_definite = structure == "hermitian" or structure == "symmetric" and np.dtype(dtype).kind == "f"
    assert cluster.kept == STRONG if is_definite else STRONG < cluster.kept <= 2 * STRONG


def test_the_tolerance_sets_how_much_is_kept():
    strips = Strips(np.float64, "symmetric")
    assert [strips.compress(tolerance).kept for tolerance in (10, 0.02, 1e-6)] == [0, STRONG, SIZE]


@every_dtype
@every_structure
def test_a_near_null_vector_stays_in_the_kept_directions(dtype, structure):
    strips, vector = Strips(dtype, structure), np.ones((SIZE, 1))

    def in_new_basis(cluster):
        return np.linalg.solve(wide(cluster.z[1]).T, vector)

    def dropped_share(cluster):
        return np.linalg.norm(in_new_basis(cluster)[cluster.kept :]) / np.linalg.norm(in_new_basis(cluster))

    plain, told = strips.compress(0.02), strips.compress(0.02, vector)
    assert dropped_share(told) < 0.03 and dropped_share(plain) > 0.3 and told.kept <= plain.kept + 2
    assert error(told.kept_near_null, in_new_basis(told)[: told.kept]) < 100 * eps(dtype)


@pytest.mark.parametrize("structure", ["general", "symmetric"])
def test_a_nearly_singular_block_is_postponed(structure):
    strips, vector = Strips(np.float64, structure), random((SIZE, 1))
    eigenvalues = np.linalg.eigvals(strips.D)
    strips.D -= (eigenvalues[eigenvalues.imag == 0].real.min() - 1e-10) * np.eye(SIZE)
    cluster = strips.compress(0.02, vector)
    assert cluster.postponed and cluster.kept == SIZE and np.array_equal(cluster.z[0], np.eye(SIZE))
    assert np.array_equal(cluster.kept_near_null, vector)


def test_couplings_that_cancel_under_the_scaling_are_measured_in_single_precision():
    """D is soft in a direction in which the couplings vanish too, so a plain Gram matrix is all noise."""
    strips, tolerance = Strips(np.float32, "symmetric", weak=1e-4), 3e-3
    soft = random((SIZE, 1), seed=9)
    squeeze = np.eye(SIZE) - (1 - 2e-3) * soft @ soft.T / (soft.T @ soft)
    strips.D = (squeeze @ strips.D @ squeeze).astype(np.float32)
    strips.below = strips.beside = (strips.below @ squeeze).astype(np.float32)
    cluster = strips.compress(tolerance)
    dropped = wide(strips.below) @ wide(cluster.z[1])[cluster.kept :].T
    assert cluster.kept == STRONG and np.linalg.norm(dropped, axis=0).max() <= tolerance


@every_dtype
@pytest.mark.parametrize("structure", ["general", "indefinite"])
@pytest.mark.parametrize("side", [0, 1])
def test_the_two_sweeps_invert_a_block_that_is_dropped_whole(dtype, structure, side):
    strips = Strips(dtype, structure)
    cluster, b = strips.compress(100), wide(random((SIZE, 3), dtype, order="C"))
    between = np.conj if strips.symmetry == "hermitian" else np.asarray  # as the solve does
    side *= structure == "general"
    x = between(cluster.sweep(between(cluster.sweep(b, side, True)), side, False))
    assert cluster.kept == 0 and error((strips.D.T if side else strips.D) @ x, b) < 50 * eps(dtype)
