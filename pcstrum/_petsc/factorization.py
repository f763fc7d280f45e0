"""The factors of one PC, and all else that must outlive a change of its Python context."""

from __future__ import annotations

import math
from enum import IntEnum
from functools import cache, partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from pcstrum._petsc.callback import report
from pcstrum._petsc.file_names import FileNames
from pcstrum._petsc.geometry import geometry_hints, near_null_hints
from pcstrum._petsc.ksp import (
    Need,
    audit_solution,
    cannot_converge,
    claims_tolerance,
    has_broken_down,
    is_block_solver,
    is_inner_solver,
    product_with,
    serves_eigensolver,
)
from pcstrum._petsc.library import call, identity_of
from pcstrum._petsc.matrix import as_aij, as_matrix
from pcstrum._petsc.null_space import pinned
from pcstrum._petsc.ranks import common_options, ranks_of, sharing_hints
from pcstrum._runtime.ranks import ALONE
from pcstrum._solver.checks.loads import SOLVED, Finding, Verdict, worst_of
from pcstrum._solver.choices.remarks import PENALTY_ROWS
from pcstrum._solver.factors import Factors
from pcstrum._solver.hints import Hints
from pcstrum._solver.inverse import Inverse, Outside
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.options import Options
from pcstrum._solver.outcome import Outcome
from pcstrum._solver.schur_complement import NOT_INVERTIBLE, require_invertible
from pcstrum._solver.statistics import Statistics

_SOLVE_FLOPS = 7.5  # of a factorization, in the time that a solve takes for one byte of the factors
# Exact factorizations' worth of refinement, before approximate factors make way for one.
_PATIENCE_IF_COMPRESSED, _PATIENCE_IF_SINGLE, _PATIENCE_IF_CHOSEN = 3, 10, 0.5
_TRUE_RESIDUAL = PETSc.KSP.NormType.UNPRECONDITIONED
_NOT_FINITE = Verdict(Finding.FAILED, "the right-hand side has NaN or Inf, or the solution has overflowed")
_UNKNOWN_SIDE = (
    "an initial guess passed the Krylov method's test, but was wrong and has been corrected; if that was in "
    "KSPSolveTranspose, it may have been corrected for the untransposed system, so start from zero there"
)


class FailedReason(IntEnum):
    """PETSc's PCFailedReason, which petsc4py 3.18 lacks."""

    NONE = 0
    STRUCTURAL_ZERO_PIVOT = 1
    NUMERIC_ZERO_PIVOT = 2
    OUT_OF_MEMORY = 3
    OTHER = 4

    @classmethod
    def of(cls, error: Exception) -> FailedReason:
        if isinstance(error, np.linalg.LinAlgError):
            return cls.STRUCTURAL_ZERO_PIVOT if "structurally" in str(error) else cls.NUMERIC_ZERO_PIVOT
        return cls.OUT_OF_MEMORY if isinstance(error, MemoryError) else cls.OTHER

    def mark(self, pc: PETSc.PC) -> None:
        call("PCSetFailedReason", pc.handle, int(self))


class _Request(NamedTuple):
    options: Options
    direct: bool
    may_refine: bool


class Factorization:
    """It holds no reference to the PC or its matrices, which would keep them alive."""

    def __init__(self) -> None:
        self.need: Need | None = None  # until something shows which KSP drives the PC
        self.may_refine = False  # choose approximate factors for a direct solver, where they are faster
        self.failure: str | None = None
        self.failed_reason = FailedReason.NONE
        self.solve_failure: str | None = None  # of the latest application
        self._springs = 0, 0  # for an attached null space: the negative ones, and the others
        self._factors: Factors | None = None
        self._copy: PETSc.Mat | None = None  # of the matrix, while a direct solve needs refinement with it
        self._ranks = ALONE
        self._file_names = FileNames()
        self._said: set[object] = set()
        self._sides: list[int] = []  # those applied in a KSP's solve, each once and in order
        self._watches_residual = self._refines_all = False  # likewise for that solve
        self._max_it: int | None = None  # the KSP's own, while that solve is cut short
        # What the last set-up was for; the options are None if it did not end.
        self._options: Options | None = None
        self._matrix_state: tuple[int, int] | None = None
        self._layout: tuple[Any, ...] = ()
        self._built_with: _Request | None = None
        self._makeshift: _Request | None = None  # for factors to refine, since exact ones did not fit

    @property
    def has_factors(self) -> bool:
        return self._factors is not None

    def stats(self, options: Options) -> Statistics | None:
        return self._factors.stats if self._factors and self.is_set_up(options) and not self.failure else None

    def _outcome(self) -> Outcome:
        assert self._factors
        return self._factors._require_outcome()

    def view(self, viewer: PETSc.Viewer, options: Options) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        stats = self.stats(options)
        text = f"factorization failed: {self.failure}" if self.failure else stats or "not yet set up"
        if stats and any(self._springs):
            text = f"{text}\nnull space: {sum(self._springs)} of the unknowns pinned"
        for line in str(text).splitlines():
            viewer.printfASCII(f"  {line}\n")

    def inertia(self, pc: PETSc.PC, options: Options) -> tuple[int, int, int]:
        if self.may_refine and self._copy and not self._outcome().inverse.is_exact:
            self._set_up_exactly(pc, options)
        if not self._factors or self.failure:
            raise RuntimeError(f"there is no inertia without factors: {self.failure or 'not yet set up'}")
        if self._makeshift and not self._outcome().inverse.is_exact:
            raise MemoryError("the inertia needs exact factors, and those do not fit the memory")
        negative, zero, positive = self._factors.inertia()
        return negative - self._springs[0], zero + sum(self._springs), positive - self._springs[1]

    def require_invertible(self, pc: PETSc.PC) -> None:
        """For a Schur complement, a singular block is a failed factorization."""
        try:
            if not self.failure:
                require_invertible(self._outcome().inverse)
        except np.linalg.LinAlgError as error:
            self._fail(pc, np.linalg.LinAlgError(f"{NOT_INVERTIBLE}: {error}"))

    def discard(self) -> None:
        self._factors = self.failure = self._options = None
        self._drop_copy()

    def _drop_copy(self) -> None:
        if self._copy:
            self._copy.destroy()
        self._copy = None

    def free(self) -> None:
        self.discard()
        self._file_names.release()
        self._ranks.free()
        self._ranks = ALONE

    def is_set_up(self, options: Options) -> bool:
        return options is self._options or options == self._options

    def is_of(self, mat: PETSc.Mat) -> bool:
        """Whether the matrix is the one that was factored, with the same values."""
        return self._ranks.all(self._matrix_state == (identity_of(mat), mat.stateGet()))

    def set_up(self, pc: PETSc.PC, options: Options) -> None:
        """Misuse raises; a matrix that cannot be factored marks the PC as failed."""
        self._drop_copy()
        self._matrix_state = None
        mat = pc.getOperators()[1]
        self._set_up_with(mat, pc, options)
        self._matrix_state = identity_of(mat), mat.stateGet()

    def _set_up_with(
        self, mat: PETSc.Mat, pc: PETSc.PC, options: Options, has_makeshift: bool = False
    ) -> None:
        """If the caller `has_makeshift`, a lack of memory goes unreported."""
        self._options = self.failure = None
        self._ranks = ranks = ranks_of(pc) if self._ranks is ALONE else self._ranks
        FailedReason.NONE.mark(pc)
        own_options = self._with_own_files(pc, options)
        with _event("HSSMFSetUp"), as_aij(mat) as aij:
            try:
                with ranks.together(), as_matrix(aij, ranks) as matrix:
                    matrix, self._springs = pinned(pc, matrix)
                    hints = geometry_hints(pc, mat) | near_null_hints(pc, ranks) | sharing_hints(ranks)
                    warnings = self._factor(matrix, own_options, hints)
            except (ValueError, MemoryError, OSError, np.linalg.LinAlgError) as error:
                self._fail(pc, error, quietly=has_makeshift and isinstance(error, MemoryError))
            else:
                outcome, may_refine = self._outcome(), self._built_with and self._built_with.may_refine
                is_chosen = may_refine and not (outcome.plan.direct or options.asks_for_compression)
                if is_chosen and not (outcome.inverse.is_self_contained or self._copy):
                    self._copy = aij.duplicate(copy=True)  # the host may change its own before it solves
                for warning in warnings:
                    if warning != PENALTY_ROWS:  # the audit sees to that
                        self._warn(pc, warning)
        self._options = options

    def _fail(self, pc: PETSc.PC, error: Exception, quietly: bool = False) -> None:
        self.failure, self.failed_reason = _cause(error), FailedReason.of(error)
        if not quietly:
            self._say(pc, f"factorization failed: {self.failure}")
        self.failed_reason.mark(pc)

    def _with_own_files(self, pc: PETSc.PC, options: Options) -> Options:
        own = self._file_names.own(options, is_block := is_block_solver(pc))
        if self._file_names.saves_second and not is_block:
            self._warn(pc, f"saving to {options.save} replaces what another solver has saved there")
        return own

    def _factor(self, matrix: Matrix, options: Options, keywords: dict[str, Any]) -> tuple[str, ...]:
        ranks = matrix.partition.ranks
        options = common_options(options, ranks)
        direct = ranks.broadcast(self.need == Need.SOLUTION and not options.asks_for_compression)
        request = _Request(options, direct, self.may_refine)
        if self._makeshift and ranks.all(self._makeshift.options == options):
            request = self._makeshift
        hints = Hints(
            single_application=request.direct, may_refine=request.may_refine, supervised=True, **keywords
        )
        layout = matrix.totals()[0], hints.block_size, hints.grid
        if ranks.any(self._factors is None or layout != self._layout):
            self._factors = None  # freed before the new ones take memory
        if self._factors is None:
            self._factors = Factors(matrix, options, hints)
        elif ranks.any(request != self._built_with):
            self._built_with = None  # in case of a failure, after which they are neither the old nor the new
            self._factors._refactor(matrix, options, hints)
        else:
            self._factors._refactor(matrix, None, hints)
        self._built_with, self._layout = request, layout
        PETSc.Log.logFlops(self._factors.stats.flops / ranks.size)
        return self._outcome().warnings

    def begin_solve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec) -> None:
        self._forget_failed_solve(pc)
        self._restore_limit(ksp)
        self._sides, self._refines_all = [], False
        is_true_residual = ksp.getNormType() == _TRUE_RESIDUAL
        self._watches_residual = is_true_residual and ksp.getOperators()[0] == pc.getOperators()[1]
        if not (self._watches_residual and self._factors) or self.failure:
            return
        inverse = self._outcome().inverse
        if inverse.is_singular and ksp.max_it > 1 and self.is_of(pc.getOperators()[1]):
            if self._factors._work(lambda _: cannot_converge(ksp, inverse, b, self._ranks)):
                self._max_it, ksp.max_it = (
                    ksp.max_it,
                    1,
                )  # one step shows the side, and the audit does the rest

    def _restore_limit(self, ksp: PETSc.KSP) -> bool:
        if was_cut_short := self._max_it is not None:
            ksp.max_it, self._max_it = self._max_it, None
        return was_cut_short

    def _forget_failed_solve(self, pc: PETSc.PC) -> None:
        """The failure of one right-hand side ends with it."""
        if self.solve_failure and not self.failure:
            FailedReason.NONE.mark(pc)
        self.solve_failure = None

    def apply(self, pc: PETSc.PC, options: Options, b: np.ndarray, x: np.ndarray, side: int) -> None:
        self._forget_failed_solve(pc)
        try:
            with _event("HSSMFSolve"):
                if not self._sides:
                    self._refines_all = self._watches_residual and self._would_stall(pc, b, side)
                if side not in self._sides:
                    self._sides.append(side)
                verdicts = self._apply(pc, options, b, x, side)
            if verdicts is None:
                self._set_up_exactly(pc, options)
                with _event("HSSMFSolve"):
                    if (verdicts := self._apply(pc, options, b, x, side)) is None:
                        raise np.linalg.LinAlgError("the factors at hand are too weak for a direct solve")
        except (MemoryError, np.linalg.LinAlgError) as error:
            self._fail_solve(pc, _cause(error), FailedReason.of(error))
            x[...] = np.inf
        else:
            if not self.failure and self._effective_need() == Need.SOLUTION:
                self._report(pc, verdicts, x[:, None] if x.ndim == 1 else x)

    def _effective_need(self) -> Need:
        """A caller that has not shown itself may take one application for the solution."""
        return self.need or Need.SOLUTION

    def _report(self, pc: PETSc.PC, verdicts: list[Verdict], x: np.ndarray) -> None:
        """Where no Krylov method will judge the columns of x. Those that have failed become Inf."""
        if not verdicts and self._ranks.all(np.isfinite(x).all()):
            return
        is_lost = self._ranks.max(1 * ~np.isfinite(x).all(axis=0))
        verdicts = [
            _NOT_FINITE if lost else each for lost, each in zip_longest(is_lost, verdicts, fillvalue=SOLVED)
        ]
        worst, bearable = worst_of(verdicts, x.shape[1]), self._bearable(pc)
        if worst.finding > bearable:
            self._fail_solve(pc, worst.cause, FailedReason.NUMERIC_ZERO_PIVOT)
            x[:, [each.finding > bearable for each in verdicts]] = np.inf
        elif worst.finding and not serves_eigensolver(pc):  # which shifts to an eigenvalue on purpose
            self._warn(pc, worst.cause, worst.finding)

    def _bearable(self, pc: PETSc.PC) -> Finding:
        """The worst that is no failure. An inner solver's loads are the outer method's affair."""
        is_final = self._outcome().inverse.is_singular_by_construction and not is_inner_solver(pc)
        return Finding.NOISE if is_final else Finding.OUTSIDE

    def _fail_solve(self, pc: PETSc.PC, cause: str, reason: FailedReason) -> None:
        self.solve_failure = cause
        self._say(pc, f"solve failed: {cause}")
        reason.mark(pc)

    def _set_up_exactly(self, pc: PETSc.PC, options: Options) -> None:
        """Again, now that approximate factors are known not to serve."""
        self.may_refine, self._makeshift, request = False, None, self._built_with
        mat = self._copy or pc.getOperators()[1]  # the host may have changed its own, and be reusing the PC
        self._set_up_with(mat, pc, options, has_makeshift=True)
        if self.failure and self.failed_reason == FailedReason.OUT_OF_MEMORY:
            self._warn(pc, f"refinement must go on, since there is no room for exact factors: {self.failure}")
            self._makeshift = request
            self._set_up_with(mat, pc, options)
        if mat is not self._copy:
            self._matrix_state = identity_of(mat), mat.stateGet()
        elif not self._makeshift:
            self._drop_copy()

    def _would_stall(self, pc: PETSc.PC, b: np.ndarray, side: int) -> bool:
        """Judged by the first vector of a KSP's solve, which is its first residual."""
        if not (self._factors and not self.failure and b.ndim == 1):
            return False
        if not self.is_of(mat := pc.getOperators()[1]):
            return False
        product = product_with(mat, self._ranks)
        return self._factors._work(lambda outcome: outcome.inverse.blinds_residual(product, b, side))

    def _apply(
        self, pc: PETSc.PC, options: Options, b: np.ndarray, x: np.ndarray, side: int
    ) -> list[Verdict] | None:
        """Returns the verdicts on the columns, if they were judged; or None if approximate factors were met
        by preonly, and should now make way for exact ones.
        """
        if not self._factors or self.failure:
            x[...] = np.inf  # zeros would pass for convergence under left preconditioning
            return []
        factors, outcome = self._factors, self._factors._require_outcome()
        inverse, direct = outcome.inverse, outcome.plan.direct
        if inverse.is_final:
            factors._solve_into(inverse.plain.factors, b, x, side)
            return []
        need = self._effective_need()
        as_asked = options.asks_for_compression or direct and options.precision in ("half", "single", "mixed")
        if as_asked or need.is_met_by(inverse) and not self._refines_all:
            factors._solve_into(inverse.precondition, b, x, side)
            return []
        if inverse.is_exact and any(each.getNullSpace() for each in pc.getOperators()):
            factors._solve_into(inverse.precondition, b, x, side)  # the range is then the host's affair
            return []
        mat = pc.getOperators()[1]
        is_late = need == Need.SOLUTION and not direct  # preonly came to light after the set-up
        if not (inverse.is_self_contained or self._copy):
            if not self.is_of(mat):  # refinement would solve with other values
                if not is_late:
                    factors._solve_into(inverse.precondition, b, x, side)
                return None if is_late else []
            if is_late:
                self._copy = mat.duplicate(copy=True)
        stats = factors.stats
        spent = inverse.refinement_steps * _SOLVE_FLOPS * stats.factor_bytes
        patience: float = _PATIENCE_IF_SINGLE if stats.compression == "none" else _PATIENCE_IF_COMPRESSED
        patience = _PATIENCE_IF_CHOSEN if self.may_refine else patience
        patience = math.inf if options.load or self._makeshift else patience
        if is_late and not inverse.is_exact and spent > patience * stats.exact_flops:
            return None
        verdicts: list[Verdict] = []
        product, outside = product_with(self._copy or mat, self._ranks), _outside(pc, inverse, need)
        factors._solve_into(
            partial(inverse.solve, verdicts=verdicts, product=product, outside=outside), b, x, side
        )
        has_failed = any(each.finding == Finding.FAILED for each in verdicts)
        return None if has_failed and is_late and not inverse.is_exact else verdicts

    def audit(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._refines_all = False  # that was for this solve alone
        was_cut_short = self._restore_limit(ksp)
        if not self._factors or self.failure or self.solve_failure:
            return
        inverse = self._outcome().inverse
        if inverse.is_flawless and ksp.getIterationNumber() > 0 and ksp.getConvergedReason() > 0:
            return
        checks_load = inverse.is_singular and self.need != Need.SOLUTION
        if not (claims_tolerance(ksp) or checks_load or has_broken_down(ksp)):
            return
        if not self.is_of(ksp.getOperators()[0]):  # the factors of another matrix cannot estimate the error
            watches_residual = ksp.getNormType() == _TRUE_RESIDUAL
            if watches_residual and PENALTY_ROWS in self._outcome().warnings:
                self._warn(pc, PENALTY_ROWS)
            return
        outside = _outside(pc, inverse, Need.SOLUTION)
        try:
            with _event("HSSMFAudit"):
                verdict = self._factors._work(
                    lambda _: audit_solution(
                        ksp, inverse, b, x, self._sides, self._ranks, outside, was_cut_short
                    )
                )
        except (MemoryError, np.linalg.LinAlgError) as error:
            verdict = Verdict(Finding.FAILED, _cause(error))
        if verdict.finding > self._bearable(pc):
            self._say(pc, f"solve failed: {verdict.cause}")
            if ksp.getConvergedReason() > 0:
                ksp.setConvergedReason(ksp.ConvergedReason.DIVERGED_BREAKDOWN)
        elif verdict.finding and not serves_eigensolver(pc):
            self._warn(pc, verdict.cause, verdict.finding)
        elif not (self._sides or inverse.equals_transpose) and ksp.getIterationNumber() > 0:
            self._warn(pc, _UNKNOWN_SIDE)

    def _say(self, pc: PETSc.PC, message: str) -> None:
        if pc.getComm().rank == 0:
            report(pc, message)

    def _warn(self, pc: PETSc.PC, message: str, kind: object = None) -> None:
        """Once in the PC's life, for each message or kind."""
        if (kind or message) not in self._said:
            self._said.add(kind or message)
            self._say(pc, f"warning: {message}")


def _outside(pc: PETSc.PC, inverse: Inverse, need: Need) -> Outside:
    """What the caller should get for the part of a load that lies outside the range."""
    if need != Need.SOLUTION or not inverse.is_singular:
        return Outside.NOTHING
    if serves_eigensolver(pc):
        return Outside.AMPLIFIED
    if is_inner_solver(pc):
        return Outside.AS_MUCH
    return Outside.NOTHING if inverse.is_singular_by_construction else Outside.AMPLIFIED_UNLESS_NOISE


@cache
def _event(name: str) -> PETSc.LogEvent:
    return PETSc.Log.Event(name)


def _cause(error: Exception) -> str:
    return str(error) or "out of memory"
