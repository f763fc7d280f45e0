"""The trial of approximate factors M: GMRES on a system whose solution is known, judged by its error.

A mode that the factors have lost is an eigenvector of M^-1 B with an eigenvalue near zero. It leaves no trace
in the preconditioned residual, but stays in the error. A random vector has only n^-1/2 of its length in any
one mode, so the error must fall well below that before the factors are known to have lost none.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pcstrum._policy import thresholds
from pcstrum._policy.records import Trial
from pcstrum._solver.checks.krylov import BESIDE_BASIS, RESTART, Step, gmres
from pcstrum._solver.checks.null_modes import NullModes, without
from pcstrum._solver.checks.operator import Operator


def try_factors(matrix: Operator, constant: np.ndarray, modes: NullModes | None, acceptable: float) -> Trial:
    """Ends as soon as the factors have passed, or it is clear that they need more than `acceptable` steps.

    The solution is random, plus some of the `constant` vector, in which floating parts have a large share.
    """
    goal = max(math.log10(matrix.size) / 2 + thresholds.TRIAL_MARGIN, thresholds.LEAST_TRIAL_DIGITS)
    start = matrix.random_vectors(1)[:, 0]
    unit = matrix.norm(start)
    constant = constant / (matrix.largest(constant) or 1)
    start += constant * (thresholds.CONSTANT_SHARE * unit / (matrix.norm(constant) or 1))
    if modes:
        matrix, start = modes.projected(matrix), without(matrix, modes.right, start)
    residual_digits, lag = [0.0], 0.0
    for step, before, reduction in _steps(matrix, start):
        residual_digits.append(_digits(reduction))
        count = len(residual_digits) - 1
        if count % thresholds.TRIAL_WINDOW and residual_digits[-1] < goal:
            continue
        error = before - step.solution()
        digits = _digits(matrix.norm(error) / unit)
        lag = max(lag, min(residual_digits[-1], thresholds.DIGITS + 2) - digits)
        if lag > thresholds.LARGEST_LAG and digits < goal:
            return Trial(math.inf, lag, _stiffness(matrix, error, acceptable))
        if digits >= goal:
            iterations = count * max(thresholds.DIGITS / digits, 1)
            return Trial(
                iterations, min(lag, thresholds.LARGEST_LAG), None, _ritz_values(matrix, step), count + 1
            )
        iterations = count + (thresholds.DIGITS - digits) / _rate(residual_digits, count // 2 or 1)
        if (
            count * thresholds.DIGITS > acceptable * goal
            or count > thresholds.TRIAL_WINDOW
            and iterations > 2 * acceptable
        ):
            return Trial(max(iterations, count * thresholds.DIGITS / goal), lag)
    return Trial(math.inf)


def _stiffness(matrix: Operator, error: np.ndarray, acceptable: float) -> float:
    """|B v| / |v| for the mode v in an error that does not fall. More steps clear the other modes away."""

    def digits_of(mode: np.ndarray) -> float:
        return _digits(matrix.norm(matrix.times(mode)) / (matrix.norm(mode) or math.nan))

    digits = [digits_of(error)]
    for step, before, _ in _steps(matrix, error):
        digits.append(digits_of(before - step.solution()))
        has_stalled = (
            len(digits) > thresholds.TRIAL_WINDOW
            and thresholds.DIGITS / _rate(digits, thresholds.TRIAL_WINDOW) > acceptable
        )
        if has_stalled or digits[-1] > _digits(thresholds.SINGLE_STIFFNESS):
            break
    return 10 ** -max(*digits, 0)


def _steps(matrix: Operator, error: np.ndarray) -> Iterator[tuple[Step, np.ndarray, float]]:
    """Restarted GMRES on M^-1 B y = M^-1 B error. With each step come the error from which its cycle began,
    and the reduction of the residual since the very start.
    """
    so_far, cycle = 1.0, matrix.workspace.fitting(RESTART, 1, BESIDE_BASIS)
    for _ in range(thresholds.MOST_TRIAL_STEPS // cycle):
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
