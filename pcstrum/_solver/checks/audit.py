"""The check of a solution that the host's Krylov method has reported as converged.

Its test may be blind. The true residual sees only the rows with the largest entries, such as penalty rows,
and the preconditioned one only the field with the largest numbers. So the error is estimated here as M^-1 r,
field by field, and refinement makes up for what is missing.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pcstrum._policy import thresholds
from pcstrum._policy.records import Diagnosis, Fault
from pcstrum._solver.checks.loads import SOLVED, Finding, Verdict
from pcstrum._solver.checks.operator import Operator
from pcstrum._solver.checks.refinement import polished, refine
from pcstrum._solver.system import System

_DECADES = 64  # of the scales that are told apart
_KINDS = 5  # of diagonal entry: zero, and of each sign weak or strong
_BLOCKS = 64  # of a reducible matrix that are told apart
_NO_FIELD = 0

Projection = Callable[[np.ndarray], np.ndarray]


def solved_side(matrix: Operator, b: np.ndarray, x: np.ndarray, likely: int) -> int:
    """0 if x is meant to solve A x = b, and 1 for the transpose, where the method has not shown which.

    The wrong choice would turn a right answer into a wrong one. So `likely` stands unless x clearly fails
    that system and clearly suits the other, in the scaled and in the caller's units.
    """

    def residuals(side: int) -> np.ndarray:
        oriented = matrix.for_side(side)
        scaled = oriented.scaled(b, side)
        residual = scaled - oriented.times(oriented.unscaled(x, 1 - side), side)
        pairs = (residual, scaled), (oriented.unscaled(residual, side), b)
        return np.array([np.divide(matrix.largest(left), matrix.largest(given)) for left, given in pairs])

    own, other = residuals(likely), residuals(1 - likely)
    return 1 - likely if (thresholds.CLEARLY_SMALLER * other < np.minimum(own, 1)).all() else likely


class Audit:
    """The matrix does not name its fields. But the unknowns of one have like scales and like diagonal
    entries, so each such group stands for a field, within each block of a reducible matrix. Prescribed
    unknowns form none, since they are often all zero. Where the scales vary within a field, as in an
    interior-point step, the groups are too small. So those of all scales are judged together too.
    """

    def __init__(self, system: System, found: Diagnosis) -> None:
        self._system, self._found = system, found
        self._by_side: dict[int, np.ndarray] = {}

    def _fields(self, scales: np.ndarray, side: int) -> np.ndarray:
        """Of the unknowns, which on side 1 stand for the rows."""
        if side in self._by_side:
            return self._by_side[side]
        system, substitution = self._system.given, self._system.substitution
        diagonal = system.diagonal * system.scaling.rows * system.scaling.columns
        kinds = np.sign(diagonal) * np.where(np.abs(diagonal) < 0.5, 1, 2) + _KINDS // 2
        decades, blocks = np.floor(np.log10(scales)) % _DECADES, np.zeros(1, int)
        if substitution:  # blocks of one unknown are taken together, step by step
            steps = substitution.steps[1 - side]
            blocks = np.where(steps % 2 * (steps == substitution.steps[1]), substitution.blocks, steps // 2)
        fields = (blocks % _BLOCKS * _KINDS + kinds) * _DECADES + decades + 1
        return self._by_side.setdefault(side, np.where(system.prescribed, _NO_FIELD, fields).astype(np.int16))

    def correct(
        self,
        matrix: Operator,
        b: np.ndarray,
        x: np.ndarray,
        side: int,
        rtol: float,
        without_null_space: Projection | None,
    ) -> tuple[Verdict, int]:
        """Makes x as accurate as `rtol` leads one to expect, in place, and counts the steps that this took.

        `without_null_space` projects out one that the host has attached, which then answers for the range.
        """
        found, unit = self._found, matrix.largest(matrix.scaled(b, side))
        if not 0 < unit < np.inf:
            return SOLVED, 0
        b, y = matrix.scaled(b, side) / unit, matrix.unscaled(x, 1 - side) / unit
        may_be_inconsistent = not without_null_space and (found.is_exact or found.null_modes)
        allowance = thresholds.OLD_ALLOWANCE if found.age else thresholds.ALLOWANCE
        allowed = allowance * rtol / 10 ** (found.trial.lag if found.trial else 0)

        def projected(y: np.ndarray) -> np.ndarray:
            if not without_null_space:
                return y
            return matrix.unscaled(without_null_space(matrix.scaled(y, 1 - side)), 1 - side)

        def unstable(y: np.ndarray, residual: np.ndarray) -> float:
            return matrix.backward_error(y, b, residual) / (thresholds.STABLE * matrix.epsilon)

        def inaccurate(y: np.ndarray, residual: np.ndarray) -> float:
            """The error is the sum of (1 - M^-1 B)^k M^-1 r. Later terms count if a field is so small that
            what the factors spill into it may exceed its own error.
            """
            error = term = projected(matrix.solve(residual, side))
            contraction = 10 ** -(thresholds.DIGITS / found.trial.iterations) if found.trial else 0
            for count in range(1, thresholds.MOST_ESTIMATES + 1):
                own, spilled = self._errors(
                    matrix, error, projected(y), side, contraction * matrix.norm(term)
                )
                if own > allowed or spilled <= allowed or count == thresholds.MOST_ESTIMATES:
                    break
                before, term = term, term - projected(matrix.solve(matrix.times(term, side), side))
                if not (contraction := matrix.norm(term) / matrix.norm(before)) < 1:
                    break
                error = error + term
            excess = own / allowed
            if may_be_inconsistent:
                unsolved = matrix.norm(residual) / matrix.norm(b) / (thresholds.UNSOLVED * rtol)
                excess = max(excess, min(unsolved, unstable(y, residual)))
            return excess

        # Factors that have lost a mode give no estimate of the error. Only rounding level is then safe.
        is_blind = found.fault in (Fault.LOST_MODE, Fault.UNSTABLE)
        refined = refine(matrix, b, y, side, unstable if is_blind else inaccurate)
        if not (
            refined.excess <= 1 or unstable(refined.solution, refined.residual) <= thresholds.NEARLY_STABLE
        ):
            cause = "the factors are too weak to correct it"
            if may_be_inconsistent and not found.fault:
                cause = "the matrix is singular, and the right-hand side is outside its range"
            residual = matrix.norm(refined.residual) / matrix.norm(b)
            return Verdict(
                Finding.FAILED, f"the solution leaves a scaled residual of {residual:.1e}: {cause}"
            ), 0
        if refined.excess > 1 and not (is_blind or found.is_singular):
            refined = polished(matrix, b, refined, side, inaccurate)
        if refined.steps:
            matrix.scaled(projected(refined.solution) * unit, 1 - side, out=x)
        return SOLVED, refined.steps

    def _errors(
        self, matrix: Operator, error: np.ndarray, y: np.ndarray, side: int, spill: float
    ) -> tuple[float, float]:
        """The largest relative one, in each field and over all in the caller's units. Then the same for an
        error of the norm `spill` that is spread evenly.
        """
        scales, count = (
            matrix.scales[1 - side],
            _KINDS * _DECADES * (_BLOCKS if self._system.substitution else 1),
        )
        fields, weights = self._fields(scales, side), (scales / matrix.largest(scales)) ** 2
        terms = abs(error) ** 2, abs(y) ** 2
        columns = None, *terms, weights, *(weights * each for each in terms)
        sums = matrix.ranks.sum(np.array([np.bincount(fields, each, count + 1) for each in columns], float))
        rows, wrong, size = sums[:3].sum(axis=1)
        if not size > 0:
            return float(wrong != 0) / matrix.epsilon, 0.0
        scaled, joined = sums[:3, 1:], sums[:, 1:].reshape(len(sums), -1, _DECADES).sum(axis=2)
        counts, (masses, errors, sizes) = np.r_[scaled[0], joined[0]], np.c_[scaled, joined[3:]]
        sizes = np.maximum(sizes, thresholds.NEGLIGIBLE**2 * size / rows * masses)
        is_field = (counts >= np.clip(thresholds.FIELD_SHARE * rows, 1, thresholds.FIELD_UNKNOWNS)) & (
            sizes > 0
        )
        squares = np.array([errors, spill**2 / rows * masses])[:, is_field] / sizes[is_field]
        own, spilled = np.sqrt(squares.max(axis=1, initial=0))
        overall = matrix.largest(matrix.scaled(error, 1 - side)) / matrix.largest(matrix.scaled(y, 1 - side))
        return float(max(own, overall)), float(spilled)
