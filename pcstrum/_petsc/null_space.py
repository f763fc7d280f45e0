"""Make a matrix with an attached null space nonsingular, without changing what it solves.

Let the columns of V and W span the null spaces of A and A^T, and let E select k unknowns such that E^T V and
E^T W are nonsingular. Then A + E S E^T is nonsingular for every nonsingular diagonal S. For b in the range of
A, multiplying (A + E S E^T) x = b by W^T gives E^T x = 0, hence A x = b. PETSc then projects V out of x.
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
    if not vectors:
        return []
    partition, block = matrix.partition, matrix.partition.extended(np.column_stack(vectors))
    products = abs(matrix.scipy() @ block), replace(matrix, data=abs(matrix.data)).scipy() @ abs(block)
    residuals, sizes = (partition.ranks.max(each[partition.own].max(axis=0, initial=0)) for each in products)
    cancels = (residuals <= np.finfo(matrix.dtype).eps ** 0.75 * sizes) & (sizes < np.inf)
    return [vector for vector, flag in zip(vectors, cancels) if flag]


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
