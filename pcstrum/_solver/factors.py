"""The factors of a matrix: what `pcstrum.factorize` returns and the PETSc preconditioner applies."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from pcstrum._dense.vectors import apply_operator
from pcstrum._runtime.threads import sequential_blas
from pcstrum._solver.builder import Builder, Hints
from pcstrum._solver.matrix import checked_matrix
from pcstrum._solver.options import Options
from pcstrum._solver.search import Outcome, Search
from pcstrum._solver.statistics import Statistics

_VECTORS_AT_ONCE = 32


class Factors:
    """A fixed linear operator that approximates the inverse of a sparse matrix. Make one with `factorize`."""

    def __init__(self, A: Any, options: Options, **hints: Any) -> None:
        self._builder = Builder(options, Hints(**hints))
        self._outcome: Outcome | None = None
        self._dtype = np.dtype(np.float64)
        self._lock = threading.Lock()
        self.refactor(A)

    @property
    def stats(self) -> Statistics:
        return self._require_outcome().stats

    def refactor(self, A: Any) -> None:
        """Factor another matrix. If its pattern is the same, analysis, choices and memory are reused.

        A matrix that is refused as it stands leaves the old factors as they were.
        """
        matrix = checked_matrix(A)
        with self._lock, sequential_blas:
            similar = self._builder.begin(matrix) and matrix.dtype == self._dtype
            plan = self._outcome.plan if similar and self._outcome else None
            system = self._builder.prepare(matrix, cautious=plan is not None and plan.cautious)
            self._outcome, self._dtype = None, matrix.dtype
            try:
                self._outcome = Search(self._builder, system).run(plan)
            except BaseException:
                self._builder.release()
                raise

    def solve(self, b: ArrayLike, trans: str = "N") -> np.ndarray:
        """Apply the factors once to `b`, of shape (n,) or (n, k); `trans` is "N", "T" or "H"."""
        with self._lock, sequential_blas:
            return apply_operator(self._solve_block, self.stats.rows, self._dtype, b, trans)

    def aslinearoperator(self) -> LinearOperator:
        """`solve` as a preconditioner for SciPy's iterative solvers."""

        def adjoint(b: np.ndarray) -> np.ndarray:
            return self.solve(b, "H")

        shape = (self.stats.rows,) * 2
        return LinearOperator(shape, self.solve, adjoint, self.solve, self._dtype, adjoint)

    def _solve_into(self, b: np.ndarray, x: np.ndarray, trans: str) -> None:
        """`x[...] = solve(b, trans)` for PETSc's arrays, mostly without the copy."""
        with self._lock, sequential_blas:
            numeric = self._require_outcome().numeric
            fits = b.shape == x.shape and len(b) == self.stats.rows and b.flags.forc and x.flags.forc
            native = b.dtype == x.dtype == self._dtype and b.dtype.char in "dD" and trans in "NT"
            if numeric and fits and native and 0 < b.size <= _VECTORS_AT_ONCE * len(b):
                numeric.solve(b.reshape(len(b), -1), int(trans == "T"), x.reshape(len(b), -1))
                return
        x[...] = self.solve(b, trans)

    def _require_outcome(self) -> Outcome:
        if self._outcome is None:
            raise RuntimeError("there are no factors, since the last factorization failed")
        return self._outcome

    def _solve_block(self, block: np.ndarray, side: int) -> np.ndarray:
        solve = self._require_outcome().solve
        if block.shape[1] <= _VECTORS_AT_ONCE:
            return solve(block, side)
        result = np.empty_like(block)
        for first in range(0, block.shape[1], _VECTORS_AT_ONCE):
            part = slice(first, first + _VECTORS_AT_ONCE)
            result[:, part] = solve(block[:, part].copy("K"), side)
        return result
