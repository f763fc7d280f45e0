"""The Python context of the preconditioner."""

from __future__ import annotations

import atexit
import weakref
from typing import TYPE_CHECKING, Any

import numpy as np
from petsc4py import PETSc

from pcstrum._petsc.adapter import Adapter
from pcstrum._petsc.callback import callback
from pcstrum._petsc.database import read_options
from pcstrum._petsc.geometry import listen_for_coordinates
from pcstrum._petsc.ksp import expected_need, need_of
from pcstrum._petsc.library import call, identity_of
from pcstrum._policy.options import Options
from pcstrum._policy.records import Need

if TYPE_CHECKING:
    from pcstrum._solver.statistics import Statistics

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
    """The hierarchically semiseparable multifrontal factorization, as a PETSc preconditioner.

    Select it with `-pc_type python -pc_python_type pcstrum.HSSMF`, or give an instance to
    `PC.setPythonContext`. The keywords are the options of docs/options.md, and `-pc_hssmf_NAME`
    overrides them. The methods are PETSc's to call.
    """

    # Each KSPSetFromOptions makes a new context, then destroys the old one, then attaches the new one. The
    # old one finds its successor here, and leaves it the factors.
    _newest: weakref.ref[HSSMF] | None = None

    def __init__(self, **options: Any) -> None:
        self._options = Options(**options)
        self._has_read_options = False
        self._handle: int | None = None
        self._adapter = Adapter()
        self._inherited_from: int | None = None  # the id of a PC, until this context's first set-up
        HSSMF._newest = weakref.ref(self)

    @property
    def stats(self) -> Statistics | None:
        """The statistics of the factorization in use, or None if there is none."""
        return self._adapter.stats(self._options)

    def create(self, pc: PETSc.PC) -> None:
        self._claim(pc)
        if self._inherited_from not in (None, identity_of(pc)):
            self._adapter.free()
            self._adapter, self._inherited_from = Adapter(), None
        _attached.add(pc.handle)
        listen_for_coordinates(pc, True)

    def destroy(self, pc: PETSc.PC) -> None:
        _attached.discard(pc.handle)
        listen_for_coordinates(pc, False)
        if pc.handle != self._handle:
            return
        successor = HSSMF._newest and HSSMF._newest()
        if successor and successor._handle is None and self._adapter.solver.factors:
            successor._adapter, successor._inherited_from = self._adapter, identity_of(pc)
        else:
            self._adapter.free()
        self._adapter, self._handle = Adapter(), None

    def reset(self, pc: PETSc.PC) -> None:
        self._adapter.discard()

    @callback
    def setFromOptions(self, pc: PETSc.PC) -> None:
        # Read now and kept: some hosts delete their options straight after this call.
        self._options, self._has_read_options = read_options(pc, self._options), True
        self._adapter.expect(expected_need(pc, self._adapter.solver.caller.need))

    @callback
    def setUp(self, pc: PETSc.PC) -> None:
        """Factor the matrix. Misuse raises; a matrix that cannot be factored marks the PC as failed."""
        self._claim(pc)
        if not self._has_read_options:  # PETSc skips setFromOptions if it first meets our type in PCSetUp
            self.setFromOptions(pc)
        is_inherited, self._inherited_from = self._inherited_from is not None, None
        if not (is_inherited and self.stats and self._adapter.is_of(pc.getOperators()[1])):
            self._adapter.set_up(pc, self._options)

    @callback
    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._adapter.expect(need_of(ksp.getType()))
        # PETSc gives up on seeing the PC marked as failed. That mark may be an earlier load's or matrix's.
        has_given_up = ksp.getConvergedReason() < 0
        pc.setUp()  # without KSPSetOperators, new values would reach the PC only once it is applied
        self._ensure_set_up(pc)
        self._adapter.begin_solve(pc, ksp, b)
        if has_given_up and not self._adapter.failure:
            ksp.setConvergedReason(ksp.ConvergedReason.CONVERGED_ITERATING)

    @callback
    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._adapter.end_solve(pc, ksp, b, x)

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
        self._adapter.view(viewer, self._options)

    def _claim(self, pc: PETSc.PC) -> None:
        if self._handle not in (None, pc.handle):
            raise ValueError("this pcstrum.HSSMF already serves another PC: make one for each")
        self._handle = pc.handle

    def _ensure_set_up(self, pc: PETSc.PC) -> None:
        """PETSc does not set up again when only the options or the context have changed."""
        self._claim(pc)
        if not self._has_read_options:
            self.setFromOptions(pc)
        if not self._adapter.is_set_up(self._options):
            self.setUp(pc)

    def _solve_block(self, pc: PETSc.PC, x: PETSc.Mat, y: PETSc.Mat, side: int) -> None:
        # KSPMatSolve comes without preSolve, and mostly from preonly: set up for that unless we know better.
        self._adapter.expect(self._adapter.solver.caller.need or Need.SOLUTION)
        self._solve(pc, x.getDenseArray(readonly=True), y.getDenseArray(), side)

    def _solve(self, pc: PETSc.PC, b: np.ndarray, x: np.ndarray, side: int) -> None:
        self._ensure_set_up(pc)
        self._adapter.apply(pc, b, x, side)
