"""The trial of approximate factors M: GMRES on a system whose solution is known, judged by its error.

A mode that the factors have lost is an eigenvector of M^-1 B with an eigenvalue near zero. It leaves no trace
in the preconditioned residual, but stays in the error. A random vector has only n^-1/2 of its length in any
one mode, so the error must fall well below that before the factors are known to have lost none.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pcstrum._solver.checks.krylov import BESIDE_BASIS, RESTART, Step, gmres
from pcstrum._solver.checks.null_modes import NullModes, without
from pcstrum._solver.checks.operator import Operator

DIGITS = 6  # that a typical solve asks for
_MARGIN = 2  # digits beyond n^-1/2: a random vector has less in a given mode once in a hundred times
_CONSTANT_SHARE = 0.1  # of the solution; more would only take longer
_LEAST_DIGITS = 4.5  # so that a small system has its rate of convergence measured too
_LARGEST_LAG = 3  # digits by which the error may trail the residual
_WINDOW = 5  # steps between looks at the error, and over which a rate is taken
SINGLE_STIFFNESS = 1e-7  # |B v| / |v| below which a mode is beyond single precision
_MOST_STEPS = 180


@dataclass(frozen=True, eq=False)
class Trial:
    iterations: float  # expected for DIGITS digits; infinite if GMRES stalled
    lag: float = 0.0  # the most digits by which the error trailed the preconditioned residual
    lost_stiffness: float | None = None  # |B v| / |v| of a mode v that the factors have lost
    ritz_values: np.ndarray = field(default_factory=lambda: np.empty(0))  # of M^-1 B

    @property
    def negative_eigenvalues(self) -> int:
        return np.count_nonzero(self.ritz_values.real < 0)

    @property
    def least_eigenvalue(self) -> float:
        return float(self.ritz_values.real.min(initial=1))

    @property
    def contraction(self) -> float:
        """The spectral radius of I - M^-1 B."""
        return float(np.abs(1 - self.ritz_values).max(initial=0))


def try_factors(matrix: Operator, constant: np.ndarray, modes: NullModes | None, acceptable: float) -> Trial:
    """Ends as soon as the factors have passed, or it is clear that they need more than `acceptable` steps.

    The solution is random, plus some of the `constant` vector, in which floating parts have a large share.
    """
    goal = max(math.log10(matrix.size) / 2 + _MARGIN, _LEAST_DIGITS)
    start = matrix.random_vectors(1)[:, 0]
    unit = matrix.norm(start)
    constant = constant / (matrix.largest(constant) or 1)
    start += constant * (_CONSTANT_SHARE * unit / (matrix.norm(constant) or 1))
    if modes:
        matrix, start = modes.projected(matrix), without(matrix, modes.right, start)
    residual_digits, lag = [0.0], 0.0
    for step, before, reduction in _steps(matrix, start):
        residual_digits.append(_digits(reduction))
        count = len(residual_digits) - 1
        if count % _WINDOW and residual_digits[-1] < goal:
            continue
        error = before - step.solution()
        digits = _digits(matrix.norm(error) / unit)
        lag = max(lag, min(residual_digits[-1], DIGITS + 2) - digits)
        if lag > _LARGEST_LAG and digits < goal:
            return Trial(math.inf, lag, _stiffness(matrix, error, acceptable))
        if digits >= goal:
            iterations = count * max(DIGITS / digits, 1)
            return Trial(iterations, min(lag, _LARGEST_LAG), ritz_values=_ritz_values(matrix, step))
        iterations = count + (DIGITS - digits) / _rate(residual_digits, count // 2 or 1)
        if count * DIGITS > acceptable * goal or count > _WINDOW and iterations > 2 * acceptable:
            return Trial(max(iterations, count * DIGITS / goal), lag)
    return Trial(math.inf)


def _stiffness(matrix: Operator, error: np.ndarray, acceptable: float) -> float:
    """|B v| / |v| for the mode v in an error that does not fall. More steps clear the other modes away."""

    def digits_of(mode: np.ndarray) -> float:
        return _digits(matrix.norm(matrix.times(mode)) / (matrix.norm(mode) or math.nan))

    digits = [digits_of(error)]
    for step, before, _ in _steps(matrix, error):
        digits.append(digits_of(before - step.solution()))
        has_stalled = len(digits) > _WINDOW and DIGITS / _rate(digits, _WINDOW) > acceptable
        if has_stalled or digits[-1] > _digits(SINGLE_STIFFNESS):
            break
    return 10 ** -max(*digits, 0)


def _steps(matrix: Operator, error: np.ndarray) -> Iterator[tuple[Step, np.ndarray, float]]:
    """Restarted GMRES on M^-1 B y = M^-1 B error. With each step come the error from which its cycle began,
    and the reduction of the residual since the very start.
    """
    so_far, cycle = 1.0, matrix.workspace.fitting(RESTART, 1, BESIDE_BASIS)
    for _ in range(_MOST_STEPS // cycle):
        step = None
        for step in gmres(matrix.preconditioned, matrix.preconditioned(error), matrix):
            yield step, error, so_far * step.reduction
            if step.reduction < 1e-10:
                break
        if step is None:
            return
        error, so_far = error - step.solution(), so_far * step.reduction


def _ritz_values(matrix: Operator, step: Step) -> np.ndarray:
    return matrix.ranks.broadcast(np.linalg.eigvals(step.hessenberg[:-1]))


def _digits(ratio: float) -> float:
    return -math.log10(max(ratio, 1e-30)) if ratio < math.inf else -math.inf


def _rate(digits: list[float], steps: int) -> float:
    """Digits per step, over the latest `steps`."""
    return max((digits[-1] - digits[-1 - steps]) / steps, 1e-6)
