"""The solver behind every interface. It asks the policy, and owns the trial, the refinement and the audit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from pcstrum._policy import choices, thresholds
from pcstrum._policy.choices import Application, NullPart
from pcstrum._policy.options import Options
from pcstrum._policy.records import Caller, History, Need, Plan, Task
from pcstrum._policy.remarks import PENALTY_ROWS
from pcstrum._runtime.cores import enough_cores
from pcstrum._runtime.ranks import ALONE
from pcstrum._runtime.threads import ForkSafeLock, sequential_blas
from pcstrum._solver import attempts
from pcstrum._solver.builder import Builder, threads_for
from pcstrum._solver.checks import solving
from pcstrum._solver.checks.audit import Projection, solved_side
from pcstrum._solver.checks.loads import NOT_FINITE, SOLVED, Finding, Loads, Verdict
from pcstrum._solver.checks.operator import Operator, moduli_product_with, product_with
from pcstrum._solver.estimate import Forecast, forecast
from pcstrum._solver.factors import Factors
from pcstrum._solver.hints import Hints
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.saved import contents

Result = TypeVar("Result")
_VECTORS_AT_ONCE = 32
_NO_ROOM = "refinement must go on, since there is no room for exact factors"


class Operand:
    """The caller's matrix, for the length of one call. This one is out of reach."""

    def product(self, x: np.ndarray, side: int) -> np.ndarray:
        raise NotImplementedError

    def is_current(self) -> bool:
        """Whether it still has the values that the solver was set up with."""
        return False

    def borrowed(self) -> AbstractContextManager[Matrix | None]:
        return nullcontext()

    def null_spaces(self) -> tuple[Projection | None, Projection | None]:
        """What removes those that the caller has attached, of the matrix and of its transpose."""
        return None, None


OUT_OF_REACH = Operand()


class Report(NamedTuple):
    """Of the caller's Krylov method, on a solve that it has ended."""

    rtol: float
    has_converged: bool
    claims_tolerance: bool  # it ended by `rtol`
    has_given_up: bool  # it broke down, or was cut short
    starts_transposed: bool  # as one for the normal equations does


class Audited(NamedTuple):
    verdict: Verdict = SOLVED
    steps: int = 0  # by which the solution was corrected
    is_replaced: bool = False  # by that of a direct solve


@dataclass
class _Iteration:
    """What is known of the caller's Krylov solve that is under way."""

    watches_residual: bool = False  # the true one, of the factored matrix
    would_stall: bool = False
    sides: list[int] = field(default_factory=list)  # that it has applied, each once and in order


class Solver:
    """Vectors are this rank's rows, and all ranks make each call."""

    def __init__(self, caller: Caller) -> None:
        self.caller, self.options, self.hints = caller, Options(), Hints()
        self.factors: Factors | None = None
        self._warnings: list[str] = []
        self._builder, self._ranks, self._lock = Builder(), ALONE, ForkSafeLock()
        self._task: Task | None = None  # for which the factors were made, unless they were loaded
        self._copy: Matrix | None = None  # for refinement: the caller may change its own before it solves
        self._loads, self._iteration, self._refinement_steps = Loads(), _Iteration(), 0

    def take_warnings(self) -> list[str]:
        warnings, self._warnings = self._warnings, []
        return warnings

    def require_factors(self) -> Factors:
        if self.factors is None:
            raise RuntimeError("there are no factors, since the last factorization failed")
        return self.factors

    def work(self, use: Callable[..., Result], *arguments: Any) -> Result:
        """Every use of the factors goes through here, as `use(factors, *arguments)`."""
        with self._lock, sequential_blas:
            if self._ranks.size == self._builder.threads == 1:  # small solves would feel even empty contexts
                sequential_blas.reserve(1)
                return use(self.require_factors(), *arguments)
            with self._on_all_ranks():
                return use(self.require_factors(), *arguments)

    @contextmanager
    def _on_all_ranks(self) -> Iterator[None]:
        with self._ranks.together(), enough_cores(self._builder.threads):
            sequential_blas.reserve(self._builder.threads)
            yield

    # A new matrix

    def analyse(self, matrix: Matrix, options: Options, hints: Hints) -> Forecast:
        """All that comes before the first attempt, on one rank."""
        self.options, self.hints, builder = options, hints, self._builder
        with self._lock, sequential_blas:
            builder.begin(matrix, options, hints)
            with self._on_all_ranks():
                system = builder.prepare(matrix, Plan(), choices.admits_deficiency(options, self.caller))
                plan, task = attempts.opening(builder, system, self.caller, History(), None)
                return cast(Forecast, forecast(builder, plan, system, task.measured))

    def sibling(self) -> Solver:
        """One that starts from the same analysis."""
        other = Solver(self.caller)
        other.options, other.hints, other._builder = self.options, self.hints, self._builder.sibling()
        return other

    def set_up(self, matrix: Matrix, options: Options, hints: Hints, afresh: bool = False) -> None:
        """A matrix that is refused as it stands leaves the old factors as they were."""
        with self._lock, sequential_blas:
            self._ranks = matrix.partition.ranks
            if options.load:
                threads = threads_for(options, hints, matrix.entries)
                self.adopt(
                    contents.load_for(matrix, hints.own_file(options.load), threads, hints), options, hints
                )
                self._keep_copy(matrix)
            else:
                history = choices.carried_over(None if afresh else self._task, options, self.caller)
                self._factor(matrix, options, hints, history)
            if options.save:
                self.save(hints.own_file(options.save))

    def adopt(self, factors: Factors, options: Options, hints: Hints) -> None:
        """Saved ones."""
        self._builder, self._task, self._loads = Builder(), None, Loads()
        self._builder.threads = factors.stats.threads
        self._install(factors, options, hints)

    def _factor(self, matrix: Matrix, options: Options, hints: Hints, history: History) -> None:
        builder, dtype = self._builder, self.factors and self.factors.system.matrix.dtype
        with self._ranks.together():
            is_similar = builder.begin(matrix, options, hints) and dtype is not None and dtype == matrix.dtype
        history = history if is_similar else replace(history, plan=None, hard_matrices=0)
        with self._on_all_ranks():
            resumed = choices.plan_to_resume(history)
            system = builder.prepare(
                matrix, resumed or Plan(), choices.admits_deficiency(options, self.caller)
            )
        self.factors = self._copy = None
        try:
            with self._on_all_ranks():
                factors, task = attempts.search(builder, system, self.caller, history, resumed)
        except BaseException:
            builder.release()
            raise
        self._task = replace(task, history=choices.recorded(history, factors.plan))
        self._loads = self._loads if is_similar else Loads()  # Newton's method goes on with smaller ones
        self._install(factors, options, hints)
        self._keep_copy(matrix)

    def _install(self, factors: Factors, options: Options, hints: Hints) -> None:
        self.factors, self.options, self.hints = factors, options, hints
        self._copy, self._refinement_steps, is_audited = None, 0, self.caller.need != Need.AS_FACTORED
        self._warnings += [each for each in factors.warnings if each != PENALTY_ROWS or not is_audited]

    def _keep_copy(self, matrix: Matrix) -> None:
        factors = self.require_factors()
        if choices.needs_copy(self.options, self.caller, factors.plan, factors.found):
            with self._ranks.together():
                self._copy = matrix.copy()

    def _buy_exact(self, operand: Operand) -> bool:
        """Factor the same matrix again, if that is allowed and it is at hand."""
        plan, found, task = self.require_factors().plan, self.require_factors().found, self._task
        if not (task and choices.may_buy_exact(task, plan, found)):
            return False
        if not choices.may_fit_exact(task, self._ranks.sum(self._builder.memory_limit(self._ranks.size))):
            self._task = replace(task, history=replace(task.history, exact_misfits=True))
            self._warnings.append(_NO_ROOM)
            return False
        with nullcontext(self._copy) if self._copy else operand.borrowed() as matrix:
            if matrix is None:
                return False
            with suppress(MemoryError):
                self._factor(matrix, self.options, self.hints, History(wants_exact=True))
                return True
            self._warnings.append(_NO_ROOM)
            self._factor(matrix, self.options, self.hints, History(exact_misfits=True))
        return False

    def save(self, path: Path) -> None:
        self.work(contents.save, self.options, path)

    def query(self, question: Callable[[Factors], Result], operand: Operand = OUT_OF_REACH) -> Result:
        """One that needs exact factors. A solver that chose others for a direct solve makes them now."""
        with self._lock, sequential_blas:
            if self._copy and self.caller.prefers_refinement:
                self._buy_exact(operand)
            if self._task and self._task.history.exact_misfits:
                raise MemoryError("that needs exact factors, and those do not fit the memory")
            return self.work(question)

    # Applications and solves

    def apply(
        self, b: np.ndarray, x: np.ndarray, side: int, operand: Operand = OUT_OF_REACH
    ) -> list[Verdict]:
        """Once, as accurately as the caller needs. Returns a verdict on each column, if any was judged."""
        if not self._iteration.sides and self._iteration.watches_residual and b.ndim == 1:
            self._iteration.would_stall = self.work(self._would_stall, b, side, operand)
        if side not in self._iteration.sides:
            self._iteration.sides.append(side)
        factors, stalls = self.require_factors(), self._iteration.would_stall
        how = Application.PLAIN
        if not factors.is_final:
            how = choices.application(
                self.options, self.caller, factors.plan, factors.found, stalls, factors.is_definite
            )
            if how == Application.JUDGED and factors.found.is_exact and any(operand.null_spaces()):
                how = Application.REFINED if factors.found.needs_refinement else Application.PLAIN
        del factors
        if how == Application.JUDGED:
            return self.solve(b, x, side, operand)
        return self.work(self._in_batches, b, x, side, operand, how, 0.0)

    def solve(
        self, b: np.ndarray, x: np.ndarray, side: int, operand: Operand = OUT_OF_REACH, tolerance: float = 0.0
    ) -> list[Verdict]:
        """To rounding level, or to the tolerance. Approximate factors give way if they prove too weak."""
        with self._lock, sequential_blas:
            if not (self._copy or self.require_factors().matrix or self.require_factors().is_final):
                if operand.is_current():
                    with self._ranks.together(), operand.borrowed() as matrix:
                        self._copy = matrix and matrix.copy()
                else:  # refinement would solve with other values
                    self._buy_exact(operand)
            stats = self.require_factors().stats
            size = self._refinement_steps, stats.factor_entries, stats.factor_bytes
            if self._task and choices.refinement_is_too_dear(self._task, *size):
                self._buy_exact(operand)
            arguments = b, x, side, operand, Application.JUDGED, tolerance
            verdicts = self.work(self._in_batches, *arguments)
            if any(each.finding == Finding.FAILED for each in verdicts) and self._buy_exact(operand):
                return self.work(self._in_batches, *arguments)
            return verdicts

    def _in_batches(
        self,
        factors: Factors,
        b: np.ndarray,
        x: np.ndarray,
        side: int,
        operand: Operand,
        how: Application,
        tolerance: float,
    ) -> list[Verdict]:
        rows, wide = len(factors.plain.coupling), factors.plain.dtype
        if b.shape != x.shape or len(b) != rows:
            raise ValueError(f"the vectors must have {rows} rows, not {len(b)} and {len(x)}")
        b, x = (b[:, None], x[:, None]) if b.ndim == 1 else (b, x)
        direct = (
            None
            if factors.is_final or how == Application.PLAIN
            else self._direct(factors, side, operand, how)
        )
        if direct and tolerance and not factors.found.is_singular:
            direct.tolerance, direct.audit, direct.moduli = tolerance, factors.audit, None
        verdicts: list[Verdict] = []
        for first in range(0, b.shape[1], _VECTORS_AT_ONCE):
            block, target = b[:, first : first + _VECTORS_AT_ONCE], x[:, first : first + _VECTORS_AT_ONCE]
            block = block if block.dtype == wide and block.flags.forc else np.ascontiguousarray(block, wide)
            result = target if target.dtype == wide and target.flags.forc else np.empty_like(block)
            if factors.is_final:
                factors.plain.factors(block, side, result)
            else:
                with np.errstate(all="ignore"):
                    verdicts += (
                        direct.solve(block, result)
                        if direct
                        else self._precondition(factors, block, result, side)
                    )
            if result is not target:
                target[...] = result
        self._refinement_steps += direct.steps if direct else 0
        return verdicts

    def _precondition(
        self, factors: Factors, block: np.ndarray, result: np.ndarray, side: int
    ) -> list[Verdict]:
        """With verdicts if nobody else will give any, and the loads alone show them."""
        matrix = factors.projected
        matrix.factors(block, side, result)
        if self.caller.need == Need.AS_FACTORED and matrix.in_range and not matrix.substitutes:
            return solving.judge_loads(matrix.for_side(side), self._loads, block, side)
        return []

    def _direct(
        self, factors: Factors, side: int, operand: Operand, how: Application
    ) -> solving.DirectSolve | None:
        """None if there is no matrix to refine with."""
        own, system, is_judged = factors.matrix or self._copy, factors.system, how == Application.JUDGED
        if not (own or operand.is_current()):
            return None
        product = factors.plain.product or (product_with(own, system.threads) if own else operand.product)
        is_weak = not factors.found.is_exact and (system.weak_diagonal or system.matched) and is_judged
        moduli = (
            own
            and (is_weak or factors.found.needs_refinement and factors.plan.direct)
            and moduli_product_with(own)
        )
        null_part = choices.null_part(self.caller, factors.plan, factors.found, factors.may_be_shifted)
        matrix = factors.projected.using(product).for_side(side)
        judging = (self._loads, null_part) if is_judged else (None, NullPart.NOTHING)
        return solving.DirectSolve(factors, matrix, side, moduli or None, *judging)

    def completed(self, verdicts: list[Verdict], x: np.ndarray) -> list[Verdict]:
        """One for each column of a block of solutions, which has failed if it is not finite."""
        if not verdicts and self._ranks.all(np.isfinite(x).all()):
            return []
        is_lost = self._ranks.max(1 * ~np.isfinite(x).all(axis=0))
        return [
            NOT_FINITE if lost else each for lost, each in zip(is_lost, verdicts or [SOLVED] * len(is_lost))
        ]

    def is_failure(self, verdict: Verdict) -> bool:
        bears = choices.bears_load_outside(self.caller, self.require_factors().may_be_shifted)
        return verdict.finding > (Finding.OUTSIDE if bears else Finding.NOISE)

    # The caller's own Krylov method

    def begin_iteration(self, watches_residual: bool) -> None:
        self._iteration = _Iteration(watches_residual)

    def end_iteration(self) -> list[int]:
        """Returns the sides that it has applied."""
        sides, self._iteration = self._iteration.sides, _Iteration()
        return sides

    def _would_stall(self, factors: Factors, b: np.ndarray, side: int, operand: Operand) -> bool:
        """Judged by the first vector of a solve, which is its first residual."""
        if factors.found.is_flawless or not (
            factors.plain.substitutes or factors.row_spread > thresholds.BLINDING
        ):
            return False
        with np.errstate(all="ignore"):
            return operand.is_current() and solving.blinds_residual(_with(factors, operand, side), b, side)

    def cannot_converge(self, b: np.ndarray, rtol: float, atol: float, operand: Operand) -> bool:
        """Whether the part of a load outside the range fails a test on the true residual by itself."""

        def exceeds(factors: Factors) -> bool:
            sides = range(1 if factors.system.given.equals_transpose else 2)
            with np.errstate(all="ignore"):
                unmet = min(solving.unmet_norm(_with(factors, operand, side), b, side) for side in sides)
            return unmet > max(rtol * factors.plain.norm(b), atol) / 2

        is_open = self.require_factors().found.is_singular and not any(operand.null_spaces())
        return is_open and operand.is_current() and self.work(exceeds)

    def audit(
        self, b: np.ndarray, x: np.ndarray, sides: list[int], report: Report, operand: Operand
    ) -> Audited:
        """Corrects x in place. If the method has given up, or the load is partly outside the range, a
        direct solve takes its place.
        """
        with np.errstate(all="ignore"):
            return self.work(self._audited, b, x, sides, report, operand)

    def _audited(
        self,
        factors: Factors,
        b: np.ndarray,
        x: np.ndarray,
        sides: list[int],
        report: Report,
        operand: Operand,
    ) -> Audited:
        # The caller may not know whether it solved the transposed system, but most methods apply one side.
        side = sides[0] ^ report.starts_transposed if sides else 0
        if len(sides) != 1 and not factors.system.given.equals_transpose:
            side = solved_side(factors.plain.using(operand.product), b, x, side)
        matrix, spaces = _with(factors, operand, side), operand.null_spaces()
        b = project(b) if (project := spaces[1 - side]) else b
        is_outside = False
        if factors.found.is_singular and not any(spaces):  # or else the range is the caller's affair
            # A method that watches the true residual cannot get past the part outside.
            share = (
                thresholds.BALANCED if report.has_converged else min(thresholds.BALANCED, report.rtol / 10)
            )
            rough = x if report.has_converged else np.zeros_like(x)
            is_outside = report.has_given_up or solving.may_be_outside(
                matrix, self._loads, b, rough, side, share
            )
        if report.has_given_up or is_outside:
            direct = self._direct(factors, side, operand, Application.JUDGED)
            result = np.empty((len(b), 1), b.dtype)
            assert direct
            (verdict,) = self.completed(direct.solve(b[:, None], result), result)
            if is_taken := verdict is not NOT_FINITE and (
                report.has_converged or verdict.finding <= Finding.NOISE
            ):
                x[:] = project(result[:, 0]) if (project := spaces[side]) else result[:, 0]
            return Audited(verdict, is_replaced=is_taken)
        if not report.claims_tolerance:
            return Audited()
        return Audited(*factors.audit.correct(matrix, b, x, side, report.rtol, spaces[side]))


def _with(factors: Factors, operand: Operand, side: int) -> Operator:
    return factors.projected.using(operand.product).for_side(side)
