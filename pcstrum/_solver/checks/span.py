"""The applications of one GMRES cycle. From the right, its last one is to a combination of the earlier
vectors, so the same combination of their results spares a pass over the factors.
"""

from __future__ import annotations

import numpy as np

from pcstrum._solver.checks.krylov import BESIDE_BASIS
from pcstrum._solver.checks.operator import Operator

_MOST_VECTORS = 20
_ORTHOGONAL = 1e-2  # a cosine with the first vector, below which another is the next of the basis
_ROUNDING_ERRORS = 16  # in each entry of a combination, against its terms


class Span:
    def __init__(self, matrix: Operator) -> None:
        self._ranks, self._count = matrix.ranks, 0
        shape = matrix.workspace.fitting(_MOST_VECTORS, 2, BESIDE_BASIS), len(matrix.coupling)
        self._given, self._results = np.empty(shape, matrix.dtype), np.empty(shape, matrix.dtype)

    def add(self, b: np.ndarray, x: np.ndarray) -> None:
        if self._count < len(self._given):
            self._given[self._count], self._results[self._count] = b, x
        self._count += 1

    def combines(self, b: np.ndarray, x: np.ndarray) -> bool:
        """Whether b is a combination in every entry, whatever the units. If so, it sets x."""
        if not self._count:
            return False
        ranks, given = self._ranks, self._given[: self._count]
        overlap, size = np.abs(ranks.sum([np.vdot(given[0], b), np.vdot(b, b)]))
        if not ranks.all(overlap**2 > _ORTHOGONAL**2 * size):  # the basis has unit vectors
            return False
        count, self._count = self._count, 0
        if count > len(given):
            return False
        weights, rest = np.zeros(count, b.dtype), b
        for _ in range(3):  # the basis is only nearly orthogonal
            weights += ranks.sum((given @ rest.conj()).conj())
            rest = b - weights @ given
        # The weights themselves are known only to rounding, against the largest.
        bound = _ROUNDING_ERRORS * np.finfo(float).eps * abs(weights).max()
        if is_combination := ranks.all((abs(rest) <= bound * sum(map(abs, given))).all()):
            x[:] = weights @ self._results[:count]
        return is_combination
