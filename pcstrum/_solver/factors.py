"""The factors of a matrix: what `pcstrum.factorize` returns and the PETSc preconditioner applies."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from pcstrum._dense.vectors import apply_operator
from pcstrum._runtime.cores import enough_cores
from pcstrum._runtime.threads import sequential_blas
from pcstrum._solver.builder import Builder, Hints
from pcstrum._solver.matrix import Matrix, checked_matrix
from pcstrum._solver.options import Options
from pcstrum._solver.search import Outcome, Search
from pcstrum._solver.statistics import Statistics

_VECTORS_AT_ONCE = 32


class Factors:
    """A fixed linear operator that approximates the inverse of a sparse matrix. Make one with `factorize`."""

    def __init__(self, A: Any, options: Options, hints: Hints | None = None) -> None:
        self._builder = Builder(options, hints or Hints())
        self._outcome: Outcome | None = None
        self._dtype = np.dtype(np.float64)
        self._lock = threading.Lock()
        self.refactor(A)

    @property
    def stats(self) -> Statistics:
        return self._require_outcome().stats

    def refactor(self, A: Any, **options: Any) -> None:
        """Factor another matrix. If its pattern is the same, analysis, choices and memory are reused.

        Keywords replace all the options, as if given to `factorize`, and the choices are then made afresh.
        A matrix that is refused as it stands leaves the old factors as they were.
        """
        self._refactor(checked_matrix(A), Options(**options) if options else None)

    def _refactor(self, matrix: Matrix, options: Options | None = None, hints: Hints | None = None) -> None:
        builder, ranks = self._builder, matrix.partition.ranks
        with self._lock, sequential_blas:
            before = builder.options, builder.hints
            builder.options, builder.hints = options or builder.options, hints or builder.hints
            try:
                with ranks.together():
                    similar = builder.begin(matrix) and matrix.dtype == self._dtype and not options
                    plan = self._outcome.plan if similar and self._outcome else None
                    with enough_cores(builder.threads):
                        system = builder.prepare(matrix, cautious=plan is not None and plan.cautious)
            except BaseException:
                builder.options, builder.hints = before
                raise
            self._outcome, self._dtype = None, matrix.dtype
            self._ranks, self._own_rows = ranks, len(range(matrix.size)[matrix.partition.own])
            try:
                with ranks.together(), enough_cores(builder.threads):
                    outcome = Search(builder, system).run(plan)
            except BaseException:
                builder.release()
                raise
            self._outcome = outcome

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

    def _solve_into(self, b: np.ndarray, x: np.ndarray, side: int) -> None:
        """For this rank's rows of PETSc's arrays, mostly without a copy."""
        with self._lock, sequential_blas, self._ranks.together():
            if b.shape != x.shape or len(b) != self._own_rows:
                raise ValueError(f"the vectors must have {self._own_rows} rows, not {len(b)} and {len(x)}")
            wide = np.promote_types(self._dtype, np.float64)
            b, x = (b[:, None], x[:, None]) if b.ndim == 1 else (b, x)
            if b.dtype == x.dtype == wide and b.flags.forc and x.flags.forc:
                self._solve_block(b, side, x)
            else:
                x[...] = self._solve_block(np.ascontiguousarray(b, wide), side)

    def _require_outcome(self) -> Outcome:
        if self._outcome is None:
            raise RuntimeError("there are no factors, since the last factorization failed")
        return self._outcome

    def _solve_block(self, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
        solve = self._require_outcome().solve
        with enough_cores(self._builder.threads):
            if 0 < block.shape[1] <= _VECTORS_AT_ONCE:
                return solve(block, side, result)
            result = np.empty_like(block) if result is None else result
            for first in range(0, block.shape[1], _VECTORS_AT_ONCE):
                part = slice(first, first + _VECTORS_AT_ONCE)
                result[:, part] = solve(block[:, part].copy("K"), side)
            return result
