"""Make a matrix with an attached null space nonsingular, without changing what it solves.

Let the columns of V be null vectors of both A and A^T (or A^H), and let E select k unknowns such that E^T V
is nonsingular. For b in the range of A, multiplying (A + E S E^T) x = b by V^T gives E^T x = 0 for every
nonsingular diagonal S, hence A x = b. PETSc then projects V out of x.

A vector that only A annihilates does not tell where to pin: the left null vector may vanish there, as it all
but does downstream in a flow. Such a matrix is factored as it is, and the solver finds both null spaces.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from petsc4py import PETSc

from pcstrum._solver.matrix import Matrix


def pinned(pc: PETSc.PC, matrix: Matrix) -> tuple[Matrix, int]:
    """A + E S E^T, and k: the attached vectors that A, which may be a shifted operator, annihilates."""
    partition = matrix.partition
    vectors = _annihilated(matrix, _attached_vectors(pc, matrix))
    if not vectors:
        return matrix, 0
    csr, own = matrix.scipy(), range(matrix.size)[partition.own]
    diagonal, springs = csr.diagonal(), np.zeros(len(own), matrix.dtype)
    for unknown in _unknowns_to_pin(np.array(vectors), matrix):
        springs[unknown] = _spring(csr, diagonal, own[unknown])
    return _with_diagonal_added(matrix, partition.extended(springs)), len(vectors)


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
    partition, block = matrix.partition, matrix.partition.extended(np.column_stack(vectors))
    csr, moduli = matrix.scipy(), replace(matrix, data=abs(matrix.data)).scipy()

    def largest(product: np.ndarray) -> np.ndarray:
        return partition.ranks.max(abs(product[partition.own]).max(axis=0, initial=0))

    def cancels(product: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return (largest(product) <= np.finfo(matrix.dtype).eps ** 0.75 * sizes) & (sizes < np.inf)

    sizes, left_sizes = largest(moduli @ abs(block)), largest(moduli.T @ abs(block))
    on_the_left = cancels(csr.T @ block, left_sizes) | cancels(csr.T @ block.conj(), left_sizes)
    flags = cancels(csr @ block, sizes) & (on_the_left | (sizes == 0))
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


def _spring(csr: sp.csr_array, diagonal: np.ndarray, unknown: int) -> complex:
    """An entry of S with the size and sign of the unknown's pivot, which keeps a definite matrix definite.

    That of a constraint, whose diagonal is zero, comes from eliminating its neighbours.
    """
    row, column = csr[[unknown]].toarray().ravel(), csr[:, [unknown]].toarray().ravel()
    coupled = np.flatnonzero((row != 0) & (diagonal != 0))
    fill = -np.sum(row[coupled] / diagonal[coupled] * column[coupled])
    return diagonal[unknown] if abs(diagonal[unknown]) > 1e-6 * abs(fill) else fill or abs(row).max() or 1


def _with_diagonal_added(matrix: Matrix, diagonal: np.ndarray) -> Matrix:
    """Explicit zeros stay, so that the pattern does not depend on the values."""
    indptr, indices, data = matrix.indptr.copy(), matrix.indices, matrix.data.copy()
    for row in np.flatnonzero(diagonal):
        at = indptr[row] + np.searchsorted(indices[indptr[row] : indptr[row + 1]], row)
        if at == indptr[row + 1] or indices[at] != row:
            indices, data = np.insert(indices, at, row), np.insert(data, at, 0)
            indptr[row + 1 :] += 1
        data[at] += diagonal[row]
    return Matrix(indptr, indices, data, matrix.partition)
