"""Refinement inside the solve, for callers who take one application for the solution."""

from __future__ import annotations

import numpy as np

from pcstrum._solver.krylov import gmres
from pcstrum._solver.system import System
from pcstrum._solver.trial import Solve, random_vector

_ROUNDING_ERRORS = 100  # the backward error of a stable solve, in units of the precision
_STEPS, _RESTARTS = 15, 4
_HOPELESS_RESIDUAL = 1e-3


class Refinement:
    """Keeps its own copy of the matrix. Errors are those of the scaled system, whose norm is about 1."""

    def __init__(self, system: System, solve: Solve) -> None:
        self._matrix, self._solve = system.matrix.scipy().copy(), solve
        self._scales = system.scaling.rows, system.scaling.columns
        self._target = _ROUNDING_ERRORS * float(np.finfo(system.matrix.dtype).eps)

    @staticmethod
    def is_needed(system: System, solve: Solve) -> bool:
        rows, columns = system.scaling.rows, system.scaling.columns
        b = random_vector(system)
        with np.errstate(all="ignore"):
            x = solve((b / rows)[:, None], 0)[:, 0]
            residual = np.linalg.norm(b - rows * (system.matrix.scipy() @ x))
            size = np.linalg.norm(b) + np.linalg.norm(x / columns)
        return not residual <= _ROUNDING_ERRORS * np.finfo(system.matrix.dtype).eps * size

    def solve(self, block: np.ndarray, side: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.column_stack([self._solve_one(b, side) for b in block.T])

    def _solve_one(self, given: np.ndarray, side: int) -> np.ndarray:
        matrix = self._matrix.T if side else self._matrix
        rows, columns = self._scales[side], self._scales[1 - side]

        def solve(y: np.ndarray) -> np.ndarray:
            return self._solve((y / rows)[:, None], side)[:, 0]

        unit = np.abs(rows * given).max()
        if not 0 < unit < np.inf:
            return solve(rows * given)
        b = rows * given / unit
        x = solve(b)
        for restart in range(_RESTARTS + 1):
            residual = b - rows * (matrix @ x)
            length, size = np.linalg.norm(residual), np.linalg.norm(b) + np.linalg.norm(x / columns)
            if length <= self._target * size or restart == _RESTARTS:
                break
            correction = None
            for reduction, correction in gmres(lambda y: rows * (matrix @ solve(y)), residual, _STEPS):  # noqa: B007
                if reduction * length <= self._target * size / 2:
                    break
            if correction:
                x += solve(correction())
        if not length <= min(1e3 * self._target * size, _HOPELESS_RESIDUAL * np.linalg.norm(b)):
            cause = f"the relative residual stays at {length / np.linalg.norm(b):.1e}"
            raise np.linalg.LinAlgError(f"the matrix is numerically singular: {cause}")
        return x * unit
