"""A small GMRES, with which the solver tries its factors and refines its solutions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pcstrum._solver.checks.operator import Operator

RESTART = 30  # as in PETSc
BESIDE_BASIS = 12  # the most vectors that a caller and its operator hold
_CANCELLED = 0.1  # a vector that shrinks by more in Gram-Schmidt takes a second pass


@dataclass(frozen=True, eq=False)
class Step:
    reduction: float  # of the residual
    weights: np.ndarray  # of the basis vectors in the solution
    basis: np.ndarray  # orthonormal rows
    hessenberg: np.ndarray

    def solution(self) -> np.ndarray:
        return self.weights @ self.basis


def gmres(
    operator: Callable[[np.ndarray], np.ndarray], b: np.ndarray, matrix: Operator, each: int = 1
) -> Iterator[Step]:
    """The steps of one cycle on operator(y) = b, for an operator near the identity.

    A step takes `each` vectors of the matrix's workspace, and the cycle ends early if that is full.
    """
    ranks, restart = matrix.ranks, matrix.workspace.fitting(RESTART, each, BESIDE_BASIS)

    def length_of(vector: np.ndarray) -> float:
        return float(np.sqrt(ranks.sum(np.vdot(vector, vector).real)))

    norm = length_of(b)
    if not 0 < norm < np.inf:
        return
    # The basis takes address space for a whole cycle, but memory only as it is filled.
    basis, hessenberg = np.empty((restart + 1, len(b)), b.dtype), np.eye(restart + 1, restart, dtype=b.dtype)
    np.divide(b, norm, out=basis[0])
    for count in range(1, restart + 1):
        matrix.workspace.claim(BESIDE_BASIS + each * count)
        vector = operator(basis[count - 1])
        vector -= basis[count - 1]  # which the diagonal of `hessenberg` has already
        for _ in range(2):
            parts = ranks.sum((basis[:count] @ vector.conj()).conj())
            vector -= parts @ basis[:count]
            hessenberg[:count, count - 1] += parts
            length = length_of(vector)
            # Unlike processors may round differently, yet all ranks must take the same steps.
            if not ranks.any(length < _CANCELLED * np.linalg.norm(parts)):
                break
        hessenberg[count, count - 1] = length
        projected, first = hessenberg[: count + 1, :count], np.eye(count + 1, 1)[:, 0]
        if not np.isfinite(projected).all():
            return
        weights = np.linalg.lstsq(projected, first, rcond=1e-17)[0]
        reduction = float(ranks.max(np.linalg.norm(projected @ weights - first)))
        yield Step(reduction, norm * weights, basis[:count], projected)
        if length == 0:
            return
        np.divide(vector, length, out=basis[count])
