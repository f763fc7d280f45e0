"""Between a PC and its solver: converts PETSc's objects, forwards calls, and tells the host of failures."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from enum import IntEnum
from functools import cache, partial

import numpy as np
from petsc4py import PETSc

from pcstrum._petsc import ksp as krylov
from pcstrum._petsc.callback import report
from pcstrum._petsc.file_names import FileNames
from pcstrum._petsc.geometry import geometry_hints, near_null_hints
from pcstrum._petsc.library import call, identity_of
from pcstrum._petsc.matrix import as_aij, as_matrix
from pcstrum._petsc.null_space import pinned
from pcstrum._petsc.ranks import common_options, ranks_of, sharing_hints
from pcstrum._policy.options import Options
from pcstrum._policy.records import Caller, Need, Role
from pcstrum._policy.remarks import PENALTY_ROWS
from pcstrum._runtime.ranks import ALONE
from pcstrum._solver import invariants
from pcstrum._solver.checks.audit import Projection
from pcstrum._solver.checks.loads import Finding, Verdict, worst_of
from pcstrum._solver.hints import Hints
from pcstrum._solver.krylov_solve import KrylovSolve
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.schur_complement import require_invertible
from pcstrum._solver.solver import Operand, Solver
from pcstrum._solver.statistics import Statistics

_DIVERGED_PC_FAILED = -11  # petsc4py's name for it varies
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


class _Operand(Operand):
    """One of the PC's two matrices."""

    def __init__(self, adapter: Adapter, pc: PETSc.PC, which: int = 1) -> None:
        self._adapter, self._pc, self._which = adapter, pc, which

    @property
    def _mat(self) -> PETSc.Mat:
        return self._pc.getOperators()[self._which]

    def product(self, x: np.ndarray, side: int) -> np.ndarray:
        return self._applied(self._mat.multTranspose if side else self._mat.mult, x)

    def _applied(self, operation: Callable[[PETSc.Vec, PETSc.Vec], None], x: np.ndarray) -> np.ndarray:
        self._adapter.ranks.any(False)  # no rank has failed, so all will make PETSc's collective calls
        given, result = self._mat.createVecs()
        given.array[:] = x
        operation(given, result)
        y = result.array_r.astype(x.dtype)
        given.destroy(), result.destroy()
        return y

    def is_current(self) -> bool:
        return self._adapter.is_of(self._mat)

    @contextmanager
    def borrowed(self) -> Iterator[Matrix]:
        with as_aij(self._mat) as aij, as_matrix(aij, self._adapter.ranks) as matrix:
            matrix, self._adapter.springs = pinned(self._pc, matrix)
            yield matrix

    def null_spaces(self) -> tuple[Projection | None, Projection | None]:
        given, factored = self._pc.getOperators()
        spaces = given.getNullSpace() or factored.getNullSpace(), given.getTransposeNullSpace()
        right, left = (partial(self._applied, partial(_remove, each)) if each else None for each in spaces)
        return right, left


def _remove(space: PETSc.NullSpace, given: PETSc.Vec, result: PETSc.Vec) -> None:
    space.remove(given.copy(result))


class Adapter:
    """It outlives a change of the PC's Python context, and holds no reference that keeps the PC alive."""

    def __init__(self, need: Need | None = None) -> None:
        self.solver, self.ranks = Solver(Caller(need)), ALONE
        self.failure: str | None = None  # of the set-up,
        self.failed_reason = FailedReason.NONE
        self.solve_failure: str | None = None  # and of the latest application
        self.springs = 0, 0  # for an attached null space: the negative ones, and the others
        self._options: Options | None = None  # of the last set-up, if that has ended
        self._matrix_state: tuple[int, int] | None = None
        self._solve: KrylovSolve | None = None  # that is under way
        self._max_it: int | None = None  # the KSP's own, while a solve is cut short
        self._file_names, self._said = FileNames(), set[object]()

    def expect(self, need: Need | None) -> None:
        if need != self.solver.caller.need:
            self.solver.caller = replace(self.solver.caller, need=need)

    def stats(self, options: Options) -> Statistics | None:
        factors = self.solver.factors
        return factors.stats if factors and self.is_set_up(options) and not self.failure else None

    def view(self, viewer: PETSc.Viewer, options: Options) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        stats = self.stats(options)
        text = f"factorization failed: {self.failure}" if self.failure else stats or "not yet set up"
        if stats and any(self.springs):
            text = f"{text}\nnull space: {sum(self.springs)} of the unknowns pinned"
        for line in str(text).splitlines():
            viewer.printfASCII(f"  {line}\n")

    def inertia(self, pc: PETSc.PC) -> tuple[int, int, int]:
        if not self.solver.factors or self.failure:
            raise RuntimeError(f"there is no inertia without factors: {self.failure or 'not yet set up'}")
        try:
            negative, zero, positive = self.solver.query(invariants.inertia)
        finally:
            self._pass_warnings(pc)
        return negative - self.springs[0], zero + sum(self.springs), positive - self.springs[1]

    def require_invertible(self, pc: PETSc.PC) -> None:
        """For a Schur complement, a singular block is a failed factorization."""
        try:
            if not self.failure:
                require_invertible(self.solver.require_factors().found)
        except np.linalg.LinAlgError as error:
            self._fail(pc, error)

    def discard(self) -> None:
        self.solver, self.failure, self._options, self._solve = Solver(self.solver.caller), None, None, None

    def free(self) -> None:
        self.discard()
        self._file_names.release()
        self.ranks.free()
        self.ranks = ALONE

    def is_set_up(self, options: Options) -> bool:
        return options is self._options or options == self._options

    def is_of(self, mat: PETSc.Mat) -> bool:
        """Whether the matrix is the one that was factored, with the same values."""
        return self.ranks.all(self._matrix_state == (identity_of(mat), mat.stateGet()))

    def set_up(self, pc: PETSc.PC, options: Options) -> None:
        """Misuse raises; a matrix that cannot be factored marks the PC as failed."""
        self._options = self.failure = self._matrix_state = self._solve = None
        self.ranks = ranks = ranks_of(pc) if self.ranks is ALONE else self.ranks
        FailedReason.NONE.mark(pc)
        mat, own = pc.getOperators()[1], self._file_names.own(options, is_block := krylov.is_block_solver(pc))
        if self._file_names.saves_second and not is_block:
            self.warn(pc, f"saving to {options.save} replaces what another solver has saved there")
        springs = self.springs
        with _event("HSSMFSetUp"), as_aij(mat):
            try:
                with ranks.together(), _Operand(self, pc).borrowed() as matrix:
                    self.solver.caller = ranks.broadcast(replace(self.solver.caller, role=krylov.role_of(pc)))
                    hints = geometry_hints(pc, mat) | near_null_hints(pc, ranks) | sharing_hints(ranks)
                    may_reuse = pc.getOperators()[0] == mat and not any(self.springs + springs)
                    self.solver.set_up(
                        matrix, common_options(own, ranks), Hints(**hints), may_reuse=may_reuse
                    )
            except (ValueError, MemoryError, OSError, np.linalg.LinAlgError) as error:
                self._fail(pc, error)
            else:
                PETSc.Log.logFlops(self.solver.require_factors().stats.flops / ranks.size)
                self._pass_warnings(pc)
        self._options, self._matrix_state = options, (identity_of(mat), mat.stateGet())

    def _fail(self, pc: PETSc.PC, error: Exception) -> None:
        self.failure, self.failed_reason = _cause(error), FailedReason.of(error)
        self.say(pc, f"factorization failed: {self.failure}")
        self.failed_reason.mark(pc)

    def begin_solve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec) -> None:
        self._forget_failed_solve(pc)
        self._restore_limit(ksp)
        self._solve, operand = None, _Operand(self, pc)
        if self.failure or not self.solver.factors:
            return
        try:
            method = krylov.method_of(ksp, self.is_of(ksp.getOperators()[0]))
            self._solve = KrylovSolve(self.solver, method, operand)
        except (MemoryError, np.linalg.LinAlgError) as error:
            return self._fail(pc, error)
        if (limit := self._solve.limit(_wide(b), ksp.atol, operand)) < ksp.max_it:
            self._max_it, ksp.max_it = ksp.max_it, int(limit)

    def _restore_limit(self, ksp: PETSc.KSP) -> bool:
        """Returns whether the solve was cut short after one step."""
        if self._max_it is None:
            return False
        limit, ksp.max_it, self._max_it = ksp.max_it, self._max_it, None
        return limit == 1

    def _forget_failed_solve(self, pc: PETSc.PC) -> None:
        """The failure of one right-hand side ends with it."""
        if self.solve_failure and not self.failure:
            FailedReason.NONE.mark(pc)
        self.solve_failure = None

    def apply(self, pc: PETSc.PC, b: np.ndarray, x: np.ndarray, side: int) -> None:
        """Columns that fail become Inf: zeros would pass for convergence under left preconditioning."""
        self._forget_failed_solve(pc)
        if self.failure or not self.solver.factors:
            x[...] = np.inf
            return
        if not (self._solve or self.solver.caller.takes_solution):
            self.solver.usage = self.solver.usage.plus(is_unjudged=True)
        try:
            with _event("HSSMFSolve"):
                verdicts = (self._solve or self.solver).apply(b, x, side, _Operand(self, pc))
        except (MemoryError, np.linalg.LinAlgError) as error:
            x[...] = np.inf
            if not self.solver.factors:
                return self._fail(pc, error)
            return self._fail_solve(pc, _cause(error), FailedReason.of(error))
        self._pass_warnings(pc)
        # Otherwise a Krylov method will judge.
        x = _columns(x)
        if self.solver.caller.takes_solution and (verdicts := self.solver.completed(verdicts, x)):
            x[:, list(map(self.solver.is_failure, verdicts))] = np.inf
            if self._is_failure(pc, worst := worst_of(verdicts, x.shape[1])):
                self._fail_solve(pc, worst.cause, FailedReason.NUMERIC_ZERO_PIVOT)

    def _is_failure(self, pc: PETSc.PC, verdict: Verdict) -> bool:
        """It warns of anything less."""
        if not (failed := self.solver.is_failure(verdict)) and verdict.finding:
            if self.solver.caller.role != Role.EIGENSOLVER:
                self.warn(pc, verdict.cause, verdict.finding)
        return failed

    def _fail_solve(self, pc: PETSc.PC, cause: str, reason: FailedReason) -> None:
        self.solve_failure = cause
        self.say(pc, f"solve failed: {cause}")
        reason.mark(pc)

    def end_solve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        solve, self._solve, ending = self._solve, None, krylov.report_of(ksp, self._restore_limit(ksp))
        if not solve or self.failure or self.solve_failure or not solve.end(ending):
            return
        if not (operand := _Operand(self, pc, 0)).is_current():  # other factors cannot estimate the error
            if solve.method.watches_residual and PENALTY_ROWS in self.solver.require_factors().warnings:
                self.warn(pc, PENALTY_ROWS)
            return
        is_symmetric, solution = self.solver.require_factors().system.given.equals_transpose, _wide(x).copy()
        try:
            with _event("HSSMFAudit"):
                verdict, steps, is_replaced = solve.audit(_wide(b), solution, ending, operand)
        except (MemoryError, np.linalg.LinAlgError) as error:
            if not self.solver.factors:
                ksp.setConvergedReason(_DIVERGED_PC_FAILED)
                return self._fail(pc, error)
            verdict, steps, is_replaced = Verdict(Finding.FAILED, _cause(error)), 0, False
        if steps or is_replaced:
            x.array[:] = solution
            ksp.setIterationNumber(ksp.getIterationNumber() + steps)
        if is_replaced and not ending.has_converged:
            ksp.setConvergedReason(ksp.ConvergedReason.CONVERGED_RTOL)
        if self._is_failure(pc, verdict):
            self.say(pc, f"solve failed: {verdict.cause}")
            if ksp.getConvergedReason() > 0:
                ksp.setConvergedReason(ksp.ConvergedReason.DIVERGED_BREAKDOWN)
        elif not (verdict.finding or solve.sides or is_symmetric) and ksp.getIterationNumber() > 0:
            self.warn(pc, _UNKNOWN_SIDE)

    def say(self, pc: PETSc.PC, message: str) -> None:
        if pc.getComm().rank == 0:
            report(pc, message)

    def warn(self, pc: PETSc.PC, message: str, kind: object = None) -> None:
        """Once in the PC's life, for each message or kind."""
        if (kind or message) not in self._said:
            self._said.add(kind or message)
            self.say(pc, f"warning: {message}")

    def _pass_warnings(self, pc: PETSc.PC) -> None:
        for warning in self.solver.take_warnings():
            self.warn(pc, warning)


def _wide(vector: PETSc.Vec) -> np.ndarray:
    return vector.array_r.astype(np.promote_types(PETSc.ScalarType, np.float64), copy=False)


def _columns(x: np.ndarray) -> np.ndarray:
    return x[:, None] if x.ndim == 1 else x


@cache
def _event(name: str) -> PETSc.LogEvent:
    return PETSc.Log.Event(name)


def _cause(error: Exception) -> str:
    return str(error) or "out of memory"
