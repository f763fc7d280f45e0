"""Iterative refinement, with each correction found by flexible GMRES."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pcstrum._policy import thresholds
from pcstrum._solver.checks.krylov import gmres
from pcstrum._solver.checks.operator import Operator, Product

# From a solution and its residual: by what factor it misses the goal. At most 1 means that it is reached.
Excess = Callable[[np.ndarray, np.ndarray], float]


@dataclass(frozen=True, eq=False)
class Refined:
    solution: np.ndarray
    residual: np.ndarray
    excess: float
    steps: int
    outside: float = 0.0  # the norm of what the residual lacks, since it lies outside the range


def refine(matrix: Operator, b: np.ndarray, y: np.ndarray, side: int, excess: Excess) -> Refined:
    """Improve the solution y of the scaled system until it meets the goal or stalls. Returns the best.

    Of a singular matrix, only the load's part in the range is solved.
    """
    directions: list[np.ndarray] = []
    dropped: np.ndarray | float = 0.0

    def preconditioned(vector: np.ndarray) -> np.ndarray:
        directions.append(matrix.solve(vector, side))
        return matrix.projected(matrix.times(directions[-1], side), side)

    def judged(y: np.ndarray, steps: int) -> Refined:
        whole = b - matrix.times(y, side)
        if not (matrix.in_range or matrix.drops_equations):
            return Refined(y, whole, excess(y, whole), steps)
        residual = matrix.projected(whole - dropped, side)
        return Refined(y, residual, excess(y, residual), steps, matrix.norm(whole - residual))

    best = latest = judged(y, 0)
    if (
        matrix.drops_equations
        and matrix.backward_error(y, b, best.residual) > thresholds.STABLE * matrix.epsilon
    ):
        dropped = matrix.outside(best.residual, side)
        best = latest = judged(y, 0)
    for missed in range(thresholds.MOST_CORRECTIONS):
        if not 1 < latest.excess < np.inf:
            break
        weights = np.empty(0)
        directions.clear()
        for step in gmres(preconditioned, latest.residual, matrix, each=2):
            weights = step.weights
            if step.reduction <= max(
                thresholds.OVERSHOOT ** (1 + 2 * missed) / latest.excess, thresholds.DEEPEST_REDUCTION
            ):
                break
        before, corrected = latest, latest.solution + sum(map(np.multiply, weights, directions))
        latest = judged(corrected, before.steps + len(directions))
        # The excess of a field that should be zero never falls, so the residual breaks near ties.
        is_closer = matrix.norm(latest.residual) < matrix.norm(best.residual)
        if latest.excess < best.excess * (thresholds.LEAST_GAIN if is_closer else 1):
            best = latest
        has_shrunk = matrix.norm(latest.residual) * thresholds.LEAST_GAIN <= matrix.norm(before.residual)
        if not (has_shrunk or latest.excess * thresholds.LEAST_GAIN <= before.excess):
            break
    return replace(best, steps=latest.steps)


def solve_stably(
    matrix: Operator, b: np.ndarray, y: np.ndarray, side: int, slack: float = 1, tolerance: float = 0
) -> Refined:
    """Refine y to `slack` times the backward error of a stable solve, or to the relative residual given.

    The first must hold in the caller's units too, which differ where the scales span many decades.
    """
    # With random signs nothing cancels, so this is about the largest sum of moduli in a row of A x.
    terms = matrix.times(y * matrix.random_vectors(1)[:, 0], side)
    size = matrix.largest(matrix.unscaled(np.abs(terms) + np.abs(b), side)) or 1
    goal = tolerance and tolerance * matrix.norm(matrix.unscaled(b, side) / size)

    def excess(y: np.ndarray, residual: np.ndarray) -> float:
        error = matrix.backward_error(y, b, residual), matrix.largest(matrix.unscaled(residual, side)) / size
        unstable = max(error) / (slack * thresholds.STABLE * matrix.epsilon)
        return min(unstable, matrix.norm(matrix.unscaled(residual, side) / size) / goal) if goal else unstable

    return refine(matrix, b, y, side, excess)


def row_excess(
    matrix: Operator, moduli: Product, b: np.ndarray, side: int, y: np.ndarray, residual: np.ndarray
) -> float:
    """Oettli and Prager's backward error, the largest |r| / (|B| |y| + |b|), over that of a stable solve."""
    terms = matrix.scaled(moduli(matrix.scaled(np.abs(y), 1 - side), side), side) + np.abs(b)
    error = matrix.largest(np.abs(residual) / np.where(terms > 0, terms, np.inf))
    return error / (thresholds.ROW_STABLE * matrix.epsilon)


def polished(matrix: Operator, b: np.ndarray, refined: Refined, side: int, excess: Excess) -> Refined:
    """A stable solution may still leave a row with small terms few digits, and with it a small field. GMRES
    does not see that, but a step or two of plain refinement mends it, whatever the scaling (Skeel).
    """
    if refined.outside > thresholds.STABLE * matrix.epsilon * matrix.norm(refined.solution):
        return refined
    error = excess(refined.solution, refined.residual)
    stable = max(
        matrix.backward_error(refined.solution, b, refined.residual), thresholds.STABLE * matrix.epsilon
    )
    for _ in range(thresholds.MOST_POLISHES):
        if not error > 1:
            break
        y = refined.solution + matrix.solve(refined.residual, side)
        if not matrix.backward_error(y, b, residual := b - matrix.times(y, side)) <= stable:
            break
        refined = replace(refined, solution=y, residual=residual, steps=refined.steps + 1)
        before, error = error, excess(y, residual)
        if not error * thresholds.LEAST_GAIN < before:
            break
    return refined
