"""One solve by the caller's own Krylov method: the applications that it gets, and the audit of its result."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pcstrum._policy import amortization, thresholds
from pcstrum._policy.records import Usage
from pcstrum._solver.checks import solving
from pcstrum._solver.checks.audit import solved_side
from pcstrum._solver.checks.loads import NOT_FINITE, SOLVED, Finding, Verdict
from pcstrum._solver.checks.operator import Operator
from pcstrum._solver.checks.span import Span
from pcstrum._solver.factors import Factors
from pcstrum._solver.solver import Operand, Solver


class Method(NamedTuple):
    rtol: float
    is_on_factored: bool  # its operator is the matrix of the last set-up, with the same values
    watches_residual: bool  # the true one
    recombines: bool  # it is GMRES from the right
    starts_transposed: bool  # as one for the normal equations does


class Report(NamedTuple):
    """Of the method, once it has ended."""

    has_converged: bool
    claims_tolerance: bool  # it ended by `rtol`
    has_given_up: bool  # it broke down, or was cut short
    is_judged: bool  # it had a tolerance, and not merely a count of iterations
    has_iterated: bool


class Audited(NamedTuple):
    verdict: Verdict = SOLVED
    steps: int = 0  # by which the solution was corrected
    is_replaced: bool = False  # by that of a direct solve


class KrylovSolve:
    """The factors may change before it and after it, but not in between."""

    def __init__(self, solver: Solver, method: Method, operand: Operand) -> None:
        self._solver, self.method, self._would_stall = solver, method, False
        self.sides: list[int] = []  # that it has applied, each once and in order
        self._iterates = not solver.caller.takes_solution
        if self._iterates and method.is_on_factored:
            solver.expect(Usage(1, amortization.digits_of(method.rtol)), operand)
        factors = solver.require_factors()
        is_worth_keeping = factors.stats.factor_entries > thresholds.SPANNED_ENTRIES * factors.stats.rows
        self._span = (
            Span(factors.plain) if method.recombines and self._iterates and is_worth_keeping else None
        )

    def limit(self, b: np.ndarray, atol: float, operand: Operand) -> float:
        """The iterations after which the audit is to take over. That is one, which shows the side, if the
        part of the load outside the range fails a test on the true residual by itself.
        """
        found, method = self._solver.require_factors().found, self.method

        def exceeds(factors: Factors) -> bool:
            sides = range(1 if factors.system.given.equals_transpose else 2)
            with np.errstate(all="ignore"):
                unmet = min(solving.unmet_norm(_with(factors, operand, side), b, side) for side in sides)
            return unmet > max(method.rtol * factors.plain.norm(b), atol) / 2

        if not method.is_on_factored:
            return math.inf
        if found.is_singular and method.watches_residual and not any(operand.null_spaces()):
            return 1 if self._solver.work(exceeds) else math.inf
        return amortization.patience(found, method.rtol) if self._iterates else math.inf

    def apply(self, b: np.ndarray, x: np.ndarray, side: int, operand: Operand) -> list[Verdict]:
        solver, is_first = self._solver, not self.sides
        if side not in self.sides:
            self.sides.append(side)
        span = self._span if b.ndim == len(self.sides) == 1 else None
        if span and solver.work(lambda _: span.combines(b, x)):
            return []
        verdicts = solver.apply(b, x, side, operand, self._would_stall)
        if is_first and b.ndim == 1 and self._may_stall() and solver.work(_is_blinded, b, x, side, operand):
            self._would_stall = True
            verdicts = solver.apply(b, x, side, operand, True)
        if span:
            span.add(b, x)
        return verdicts

    def _may_stall(self) -> bool:
        factors, method = self._solver.require_factors(), self.method
        if factors.found.is_flawless or not (method.watches_residual and method.is_on_factored):
            return False
        return factors.plain.substitutes or factors.row_spread > thresholds.BLINDING

    def end(self, report: Report) -> bool:
        """Returns whether the result needs an audit."""
        self._span, solver, found = None, self._solver, self._solver.require_factors().found
        if self._iterates and not (report.is_judged and self.method.is_on_factored):
            solver.usage = solver.usage.plus(is_unjudged=True)
        if found.is_flawless and report.has_converged and report.has_iterated:
            return False
        has_stalled = bool(found.age) and not report.has_converged
        return (
            report.claims_tolerance
            or report.has_given_up
            or has_stalled
            or found.is_singular
            and self._iterates
        )

    def audit(self, b: np.ndarray, x: np.ndarray, report: Report, operand: Operand) -> Audited:
        """Corrects x in place. If the method has given up, or the load is partly outside the range, a
        direct solve takes its place. So it does, with new factors, if old ones have failed.
        """
        solver, given_up = self._solver, report._replace(has_given_up=True)
        with np.errstate(all="ignore"):
            report = given_up if not report.has_converged and solver.renew(operand) else report
            audited = solver.work(self._audited, b, x, report, operand)
            if audited.verdict.finding == Finding.FAILED and solver.renew(operand):
                return solver.work(self._audited, b, x, given_up, operand)
            return audited

    def _audited(
        self, factors: Factors, b: np.ndarray, x: np.ndarray, report: Report, operand: Operand
    ) -> Audited:
        # The caller may not know whether it solved the transposed system, but most methods apply one side.
        solver, rtol = self._solver, self.method.rtol
        side = self.sides[0] ^ self.method.starts_transposed if self.sides else 0
        if len(self.sides) != 1 and not factors.system.given.equals_transpose:
            side = solved_side(factors.plain.using(operand.product), b, x, side)
        matrix, spaces = _with(factors, operand, side), operand.null_spaces()
        b = project(b) if (project := spaces[1 - side]) else b
        is_lost = report.has_given_up
        if factors.found.is_singular and not (
            is_lost or any(spaces)
        ):  # else the range is the caller's affair
            # A method that watches the true residual cannot get past the part outside.
            share = thresholds.BALANCED if report.has_converged else min(thresholds.BALANCED, rtol / 10)
            rough = x if report.has_converged else np.zeros_like(x)
            is_lost = solving.may_be_outside(matrix, solver.loads, b, rough, side, share)
        if is_lost:
            direct, result = solver.direct(factors, side, operand, True), np.empty((len(b), 1), b.dtype)
            assert direct
            (verdict,) = solver.completed(direct.solve(b[:, None], result), result)
            is_taken = verdict is not NOT_FINITE and (
                report.has_converged or verdict.finding <= Finding.NOISE
            )
            if is_taken:
                x[:] = project(result[:, 0]) if (project := spaces[side]) else result[:, 0]
            return Audited(verdict, is_replaced=is_taken)
        if not report.claims_tolerance:
            return Audited()
        verdict, steps = factors.audit.correct(matrix, b, x, side, rtol, spaces[side])
        solver.usage = solver.usage.plus(steps=1 + steps)
        return Audited(verdict, steps)


def _is_blinded(factors: Factors, b: np.ndarray, x: np.ndarray, side: int, operand: Operand) -> bool:
    with np.errstate(all="ignore"):
        return solving.blinds_residual(_with(factors, operand, side), b, x, side)


def _with(factors: Factors, operand: Operand, side: int) -> Operator:
    return factors.projected.using(operand.product).for_side(side)
