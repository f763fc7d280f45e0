"""A fixed number of steps of iterative refinement inside the solve, which therefore stays linear.

Small pivots, or scales that span many decades, leave rounding errors in a solve that differ from one call
to the next. GMRES cannot see those: it reports convergence at a true residual of their size.
"""

from __future__ import annotations

import numpy as np

from pcstrum._solver.system import System
from pcstrum._solver.trial import Solve, random_vector

_GOOD_RESIDUAL = 1e-12
_LEAST_GAIN = 30  # of a step that is worth its solve
_MOST_STEPS = 3


class Correction:
    """Keeps its own copy of the matrix."""

    def __init__(self, system: System, solve: Solve, steps: int) -> None:
        self._matrix, self._solve, self._steps = system.matrix.scipy().copy(), solve, steps

    @staticmethod
    def useful_steps(system: System, solve: Solve) -> int:
        """Judged by the residual that the caller sees, which is that of the unscaled matrix."""
        matrix = system.matrix.scipy()
        with np.errstate(all="ignore"):
            b = matrix @ random_vector(system)[:, None]
            x, previous = np.zeros_like(b), np.inf
            for steps in range(_MOST_STEPS + 1):
                x += solve(b - matrix @ x, 0)
                residual = np.abs(b - matrix @ x).max(initial=0) / np.abs(b).max(initial=0)
                if not _LEAST_GAIN * residual < previous:
                    return max(steps - 1, 0)
                if residual <= _GOOD_RESIDUAL:
                    break
                previous = residual
        return steps

    def solve(self, block: np.ndarray, side: int) -> np.ndarray:
        matrix = self._matrix.T if side else self._matrix
        x = self._solve(block, side)
        with np.errstate(all="ignore"):
            for _ in range(self._steps):
                x += self._solve(block - matrix @ x, side)
        return x
