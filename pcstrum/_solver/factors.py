"""The factors of a matrix: what `pcstrum.factorize` returns and the PETSc preconditioner applies."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from pcstrum._dense.vectors import apply_operator
from pcstrum._solver.engine import Engine
from pcstrum._solver.matrix import checked_matrix
from pcstrum._solver.options import Options
from pcstrum._solver.statistics import Statistics


class Factors:
    """A fixed linear operator that approximates the inverse of a sparse matrix. Make one with `factorize`."""

    def __init__(
        self,
        A: Any,
        options: Options,
        *,
        block_size: int = 1,
        grid: tuple[int, ...] | None = None,
        coordinates: np.ndarray | None = None,
        single_application: bool = False,
    ) -> None:
        self._engine = Engine(options, options.grid or grid, coordinates, single_application)
        self._lock = threading.Lock()
        self.refactor(A)

    @property
    def stats(self) -> Statistics:
        return self._engine.require_factors()

    def refactor(self, A: Any) -> None:
        """Factor another matrix. If its pattern is the same, analysis, choices and memory are reused."""
        matrix = checked_matrix(A)
        with self._lock:
            self._engine.factor(matrix)

    def solve(self, b: ArrayLike, trans: str = "N") -> np.ndarray:
        """Apply the factors once to `b`, of shape (n,) or (n, k); `trans` is "N", "T" or "H"."""
        with self._lock:
            return apply_operator(self._engine.solve, self.stats.rows, self._engine.dtype, b, trans)

    def aslinearoperator(self) -> LinearOperator:
        """`solve` as a preconditioner for SciPy's iterative solvers."""

        def adjoint(b: np.ndarray) -> np.ndarray:
            return self.solve(b, "H")

        shape, dtype = (self.stats.rows,) * 2, self._engine.dtype
        return LinearOperator(
            shape, self.solve, rmatvec=adjoint, matmat=self.solve, dtype=dtype, rmatmat=adjoint
        )
