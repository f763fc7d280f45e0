"""The factors of a matrix: what `pcstrum.factorize` returns and the PETSc preconditioner applies."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from pcstrum._dense.vectors import apply_operator
from pcstrum._runtime.cores import enough_cores
from pcstrum._runtime.threads import ForkSafeLock, sequential_blas
from pcstrum._solver.checks.operator import Solve
from pcstrum._solver.hints import Hints
from pcstrum._solver.matrix import Matrix, checked_matrix
from pcstrum._solver.options import Options
from pcstrum._solver.plan import Plan
from pcstrum._solver.setup.builder import Builder
from pcstrum._solver.setup.search import Outcome, search
from pcstrum._solver.statistics import Statistics

_VECTORS_AT_ONCE = 32
_LONGEST_WAIT = 8  # factorizations until the first choices get another chance


class Factors:
    """A fixed linear operator that approximates the inverse of a sparse matrix. Make one with `factorize`."""

    def __init__(self, A: Any, options: Options, hints: Hints | None = None) -> None:
        self._builder = Builder(options, hints or Hints())
        self._outcome: Outcome | None = None
        self._dtype = np.dtype(np.float64)
        self._hard_matrices = 0  # in a row, for which the first choices did not serve
        self._lock = ForkSafeLock()
        self._refactor(checked_matrix(A))
        self._warn(stacklevel=4)

    @property
    def stats(self) -> Statistics:
        return self._require_outcome().stats

    def refactor(self, A: Any, **options: Any) -> None:
        """Factor another matrix. If its pattern is the same, analysis and memory are reused.

        Keywords replace all the options, as if given to `factorize`.
        A matrix that is refused as it stands leaves the old factors as they were.
        """
        matrix = checked_matrix(A)
        if not self._builder.hints.fit(matrix.size):
            cause = "the near_null_space, coordinates or block_size that factorize was given"
            raise ValueError(f"the matrix has {matrix.size} rows, which do not fit {cause}")
        self._refactor(matrix, Options(**options) if options else None)
        self._warn(stacklevel=3)

    def _warn(self, stacklevel: int) -> None:
        if not self._builder.hints.supervised:
            for warning in self._require_outcome().warnings:
                warnings.warn(f"pcstrum: {warning}", RuntimeWarning, stacklevel)

    def _refactor(self, matrix: Matrix, options: Options | None = None, hints: Hints | None = None) -> None:
        builder, ranks = self._builder, matrix.partition.ranks
        with self._lock, sequential_blas:
            before = builder.options, builder.hints
            builder.options, builder.hints = options or builder.options, hints or builder.hints
            try:
                with ranks.together():
                    similar = builder.begin(matrix) and matrix.dtype == self._dtype and not options
                    plan = self._plan_to_keep() if similar else None
                    with enough_cores(builder.threads):
                        system = builder.prepare(matrix, match=plan is not None and plan.match)
            except BaseException:
                builder.options, builder.hints = before
                raise
            self._outcome, self._dtype = None, matrix.dtype
            self._ranks, self._own_rows = ranks, len(range(matrix.size)[matrix.partition.own])
            try:
                with ranks.together(), enough_cores(builder.threads):
                    outcome = search(builder, system, plan)
            except BaseException:
                builder.release()
                raise
            was_hard = bool(outcome.plan.weaker or outcome.plan.settled)
            self._outcome, self._hard_matrices = outcome, was_hard * (1 + similar * self._hard_matrices)

    def _plan_to_keep(self) -> Plan | None:
        """The last one; but after 1, 2, 4, 8, 16, 24, ... hard matrices, the next may be easy again."""
        count = self._hard_matrices
        if not self._outcome or count and (count.bit_count() == 1 or count % _LONGEST_WAIT == 0):
            return None
        return self._outcome.plan

    def solve(self, b: ArrayLike, trans: str = "N") -> np.ndarray:
        """Apply the factors once to `b`, of shape (n,) or (n, k); `trans` is "N", "T" or "H"."""
        with self._working() as outcome:
            solve = outcome.inverse.apply if outcome.plan.direct else outcome.inverse.precondition
            return apply_operator(partial(_in_batches, solve), self.stats.rows, self._dtype, b, trans)

    def aslinearoperator(self) -> LinearOperator:
        """`solve` as a preconditioner for SciPy's iterative solvers."""

        def adjoint(b: np.ndarray) -> np.ndarray:
            return self.solve(b, "H")

        shape = (self.stats.rows,) * 2
        return LinearOperator(shape, self.solve, adjoint, self.solve, self._dtype, adjoint)

    def _solve_into(self, solve: Solve, b: np.ndarray, x: np.ndarray, side: int) -> None:
        """For this rank's rows of PETSc's arrays, mostly without a copy."""
        with self._working():
            if b.shape != x.shape or len(b) != self._own_rows:
                raise ValueError(f"the vectors must have {self._own_rows} rows, not {len(b)} and {len(x)}")
            wide = np.promote_types(self._dtype, np.float64)
            b, x = (b[:, None], x[:, None]) if b.ndim == 1 else (b, x)
            if b.dtype == x.dtype == wide and b.flags.forc and x.flags.forc:
                _in_batches(solve, b, side, x)
            else:
                x[...] = _in_batches(solve, np.ascontiguousarray(b, wide), side)

    @contextmanager
    def _working(self) -> Iterator[Outcome]:
        """Around every use of the factors."""
        with self._lock, sequential_blas, self._ranks.together(), enough_cores(self._builder.threads):
            yield self._require_outcome()

    def _require_outcome(self) -> Outcome:
        if self._outcome is None:
            raise RuntimeError("there are no factors, since the last factorization failed")
        return self._outcome


def _in_batches(solve: Solve, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
    if 0 < block.shape[1] <= _VECTORS_AT_ONCE:
        return solve(block, side, result)
    result = np.empty_like(block) if result is None else result
    for first in range(0, block.shape[1], _VECTORS_AT_ONCE):
        part = slice(first, first + _VECTORS_AT_ONCE)
        result[:, part] = solve(block[:, part].copy("K"), side)
    return result
