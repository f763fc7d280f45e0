"""Make a matrix with an attached null space nonsingular, without changing what it solves.

Let the columns of V and W span the null spaces of A and A^T, and let E select k unknowns such that E^T V and
E^T W are nonsingular. Then A + E S E^T is nonsingular for every nonsingular diagonal S. For b in the range of
A, multiplying (A + E S E^T) x = b by W^T gives E^T x = 0, hence A x = b. PETSc then projects V out of x.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from petsc4py import PETSc


def unknowns_to_pin(pc: PETSc.PC, csr: sp.csr_matrix) -> np.ndarray:
    """One unknown for each attached null vector that `csr`, which may be a shifted operator, annihilates."""
    vectors = [vector for vector in _attached_vectors(pc, csr.shape[0]) if _annihilates(csr, vector)]
    if not vectors:
        return np.empty(0, dtype=int)
    return scipy.linalg.qr(np.array(vectors), mode="r", pivoting=True)[1][: len(vectors)]


def pinned(csr: sp.csr_matrix, unknowns: np.ndarray) -> sp.csr_matrix:
    """A + E S E^T. Explicit zeros stay, so that the pattern does not depend on the values."""
    if not len(unknowns):
        return csr
    diagonal = csr.diagonal()
    springs = np.array([_spring(csr, diagonal, unknown) for unknown in unknowns], dtype=csr.dtype)
    entries = csr.tocoo()
    positions = (np.r_[entries.row, unknowns], np.r_[entries.col, unknowns])
    return sp.csr_matrix((np.r_[entries.data, springs], positions), shape=csr.shape)


def _attached_vectors(pc: PETSc.PC, size: int) -> list[np.ndarray]:
    for mat in pc.getOperators():
        space = mat.getNullSpace()
        if space and size:
            constant = [np.full(size, size**-0.5)] if space.hasConstant() else []
            return constant + [vector.array_r.copy() for vector in space.getVecs()]
    return []


def _annihilates(csr: sp.csr_matrix, vector: np.ndarray) -> bool:
    magnitudes = sp.csr_matrix((abs(csr.data), csr.indices, csr.indptr), shape=csr.shape)
    without_cancellation = (magnitudes @ abs(vector)).max()
    return bool(abs(csr @ vector).max() <= np.finfo(csr.dtype).eps ** 0.75 * without_cancellation < np.inf)


def _spring(csr: sp.csr_matrix, diagonal: np.ndarray, unknown: int) -> complex:
    """An entry of S with the size and sign of the unknown's pivot, which keeps a definite matrix definite.

    That of a constraint, whose diagonal is zero, comes from eliminating its neighbours.
    """
    row, column = csr[[unknown]].toarray().ravel(), csr[:, [unknown]].toarray().ravel()
    coupled = np.flatnonzero((row != 0) & (diagonal != 0))
    fill = -np.sum(row[coupled] / diagonal[coupled] * column[coupled])
    return diagonal[unknown] if abs(diagonal[unknown]) > 1e-6 * abs(fill) else fill or abs(row).max() or 1
