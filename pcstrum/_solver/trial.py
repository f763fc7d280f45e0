"""A few iterations on a random right-hand side, to see how good the factors are.

Residuals are those of the scaled matrix. The first digits come easily, so the latest rate decides.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pcstrum._solver.krylov import gmres
from pcstrum._solver.operator import Operator, Solve
from pcstrum._solver.system import System

_DIGITS = 6  # that a typical solve asks for
_LEAST_STEPS, _MOST_STEPS, _SINGULAR_STEPS = 3, 10, 20


def expected_iterations(system: System, solve: Solve, acceptable: float) -> float:
    """An estimate of the iterations for six digits; it stops as soon as that is `acceptable`."""
    expected, matrix = math.inf, Operator(system)
    with np.errstate(all="ignore"):
        for digits in _histories(
            matrix, solve, matrix.random_vector(), min(_MOST_STEPS, 2 * int(acceptable))
        ):
            steps = len(digits) - 1
            expected = steps + max(_DIGITS - digits[-1], 0) / _rate(digits)
            if expected <= acceptable and (steps >= _LEAST_STEPS or digits[-1] >= _DIGITS / 2):
                return expected
        return acceptable if _converges_in_range(matrix, solve, acceptable) else expected


def _converges_in_range(matrix: Operator, solve: Solve, acceptable: float) -> bool:
    """A singular matrix can do no more. Such a right-hand side hides the small modes for a while."""
    b = matrix.scales[0] * matrix.times(matrix.scales[1] * matrix.random_vector())
    digits = [0.0]
    for digits in _histories(matrix, solve, b, min(_SINGULAR_STEPS, 2 * int(acceptable))):
        if digits[-1] >= 2 * _DIGITS:
            return True
        if len(digits) > _MOST_STEPS and _DIGITS / _rate(digits) > 0.7 * acceptable:
            return False
    return len(digits) > _SINGULAR_STEPS


def _histories(matrix: Operator, solve: Solve, b: np.ndarray, steps: int) -> Iterator[list[float]]:
    """After each step, the digits gained up to every step so far."""
    rows, digits = matrix.scales[0], [0.0]
    unscaled, solved = np.empty((2, len(b), 1), b.dtype)

    def preconditioned(y: np.ndarray) -> np.ndarray:
        np.divide(y, rows, out=unscaled[:, 0])
        product = matrix.times(solve(unscaled, 0, solved)[:, 0])
        product *= rows
        return product

    for residual, _ in gmres(preconditioned, b, steps, matrix.ranks):
        digits.append(-math.log10(max(residual, 1e-16)))
        yield digits


def _rate(digits: list[float]) -> float:
    """Digits per step, over the later half of the steps."""
    steps = max((len(digits) - 1) // 2, 1)
    return max((digits[-1] - digits[-1 - steps]) / steps, 1e-6)
