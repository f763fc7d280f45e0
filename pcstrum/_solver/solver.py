"""The solver behind every interface. It asks the policy what factors to hold, and solves with them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from pcstrum._policy import amortization, choices
from pcstrum._policy.choices import Application
from pcstrum._policy.options import Options
from pcstrum._policy.records import Caller, History, Need, Plan, Task, Usage
from pcstrum._policy.remarks import PENALTY_ROWS
from pcstrum._runtime.cores import enough_cores
from pcstrum._runtime.ranks import ALONE
from pcstrum._runtime.threads import ForkSafeLock, sequential_blas
from pcstrum._solver import attempts
from pcstrum._solver.builder import Builder, threads_for
from pcstrum._solver.checks import ageing, solving
from pcstrum._solver.checks.audit import Projection
from pcstrum._solver.checks.loads import NOT_FINITE, SOLVED, Finding, Loads, Verdict
from pcstrum._solver.checks.operator import moduli_product_with, product_with
from pcstrum._solver.estimate import Forecast, forecast
from pcstrum._solver.factors import Factors
from pcstrum._solver.hints import Hints
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.saved import contents

Result = TypeVar("Result")
_VECTORS_AT_ONCE = 32
_KEPT = "the factors of an earlier matrix were kept"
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


class Solver:
    """Vectors are this rank's rows, and all ranks make each call."""

    def __init__(self, caller: Caller) -> None:
        self.caller, self.options, self.hints = caller, Options(), Hints()
        self.factors: Factors | None = None
        self._warnings: list[str] = []
        self._builder, self._ranks, self._lock = Builder(), ALONE, ForkSafeLock()
        self._task: Task | None = None  # for which the factors were made, unless they were loaded
        self._copy: Matrix | None = None  # for refinement: the caller may change its own before it solves
        self.loads, self.usage = Loads(), Usage()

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
                return cast(Forecast, forecast(builder, plan, system, task))

    def sibling(self) -> Solver:
        """One that starts from the same analysis."""
        other = Solver(self.caller)
        other.options, other.hints, other._builder = self.options, self.hints, self._builder.sibling()
        return other

    def set_up(
        self, matrix: Matrix, options: Options, hints: Hints, afresh: bool = False, may_reuse: bool = True
    ) -> None:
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
                last = None if afresh else self._task
                if last and self.factors:
                    last = replace(
                        last, history=amortization.after_matrix(last, self.factors.in_use, self.usage)
                    )
                history: History | None = choices.carried_over(last, options, self.caller)
                if last and may_reuse and history is last.history:
                    history = self._reuse(matrix, replace(last, caller=self.caller))
                if history:
                    self._factor(matrix, options, hints, history)
            self.usage = Usage()
            if options.save:
                self.save(hints.own_file(options.save))

    def _reuse(self, matrix: Matrix, task: Task) -> History | None:
        """Keep the factors for this matrix if that pays. If not, returns the history for new ones."""
        factors, start = self.factors, time.perf_counter()
        if not factors or factors.system.whole or factors.system.matrix.dtype != matrix.dtype:
            return task.history
        if not (acceptable := amortization.affordable_iterations(task, factors.in_use)):
            return task.history
        with self._on_all_ranks():
            if not (self._builder.has_analysed(matrix) and ageing.keeps_units(factors, matrix)):
                return task.history
            trial = ageing.try_on(factors, matrix, acceptable)
        history = amortization.after_trial(task.history, factors.found.age, bool(trial))
        if not trial:
            return history
        self._task, self._copy, self.factors = replace(task, history=history), None, factors.aged(trial)
        reasons = [each for each in factors.stats.reasons if not each.startswith(_KEPT)]
        reasons.append(
            f"{_KEPT}, {factors.found.age + 1} back: a trial points to {trial.iterations:.0f} iterations"
        )
        seconds = {
            "analysis_seconds": 0.0,
            "factor_seconds": 0.0,
            "trial_seconds": time.perf_counter() - start,
        }
        self.factors.stats = replace(factors.stats, reasons=tuple(reasons), **seconds)  # type: ignore[arg-type]
        self._keep_copy(matrix)
        return None

    def adopt(self, factors: Factors, options: Options, hints: Hints) -> None:
        """Saved ones."""
        self._builder, self._task, self.loads = Builder(), None, Loads()
        self._builder.threads = factors.stats.threads
        self._install(factors, options, hints)

    def _factor(self, matrix: Matrix, options: Options, hints: Hints, history: History) -> None:
        builder, dtype = self._builder, self.factors and self.factors.system.matrix.dtype
        with self._ranks.together():
            is_similar = builder.begin(matrix, options, hints) and dtype is not None and dtype == matrix.dtype
        if not is_similar:
            history = History(wants_exact=history.wants_exact, exact_misfits=history.exact_misfits)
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
        self.loads = self.loads if is_similar else Loads()  # Newton's method goes on with smaller ones
        self._install(factors, options, hints)
        self._keep_copy(matrix)

    def _install(self, factors: Factors, options: Options, hints: Hints) -> None:
        self.factors, self.options, self.hints = factors, options, hints
        self._copy, is_audited = None, self.caller.need != Need.AS_FACTORED
        self._warnings += [each for each in factors.warnings if each != PENALTY_ROWS or not is_audited]

    def _keep_copy(self, matrix: Matrix) -> None:
        factors = self.require_factors()
        if choices.needs_copy(self.options, self.caller, factors.plan, factors.found):
            with self._ranks.together():
                self._copy = matrix.copy()

    def _buy_exact(self, operand: Operand, is_optional: bool = False) -> bool:
        """Factor the same matrix again, if that is allowed and it is at hand."""
        if not ((task := self._task) and amortization.may_buy_exact(task, self.require_factors().in_use)):
            return False
        history = replace(task.history, plan=None, hard_matrices=0)
        without = replace(history, exact_misfits=not is_optional, declines_exact=True)
        room = self._ranks.sum(self._builder.memory_limit(self._ranks.size))
        if amortization.may_fit_exact(task, room, is_optional):
            with suppress(MemoryError):
                wish = (
                    replace(history, repays_exact=True) if is_optional else replace(history, wants_exact=True)
                )
                return self._factor_again(operand, wish)
            self._factor_again(operand, without)
        else:
            self._task = replace(task, history=replace(without, plan=task.history.plan))
        self._warnings += [_NO_ROOM] * (self.caller.takes_solution or not is_optional)
        return False

    def _factor_again(self, operand: Operand, history: History) -> bool:
        with nullcontext(copy) if (copy := self._copy) else operand.borrowed() as matrix:
            try:
                if matrix is not None:
                    self._factor(matrix, self.options, self.hints, history)
            except MemoryError:
                self._copy = copy
                raise
        return matrix is not None

    def expect(self, coming: Usage, operand: Operand) -> None:
        """Books these loads, and first makes exact factors if the solves repay them."""
        task = None if self.require_factors().found.is_exact else self._task
        is_due = task and amortization.is_exact_due(task, self.require_factors().in_use, self.usage, coming)
        self.usage = self.usage.plus(coming.loads, coming.digits)
        if is_due and (self._copy or operand.is_current()):
            with self._lock, sequential_blas:
                self._buy_exact(operand, is_optional=True)

    def renew(self, operand: Operand) -> bool:
        """After a solve has stalled with old factors."""
        with self._lock, sequential_blas:
            if not (self._task and self.require_factors().found.age):
                return False
            return self._factor_again(operand, amortization.after_trial(self._task.history, 0, False))

    def save(self, path: Path) -> None:
        self.work(contents.save, self.options, path)

    def query(self, question: Callable[[Factors], Result], operand: Operand = OUT_OF_REACH) -> Result:
        """One that needs exact factors. A solver that chose others for a direct solve makes them now."""
        with self._lock, sequential_blas:
            if self._copy and self.caller.prefers_refinement and not self._buy_exact(operand):
                self.renew(operand)
            if self._task and self._task.history.exact_misfits:
                raise MemoryError("that needs exact factors, and those do not fit the memory")
            return self.work(question)

    # Applications and solves

    def apply(
        self,
        b: np.ndarray,
        x: np.ndarray,
        side: int,
        operand: Operand = OUT_OF_REACH,
        would_stall: bool = False,
    ) -> list[Verdict]:
        """Once, as accurately as the caller needs. Returns a verdict on each column, if any was judged."""
        factors, how = self.require_factors(), Application.PLAIN
        if not factors.is_final:
            plan, found = factors.plan, factors.found
            how = choices.application(
                self.options, self.caller, plan, found, would_stall, factors.is_definite
            )
            if how == Application.JUDGED and found.is_exact and any(operand.null_spaces()):
                how = Application.REFINED if found.needs_refinement else Application.PLAIN
        elif self.caller.takes_solution:
            how = Application.JUDGED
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
            loads = math.prod(b.shape[1:])
            self.expect(Usage(loads, loads * amortization.digits_of(tolerance)), operand)
            arguments = b, x, side, operand, Application.JUDGED, tolerance
            verdicts = self.work(self._in_batches, *arguments)
            for remedy in (self.renew, self._buy_exact):
                if any(each.finding == Finding.FAILED for each in verdicts) and remedy(operand):
                    verdicts = self.work(self._in_batches, *arguments)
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
        is_plain = factors.is_final or how == Application.PLAIN
        direct = None if is_plain else self.direct(factors, side, operand, how == Application.JUDGED)
        if direct and tolerance and not factors.found.is_singular:
            direct.tolerance, direct.audit, direct.moduli, direct.own = tolerance, factors.audit, None, None
        verdicts: list[Verdict] = []
        for first in range(0, b.shape[1], _VECTORS_AT_ONCE):
            block, target = b[:, first : first + _VECTORS_AT_ONCE], x[:, first : first + _VECTORS_AT_ONCE]
            block = block if block.dtype == wide and block.flags.forc else np.ascontiguousarray(block, wide)
            result = target if target.dtype == wide and target.flags.forc else np.empty_like(block)
            if factors.is_final:
                factors.plain.factors(block, side, result)
            else:
                with np.errstate(all="ignore"):
                    found = (
                        direct.solve(block, result)
                        if direct
                        else self._precondition(factors, block, result, side)
                    )
                verdicts += found
            if result is not target:
                target[...] = result
        self.usage = self.usage.plus(steps=b.shape[1] + (direct.steps if direct else 0))
        return verdicts

    def _precondition(
        self, factors: Factors, block: np.ndarray, result: np.ndarray, side: int
    ) -> list[Verdict]:
        """With verdicts if nobody else will give any, and the loads alone show them."""
        matrix = factors.projected
        matrix.factors(block, side, result)
        if self.caller.need == Need.AS_FACTORED and matrix.in_range and not matrix.substitutes:
            return solving.judge_loads(matrix.for_side(side), self.loads, block, side)
        return []

    def direct(
        self, factors: Factors, side: int, operand: Operand, is_judged: bool
    ) -> solving.DirectSolve | None:
        """None if there is no matrix to refine with."""
        own, system = factors.matrix or self._copy, factors.system
        if not (own or operand.is_current()):
            return None
        product = factors.plain.product or (product_with(own, system.threads) if own else operand.product)
        is_weak = not factors.found.is_exact and (system.weak_diagonal or system.matched) and is_judged
        watches_rows = is_weak or factors.found.needs_refinement and factors.plan.direct
        moduli = moduli_product_with(own) if own and watches_rows else None
        null_part = choices.null_part(self.caller, factors.plan, factors.found, factors.may_be_shifted)
        matrix = factors.projected.using(product).for_side(side)
        direct = solving.DirectSolve(factors, matrix, side, moduli)
        if is_judged:
            direct.loads, direct.null_part = self.loads, null_part
        if moduli and factors.found.is_flawless and (side == 0 or system.given.equals_transpose):
            direct.own = own
        return direct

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
