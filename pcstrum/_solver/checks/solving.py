"""Solves with finished factors, and the questions that a Krylov method raises about them.

Vectors are in the caller's units. `matrix` is the factors' projected operator for that side, with a product.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from pcstrum._policy import thresholds
from pcstrum._policy.choices import NullPart
from pcstrum._solver.checks.audit import Audit
from pcstrum._solver.checks.loads import SOLVED, Finding, Loads, Verdict
from pcstrum._solver.checks.null_modes import null_part
from pcstrum._solver.checks.operator import Operator, Product, residuals
from pcstrum._solver.checks.refinement import Refined, polished, row_excess, solve_stably
from pcstrum._solver.factors import Factors
from pcstrum._solver.matrix import Matrix

_DOMINATED = "the matrix is singular to rounding, and a null vector dominates a solution"


@dataclass(eq=False)
class DirectSolve:
    """Backward-stable solves, if that can be had; or with a `tolerance`, audited ones."""

    factors: Factors
    matrix: Operator
    side: int
    moduli: Product | None  # to refine row by row too
    loads: Loads | None = None  # to judge each one
    null_part: NullPart = NullPart.NOTHING
    tolerance: float = 0.0
    audit: Audit | None = None
    own: Matrix | None = None  # of exact factors, with which a whole block is refined at once
    steps: int = 0  # of refinement so far

    def solve(self, block: np.ndarray, result: np.ndarray) -> list[Verdict]:
        self.matrix.factors(block, self.side, result)
        unfinished = self._polish(self.own, block, result) if self.own else range(block.shape[1])
        return [
            self._finish(block[:, k], result[:, k]) if k in unfinished else SOLVED
            for k in range(len(block.T))
        ]

    def _polish(self, own: Matrix, block: np.ndarray, result: np.ndarray) -> range | np.ndarray:
        """Plain refinement, until each row is stable against its own terms. Returns the other columns."""
        goal, before = thresholds.ROW_STABLE * self.matrix.epsilon, np.full(block.shape[1], np.inf)
        for count in range(thresholds.MOST_POLISHES + 1):
            residual, errors = residuals(own, self.factors.system.threads, block, result)
            is_gaining = (errors > goal) & (errors * thresholds.LEAST_GAIN < before)
            if count == thresholds.MOST_POLISHES or not is_gaining.any():
                break
            before, columns = errors, slice(None) if is_gaining.all() else is_gaining
            result[:, columns] += self.matrix.factors(np.ascontiguousarray(residual[:, columns]), self.side)
            self.steps += int(is_gaining.sum())
        return np.flatnonzero(errors > goal)

    def _finish(self, given: np.ndarray, x: np.ndarray) -> Verdict:
        """Refine x in place. The corrections leave null vectors out: a huge multiple of one would pass for a
        small backward error.
        """
        matrix, side, b = self.matrix, self.side, self.matrix.scaled(given, self.side)
        if not 0 < (unit := matrix.largest(b)) < np.inf:
            return SOLVED
        b /= unit
        refined = solve_stably(matrix, b, matrix.unscaled(x, 1 - side) / unit, side, tolerance=self.tolerance)
        if self.moduli and refined.excess <= thresholds.NEARLY_STABLE:
            refined = polished(matrix, b, refined, side, partial(row_excess, matrix, self.moduli, b, side))
        self.steps += refined.steps
        y, verdict, added = refined.solution, self._verdict(given, unit, refined), self.null_part
        if added == NullPart.AMPLIFIED_UNLESS_NOISE:
            added = NullPart.AMPLIFIED if verdict.finding == Finding.OUTSIDE else NullPart.NOTHING
        if self.factors.found.is_singular and added != NullPart.NOTHING:
            y = self._with_null_part(b, y, amplifies=added == NullPart.AMPLIFIED)
        matrix.scaled(y * unit, 1 - side, out=x)
        if self.audit and not verdict.finding:
            verdict, steps = self.audit.correct(matrix, given, x, side, self.tolerance, None)
            self.steps += steps
        return verdict

    def _verdict(self, given: np.ndarray, unit: float, refined: Refined) -> Verdict:
        if not self.loads:
            return SOLVED
        found, residual = self.factors.found, self.matrix.largest(refined.residual)
        allowed = 1 if self.tolerance and not found.is_exact else thresholds.NEARLY_STABLE
        if not (
            refined.excess <= allowed
            or found.is_exact
            and residual <= thresholds.STABLE * self.matrix.epsilon
        ):
            cause = (
                "is numerically singular" if found.is_exact else "is too ill-conditioned for these factors"
            )
            return Verdict(
                Finding.FAILED, f"the matrix {cause}: the relative residual stays at {residual:.1e}"
            )
        if (found.is_singular or found.nearly_singular) and residual > thresholds.DOMINATED:
            return Verdict(Finding.OUTSIDE, _DOMINATED)
        return (
            self.loads.judge(self.matrix, given, unit, refined.outside, self.side)
            if found.is_singular
            else SOLVED
        )

    def _with_null_part(self, b: np.ndarray, y: np.ndarray, amplifies: bool) -> np.ndarray:
        """Null pivots that were not pinned give their vectors the gain that they truly have, if any."""
        matrix, side, found = self.matrix, self.side, self.factors.found
        if amplifies and found.is_exact and found.nullity and not (found.pinned_pivots or found.vacancies):
            return solve_stably(matrix, b, self.factors.plain.for_side(side).solve(b, side), side).solution
        null = null_part(matrix, b - matrix.times(y, side), side)
        if not found.is_exact:
            null = solve_stably(matrix, np.zeros_like(b), null, side).solution
        return y + (null / np.finfo(float).eps if amplifies else null)


def judge_loads(matrix: Operator, loads: Loads, block: np.ndarray, side: int) -> list[Verdict]:
    """Without a product, by their parts outside the range alone."""
    outside = (matrix.norm(matrix.outside(b, side)) for b in matrix.scaled(block, side).T)
    return [
        loads.judge(matrix, b, 1, part, side) if part < np.inf else SOLVED
        for b, part in zip(block.T, outside)
    ]


def blinds_residual(matrix: Operator, b: np.ndarray, x: np.ndarray, side: int) -> bool:
    """Whether x, from one application, leaves a true residual that is far larger than the scaled one.

    So it does if b lies in rows with small entries, and the factors' errors reach rows with large ones. A
    method that works on the true residual may then stall, as it may if a substitution amplifies those errors.
    """
    scaled = matrix.scaled(b, side)
    residual = scaled - matrix.times(matrix.unscaled(x, 1 - side), side)
    seen = matrix.largest(matrix.unscaled(residual, side)) / matrix.largest(b)
    expected = 0 if matrix.substitutes else matrix.largest(residual) / matrix.largest(scaled)
    return bool(seen > thresholds.BLINDING * max(expected, 0.1))


def unmet_norm(matrix: Operator, b: np.ndarray, side: int) -> float:
    """Of what any solution leaves of a load."""
    return matrix.norm(matrix.unscaled(matrix.outside(matrix.scaled(b, side), side), side))


def may_be_outside(
    matrix: Operator, loads: Loads, b: np.ndarray, x: np.ndarray, side: int, share: float
) -> bool:
    """Whether more than this share of a load lies outside the range, given a rough solution."""
    b = matrix.scaled(b, side)
    if not 0 < (unit := matrix.largest(b)) < np.inf:
        return False
    outside = matrix.outside((b - matrix.times(matrix.unscaled(x, 1 - side), side)) / unit, side)
    size = matrix.norm(b / unit)
    if is_inside := matrix.norm(outside) <= share * size:
        loads.remember(unit * size)
    return not is_inside
