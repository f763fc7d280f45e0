"""The Python side of a factor Mat. Its methods are those that shim.c calls."""

from __future__ import annotations

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from pcstrum._petsc.adapter import Adapter, FailedReason
from pcstrum._petsc.database import given_options
from pcstrum._petsc.ksp import role_of
from pcstrum._petsc.package.schur import ComplementSolver, Split
from pcstrum._petsc.package.triangle import Reading, upper_triangle
from pcstrum._petsc.ranks import ranks_of
from pcstrum._policy.options import DECLARATIONS, SCHUR_SOLVE, Options
from pcstrum._policy.records import Caller, Need, Role
from pcstrum._solver.schur_complement import require_exact_options

_IGNORED_TRIANGLE = "Cholesky ignores the lower triangle, which differs here: an unsymmetric matrix needs LU"
_INTERIOR_ONLY = (
    "after MatFactorSetSchurIS, solves are for the interior and leave zeros on the Schur indices, unlike "
    "those of MUMPS: choose with -{}mat_pcstrum_schur_solve whole or interior"
)


class Ending(NamedTuple):
    """Of a solve."""

    reason: FailedReason = FailedReason.NONE
    refused: int = 0  # columns that are not finite, though their loads are


class FactorMatrix:
    """The preconditioner's factorization under preonly. A PC without a method carries the matrix for it.

    With Schur indices the factors are those of the other unknowns.
    """

    def __init__(self) -> None:
        self._pc, self._options = PETSc.PC(), Options()
        self._adapter = Adapter(Need.SOLUTION)
        self._schur_indices: np.ndarray | None = None
        self._schur_solve: str | None = None  # if the option is given
        self._split: Split | None = None
        self._complement: ComplementSolver | None = None
        self._handle = 0  # of the factor Mat, which a reference would keep alive
        self._solve_failure = ""

    def read_options(self, factor: PETSc.Mat) -> None:
        if not self._pc:
            self._pc.create(factor.getComm())
        self._pc.setOptionsPrefix(factor.getOptionsPrefix())
        given = given_options(self._pc, "mat_pcstrum_", DECLARATIONS | {SCHUR_SOLVE.name: SCHUR_SOLVE}, {})
        self._schur_solve = given.pop(SCHUR_SOLVE.name, None)
        self._options, self._handle = Options(**given), factor.handle
        # An inner solver is applied so often that exact factors are sure to pay.
        self._adapter.solver.caller = Caller(
            Need.SOLUTION, prefers_refinement=role_of(self._pc) == Role.FINAL
        )

    def set_schur_indices(self, indices: PETSc.IS) -> None:
        self._schur_indices = indices.getIndices().copy()

    def factor_lu(self, mat: PETSc.Mat, schur: PETSc.Mat | None) -> tuple[int]:
        self._forget_matrix()
        return self._factor(mat, None, schur)

    def factor_cholesky(self, mat: PETSc.Mat, schur: PETSc.Mat | None) -> tuple[int]:
        self._forget_matrix()
        with ExitStack() as stack:
            stack.callback((ranks := ranks_of(self._pc)).free)
            reading = stack.enter_context(upper_triangle(mat, ranks))
            if reading.mat is not mat:
                stack.callback(reading.mat.destroy)
            if reading.contradicts_lower:
                self._adapter.warn(self._pc, _IGNORED_TRIANGLE)
            return self._factor(mat, reading, schur)

    def _forget_matrix(self) -> None:
        if not self._pc:
            raise RuntimeError("the symbolic factorization must come first")
        self._pc.reset()
        self._forget_split()

    def _forget_split(self) -> None:
        if self._complement:
            self._complement.destroy()
        self._split = self._complement = None

    def _factor(self, given: PETSc.Mat, reading: Reading | None, schur: PETSc.Mat | None) -> tuple[int]:
        """Returns the MatFactorError. The null spaces are those of the `given` matrix."""
        mat = reading.mat if reading else given
        if schur:
            self._factor_interior(mat, reading, schur)
        else:
            self._pc.setOperators(given, mat)
            self._adapter.set_up(self._pc, self._options)
        if not self._adapter.failure:
            return (FailedReason.NONE,)
        # PETSc's own PCLU and PCCHOLESKY try again after a numerical zero pivot, and after nothing else.
        is_memory = self._adapter.failed_reason == FailedReason.OUT_OF_MEMORY
        return (FailedReason.OUT_OF_MEMORY if is_memory else FailedReason.NUMERIC_ZERO_PIVOT,)

    def info(self) -> tuple[float, ...]:
        """This rank's entries and bytes, and the fill ratio. A solve may have changed to other factors."""
        if not (stats := self._adapter.stats(self._options)):
            return ()
        entries = round(stats.factor_entries * stats.local_factor_bytes / max(stats.factor_bytes, 1))
        return entries, stats.local_factor_bytes, stats.factor_entries / max(stats.nonzeros, 1)

    def _factor_interior(self, mat: PETSc.Mat, reading: Reading | None, schur: PETSc.Mat) -> None:
        require_exact_options(self._options)
        self._split = split = Split(mat, self._schur_indices)
        inner = split.interior_block()
        self._pc.setOperators(inner, inner)
        self._adapter.solver.caller = Caller(Need.SOLUTION)
        self._adapter.set_up(self._pc, self._options)
        self._adapter.require_invertible(self._pc)
        split.fill(schur, None if self._adapter.failure else self._solved, reading)
        if self._schur_solve == "whole" and not self._adapter.failure:
            self._complement = ComplementSolver(
                self._handle, schur, self._pc.getOptionsPrefix(), self._options
            )

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, side: int = 0) -> Ending:
        return self._apply(b.array_r, x.array, side)

    def solve_transposed(self, b: PETSc.Vec, x: PETSc.Vec) -> Ending:
        return self.solve(b, x, 1)

    def solve_block(self, b: PETSc.Mat, x: PETSc.Mat, side: int = 0) -> Ending:
        dense = b if "dense" in b.getType() and b != x else b.convert("dense", PETSc.Mat())
        verdict = self._apply(dense.getDenseArray(readonly=True), x.getDenseArray(), side)
        if dense is not b:
            dense.destroy()
        x.assemble()
        return verdict

    def solve_block_transposed(self, b: PETSc.Mat, x: PETSc.Mat) -> Ending:
        return self.solve_block(b, x, 1)

    def raise_solve_failure(self) -> None:
        raise RuntimeError(f"solve failed: {self._solve_failure}")

    def _apply(self, b: np.ndarray, x: np.ndarray, side: int) -> Ending:
        if not self._split:
            self._adapter.apply(self._pc, b, x, side)
        elif self._complement:
            self._split.solve_whole(self._solved, self._complement.solve, b, x, side)
        else:
            if not self._schur_solve:
                self._adapter.warn(self._pc, _INTERIOR_ONLY.format(self._pc.getOptionsPrefix() or ""))
            self._split.solve_interior(self._solved, b, x, side)
        return self._verdict(b, x)

    def _verdict(self, b: np.ndarray, x: np.ndarray) -> Ending:
        adapter, ranks = self._adapter, self._adapter.ranks
        if ranks.all(np.isfinite(x).all()):
            return Ending()
        is_bad_load, is_bad_solution = ranks.max(
            np.array([~np.isfinite(each).all(axis=0) for each in (b, x)], int)
        )
        refused = np.count_nonzero(is_bad_solution > is_bad_load)
        # The outer method meets the NaN itself, while an outer PC would remember the failure for good.
        if not refused and role_of(self._pc) != Role.FINAL:
            return Ending()
        parts = [adapter, self._complement.adapter] if self._complement else [adapter]
        causes = (each.solve_failure or each.failure for each in parts)
        if not (cause := next(filter(None, causes), None)):
            cause = "the solution overflows" if refused else "the right-hand side has NaN or Inf"
            adapter.say(self._pc, f"solve failed: {cause}")
        self._solve_failure = cause
        return Ending(FailedReason.OTHER, refused)

    def _solved(self, b: np.ndarray, side: int) -> np.ndarray:
        x = np.empty_like(b)
        self._adapter.apply(self._pc, b, x, side)
        return x

    def inertia(self) -> tuple[int, int, int]:
        return self._adapter.inertia(self._pc)

    def view(self, viewer: PETSc.Viewer) -> None:
        self._adapter.view(viewer, self._options)

    def destroy(self) -> None:
        self._forget_split()
        self._adapter.free()
        self._pc.destroy()
