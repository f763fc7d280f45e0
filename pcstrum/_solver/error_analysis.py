"""Condition numbers and the error of the factors, all in the maximum norm and in the caller's units."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pcstrum._solver.checks.loads import SOLVED, Loads
from pcstrum._solver.checks.operator import Operator, moduli_product_with, product_with
from pcstrum._solver.checks.solving import DirectSolve
from pcstrum._solver.factors import Factors
from pcstrum._solver.system import System

LinearMap = Callable[[np.ndarray], np.ndarray]
_MOST_STEPS = 5


def analyse_errors(system: System, factors: Factors) -> dict[str, Any]:
    """Fields of `Statistics`: |A| |A^-1|, Skeel's ||A^-1| |A||, and |I - M^-1 A| plus rounding."""
    matrix, product = factors.plain, product_with(system.matrix, system.threads)
    row_sums = moduli_product_with(system.matrix)(np.ones(len(matrix.coupling)), 0)

    def solve(b: np.ndarray, side: int) -> np.ndarray:
        direct = DirectSolve(factors, matrix.using(product).for_side(side), side, None, Loads())
        x = np.empty_like(b)
        if (verdicts := direct.solve(b[:, None], x[:, None])) != [SOLVED]:
            raise np.linalg.LinAlgError(verdicts[0].cause)
        return x

    def apply(b: np.ndarray, side: int) -> np.ndarray:
        return solve(b, side) if factors.found.needs_refinement else matrix.factors(b[:, None], side)[:, 0]

    condition = skeel = error = math.inf
    if not factors.found.is_singular:
        try:
            condition = matrix.largest(row_sums) * _norm(matrix, lambda x: solve(x, 0), lambda x: solve(x, 1))
            skeel = _norm(matrix, lambda x: solve(row_sums * x, 0), lambda x: row_sums * solve(x, 1))
            error = _norm(
                matrix, lambda x: x - apply(product(x, 0), 0), lambda x: x - product(apply(x, 1), 1)
            )
        except np.linalg.LinAlgError:  # singular to rounding
            condition = skeel = math.inf
    error += matrix.epsilon * skeel
    return {"condition": float(condition), "skeel_condition": float(skeel), "error_bound": float(error)}


def _norm(matrix: Operator, times: LinearMap, transposed_times: LinearMap) -> float:
    """The largest sum of moduli in a row, by Hager's ascent with Higham's safeguard. It is never too large,
    and seldom too small by more than a factor of three.
    """
    ranks, names = matrix.ranks, matrix.first + np.arange(len(matrix.coupling))

    def combined_row(weights: np.ndarray) -> tuple[np.ndarray, float]:
        row = transposed_times(weights.astype(matrix.dtype))
        return row, ranks.sum(np.abs(row).sum()) / (ranks.sum(np.abs(weights).sum()) or 1)

    row, estimate = combined_row(np.ones(len(names)))
    for _ in range(_MOST_STEPS):
        sums = np.abs(times(np.divide(np.abs(row), row, out=np.ones_like(row), where=row != 0)))
        largest = ranks.min(names[sums == matrix.largest(sums)].min(initial=matrix.size))
        row, total = combined_row(1.0 * (names == largest))
        if not total > estimate:
            break
        estimate = total
    return max(estimate, combined_row((-1.0) ** names * (1 + names / max(matrix.size, 1)))[1])
