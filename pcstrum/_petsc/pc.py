"""The Python context of the preconditioner."""

from __future__ import annotations

import atexit
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from petsc4py import PETSc

from pcstrum._petsc.callback import callback, report
from pcstrum._petsc.database import expects_preonly, is_preonly, read_options
from pcstrum._petsc.geometry import geometry_hints, listen_for_coordinates
from pcstrum._petsc.library import call
from pcstrum._petsc.matrix import as_aij, as_matrix
from pcstrum._petsc.null_space import pinned
from pcstrum._petsc.ranks import common_options, ranks_of, sharing_hints
from pcstrum._runtime.ranks import Ranks
from pcstrum._solver.builder import Hints
from pcstrum._solver.factors import Factors
from pcstrum._solver.matrix import Matrix
from pcstrum._solver.options import Options

if TYPE_CHECKING:
    from pcstrum._solver.statistics import Statistics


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


# Handles of the PCs that have one of our contexts. A petsc4py object would keep its PC alive.
_attached: set[int] = set()


@atexit.register
def _detach_all() -> None:
    """PETSc destroys leftover PCs after Python has ended, and would crash calling back into it.

    An empty shell takes each one's place, since that refuses to be applied.
    """
    while _attached and not PETSc.Sys.isFinalized():
        call("PCSetType", _attached.pop(), b"shell")


class HSSMF:
    """A multifrontal factorization with HSS-compressed fronts, as a PETSc preconditioner.

    Select it with `-pc_type python -pc_python_type pcstrum.HSSMF`, or give an instance to
    `PC.setPythonContext`. The keywords are the options of docs/options.md, and `-pc_hssmf_NAME`
    overrides them. The methods are PETSc's to call.
    """

    def __init__(self, **options: Any) -> None:
        self._options = Options(**options)
        self._has_read_options = False
        self._handle: int | None = None
        self._preonly: bool | None = None  # None until something shows which KSP drives the PC
        self._is_set_up = False
        self._failure: str | None = None
        self._factors: Factors | None = None
        self._ranks: Ranks | None = None
        # What the factors were built for.
        self._built_with: Options | None = None
        self._is_direct = False
        self._layout: tuple[Any, ...] = ()
        self._pinned = 0

    @property
    def stats(self) -> Statistics | None:
        """The statistics of the factorization in use, or None if there is none."""
        return self._factors.stats if self._factors and self._is_set_up and not self._failure else None

    def create(self, pc: PETSc.PC) -> None:
        self._claim(pc)
        _attached.add(pc.handle)
        listen_for_coordinates(pc, True)

    def destroy(self, pc: PETSc.PC) -> None:
        _attached.discard(pc.handle)
        listen_for_coordinates(pc, False)
        if pc.handle == self._handle:
            self._discard()
            if self._ranks:
                self._ranks.free()
            self._handle = self._ranks = None

    def reset(self, pc: PETSc.PC) -> None:
        self._discard()

    @callback
    def setFromOptions(self, pc: PETSc.PC) -> None:
        # Read now and kept: some hosts delete their options straight after this call.
        options = read_options(pc, self._options)
        if options != self._options:
            self._options, self._failure, self._is_set_up = options, None, False
        self._has_read_options = True
        if self._preonly is None:
            self._preonly = expects_preonly(pc)

    @callback
    def setUp(self, pc: PETSc.PC) -> None:
        """Factor the matrix. Misuse raises; a matrix that cannot be factored marks the PC as failed."""
        self._claim(pc)
        self._is_set_up, self._failure = False, None
        if not self._has_read_options:  # PETSc skips setFromOptions if it first meets our type in PCSetUp
            self.setFromOptions(pc)
        self._ranks = ranks = self._ranks or ranks_of(pc)
        mat = pc.getOperators()[1]
        call("PCSetFailedReason", pc.handle, int(FailedReason.NONE))
        with PETSc.Log.Event("HSSMFSetUp"), as_aij(mat) as aij:
            try:
                with ranks.together(), as_matrix(aij, ranks) as matrix:
                    matrix, self._pinned = pinned(pc, matrix)
                    self._factor(matrix, geometry_hints(pc, mat) | sharing_hints(ranks))
            except (ValueError, MemoryError, np.linalg.LinAlgError) as error:
                self._fail(pc, error)
        self._is_set_up = True

    @callback
    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._preonly = is_preonly(ksp.getType())
        self._ensure_set_up(pc)

    @callback
    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._solve(pc, x.array_r, y.array, 0)

    @callback
    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._solve(pc, x.array_r, y.array, 1)

    @callback
    def matApply(self, pc: PETSc.PC, x: PETSc.Mat, y: PETSc.Mat) -> None:
        self._solve_block(pc, x, y, 0)

    @callback
    def matApplyTranspose(self, pc: PETSc.PC, x: PETSc.Mat, y: PETSc.Mat) -> None:
        self._solve_block(pc, x, y, 1)

    @callback
    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        text = f"factorization failed: {self._failure}" if self._failure else self.stats or "not yet set up"
        if self.stats and self._pinned:
            text = f"{text}\nnull space: {self._pinned} of the unknowns pinned"
        for line in str(text).splitlines():
            viewer.printfASCII(f"  {line}\n")

    def _claim(self, pc: PETSc.PC) -> None:
        if self._handle not in (None, pc.handle):
            raise ValueError("this pcstrum.HSSMF already serves another PC: make one for each")
        self._handle = pc.handle

    def _discard(self) -> None:
        self._factors, self._failure, self._is_set_up = None, None, False

    def _fail(self, pc: PETSc.PC, error: Exception) -> None:
        self._failure = str(error) or "out of memory"
        if pc.getComm().rank == 0:
            report(pc, f"factorization failed: {self._failure}")
        call("PCSetFailedReason", pc.handle, int(FailedReason.of(error)))

    def _must_be_direct(self) -> bool:
        """Under preonly one application is taken for the solution, unless the options ask for less."""
        if self._options.compression == "none":  # costs little, so an unknown KSP gets it too
            return self._preonly is not False or (self._is_direct and self._factors is not None)
        return bool(self._preonly) and not self._options.asks_for_compression

    def _factor(self, matrix: Matrix, keywords: dict[str, Any]) -> None:
        ranks = matrix.partition.ranks
        options, direct = common_options(self._options, ranks), ranks.broadcast(self._must_be_direct())
        hints = Hints(single_application=direct, **keywords)
        layout = matrix.totals()[0], hints.block_size, hints.grid
        if ranks.any(self._factors is None or layout != self._layout):
            self._factors = None  # freed before the new ones take memory
        if self._factors is None:
            self._factors = Factors(matrix, options, hints)
        elif ranks.any((options, direct) != (self._built_with, self._is_direct)):
            self._built_with = None  # in case of a failure, after which they are neither the old nor the new
            self._factors._refactor(matrix, options, hints)
        else:
            self._factors.refactor(matrix)
        self._built_with, self._is_direct, self._layout = options, direct, layout
        PETSc.Log.logFlops(self._factors.stats.flops / ranks.size)

    def _ensure_set_up(self, pc: PETSc.PC) -> None:
        """Set up if PETSc has not (it swaps contexts unannounced), or if preonly came to light too late."""
        self._claim(pc)
        if not self._is_set_up or (not self._failure and not self._is_direct and self._must_be_direct()):
            self.setUp(pc)

    def _solve_block(self, pc: PETSc.PC, x: PETSc.Mat, y: PETSc.Mat, side: int) -> None:
        # KSPMatSolve comes without preSolve, and mostly from preonly: assume that unless we know better.
        if self._preonly is None:
            self._preonly = True
        self._solve(pc, x.getDenseArray(readonly=True), y.getDenseArray(), side)

    def _solve(self, pc: PETSc.PC, b: np.ndarray, x: np.ndarray, side: int) -> None:
        self._ensure_set_up(pc)
        if self._factors and not self._failure:
            try:
                with PETSc.Log.Event("HSSMFSolve"):
                    self._factors._solve_into(b, x, side)
                return
            except (MemoryError, np.linalg.LinAlgError) as error:  # a direct solve checks its residual
                self._fail(pc, error)
        x[...] = np.inf  # zeros would pass for convergence under left preconditioning
