"""Make a matrix with an attached null space nonsingular, without changing what it solves.

Let the columns of V be null vectors of both A and A^T (or A^H), and let E select k unknowns such that E^T V
is nonsingular. For b in the range of A, multiplying (A + E S E^T) x = b by V^T gives E^T x = 0 for every
nonsingular diagonal S, hence A x = b. PETSc then projects V out of x.

A vector that only A annihilates does not tell where to pin: the left null vector may vanish there, as it all
but does downstream in a flow. Such a matrix is factored as it is, and the solver finds both null spaces.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from pcstrum._runtime.threads import sequential_blas
from pcstrum._solver.checks.operator import product_with
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.reducible.editing import with_diagonal_added


def pinned(pc: PETSc.PC, matrix: Matrix) -> tuple[Matrix, tuple[int, int]]:
    """A + E S E^T for the attached vectors that A, which may be a shifted operator, annihilates. With it come
    the counts of the negative and of the other entries in S, whose signs the zero eigenvalues take.
    """
    vectors = _annihilated(matrix, _attached_vectors(pc, matrix))
    if not vectors:
        return matrix, (0, 0)
    with sequential_blas:
        sequential_blas.reserve(1)
        unknowns = _unknowns_to_pin(np.array(vectors), matrix)
    springs = _springs(matrix, unknowns)
    negative = int(matrix.partition.ranks.sum(np.count_nonzero(springs.real < 0)))
    return with_diagonal_added(matrix, springs), (negative, len(vectors) - negative)


def _attached_vectors(pc: PETSc.PC, matrix: Matrix) -> list[np.ndarray]:
    for mat in pc.getOperators():
        space, (own, size) = mat.getNullSpace(), mat.getSizes()[1]
        if space and size:
            constant = [np.full(own, size**-0.5, matrix.dtype)] if space.hasConstant() else []
            return constant + [vector.array_r.copy() for vector in space.getVecs()]
    return []


def _annihilated(matrix: Matrix, vectors: list[np.ndarray]) -> list[np.ndarray]:
    """From both sides. An unknown that occurs in no equation must be pinned in any case."""
    if not vectors:
        return []
    block = np.column_stack(vectors)
    times, moduli_times = product_with(matrix, 1), product_with(matrix.moduli(), 1)

    def largest(product: np.ndarray) -> np.ndarray:
        return matrix.partition.ranks.max(abs(product).max(axis=0, initial=0))

    def cancels(product: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return (largest(product) <= np.finfo(matrix.dtype).eps ** 0.75 * sizes) & (sizes < np.inf)

    sizes, left_sizes = (largest(moduli_times(abs(block), side)) for side in (0, 1))
    on_the_left = cancels(times(block, 1), left_sizes) | cancels(times(block.conj(), 1), left_sizes)
    flags = cancels(times(block, 0), sizes) & (on_the_left | (sizes == 0))
    return [vector for vector, flag in zip(vectors, flags) if flag]


def _unknowns_to_pin(vectors: np.ndarray, matrix: Matrix) -> list[int]:
    """This rank's: each offers its best by pivoted QR, and a second QR chooses among the offers."""

    def best(columns: np.ndarray) -> np.ndarray:
        if columns.size == 0:
            return np.empty(0, int)
        return scipy.linalg.qr(columns, mode="r", pivoting=True)[1][: len(vectors)]

    ranks, offered = matrix.partition.ranks, best(vectors)
    offers = ranks.listed(vectors[:, offered])
    chosen = ranks.broadcast(best(np.hstack(offers))) - sum(each.shape[1] for each in offers[: ranks.rank])
    return [offered[k] for k in chosen if 0 <= k < len(offered)]


def _springs(matrix: Matrix, unknowns: list[int]) -> np.ndarray:
    """The diagonal of E S E^T. Its entries have the size and sign of the unknowns' pivots, which keeps a
    definite matrix definite. That of a constraint, whose diagonal is zero, comes from eliminating its
    neighbours.
    """
    partition, times, diagonal = matrix.partition, product_with(matrix, 1), matrix.diagonal
    springs = np.zeros(matrix.size, matrix.dtype)
    for name in np.concatenate(partition.ranks.listed(partition.first + np.array(unknowns, int))):
        own = partition.first + np.arange(matrix.size) == name
        column, row = (times(own.astype(matrix.dtype), side) for side in (0, 1))
        coupled = np.flatnonzero((row != 0) & (diagonal != 0))
        fill = -partition.ranks.sum(np.sum(row[coupled] / diagonal[coupled] * column[coupled]))
        otherwise = partition.ranks.max(abs(row).max(initial=0)) or 1
        springs[own] = np.where(abs(diagonal[own]) > 1e-6 * abs(fill), diagonal[own], fill or otherwise)
    return springs
