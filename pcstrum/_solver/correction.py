"""A fixed number of steps of iterative refinement inside the solve, which therefore stays linear.

Small pivots, or scales that span many decades, leave rounding errors in a solve that differ from one call
to the next. GMRES cannot see those: it reports convergence at a true residual of their size.
"""

from __future__ import annotations

import numpy as np

from pcstrum._solver.operator import Operator, Solve
from pcstrum._solver.system import System

_GOOD_RESIDUAL = 1e-12
_LEAST_GAIN = 30  # of a step that is worth its solve
_MOST_STEPS = 3


class Correction:
    def __init__(self, system: System, solve: Solve, steps: int) -> None:
        self._matrix, self._solve, self._steps = Operator(system, keep=True), solve, steps

    @staticmethod
    def useful_steps(system: System, solve: Solve) -> int:
        """Judged by the residual that the caller sees, which is that of the unscaled matrix."""
        matrix = Operator(system)
        with np.errstate(all="ignore"):
            b = matrix.times(matrix.random_vector()[:, None])
            x, previous = np.zeros_like(b), np.inf
            for steps in range(_MOST_STEPS + 1):
                x += solve(b - matrix.times(x), 0)
                residual = matrix.largest(b - matrix.times(x)) / matrix.largest(b)
                if not _LEAST_GAIN * residual < previous:
                    return max(steps - 1, 0)
                if residual <= _GOOD_RESIDUAL:
                    break
                previous = residual
        return steps

    def __call__(self, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
        x = self._solve(block, side, result)
        with np.errstate(all="ignore"):
            for _ in range(self._steps):
                x += self._solve(block - self._matrix.times(x, side), side)
        return x
