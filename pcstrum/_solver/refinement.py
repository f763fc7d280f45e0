"""Refinement inside the solve, for callers who take one application for the solution."""

from __future__ import annotations

import numpy as np

from pcstrum._solver.krylov import gmres
from pcstrum._solver.operator import Operator, Solve
from pcstrum._solver.system import System

_ROUNDING_ERRORS = 100  # the backward error of a stable solve, in units of the precision
_STEPS, _RESTARTS = 15, 4
_HOPELESS_RESIDUAL = 1e-3


class Refinement:
    """Errors are those of the scaled system, whose norm is about 1."""

    def __init__(self, system: System, solve: Solve) -> None:
        self._matrix, self._solve = Operator(system, keep=True), solve

    @staticmethod
    def is_needed(system: System, solve: Solve) -> bool:
        matrix = Operator(system)
        (rows, columns), b = matrix.scales, matrix.random_vector()
        with np.errstate(all="ignore"):
            x = solve((b / rows)[:, None], 0)[:, 0]
            residual = matrix.norm(b - rows * matrix.times(x))
            size = matrix.norm(b) + matrix.norm(x / columns)
        return not residual <= _ROUNDING_ERRORS * matrix.epsilon * size

    def __call__(self, block: np.ndarray, side: int, result: np.ndarray | None = None) -> np.ndarray:
        result = np.empty_like(block) if result is None else result
        with np.errstate(all="ignore"):
            for column, b in enumerate(block.T):
                result[:, column] = self._solve_one(b, side)
        return result

    def _solve_one(self, given: np.ndarray, side: int) -> np.ndarray:
        matrix = self._matrix
        rows, columns = matrix.scales[side], matrix.scales[1 - side]
        target = _ROUNDING_ERRORS * matrix.epsilon

        def solve(y: np.ndarray) -> np.ndarray:
            return self._solve((y / rows)[:, None], side)[:, 0]

        def preconditioned(y: np.ndarray) -> np.ndarray:
            return rows * matrix.times(solve(y), side)

        unit = matrix.largest(rows * given)
        if not 0 < unit < np.inf:
            return solve(rows * given)
        b = rows * given / unit
        x, norm = solve(b), matrix.norm(b)
        for restart in range(_RESTARTS + 1):
            residual = b - rows * matrix.times(x, side)
            length, size = matrix.norm(residual), norm + matrix.norm(x / columns)
            if length <= target * size or restart == _RESTARTS:
                break
            correction = None
            for reduction, correction in gmres(preconditioned, residual, _STEPS, matrix.ranks):  # noqa: B007
                if reduction * length <= target * size / 2:
                    break
            if correction:
                x += solve(correction())
        if not length <= min(1e3 * target * size, _HOPELESS_RESIDUAL * norm):
            cause = f"the relative residual stays at {length / norm:.1e}"
            raise np.linalg.LinAlgError(f"the matrix is numerically singular: {cause}")
        return x * unit
