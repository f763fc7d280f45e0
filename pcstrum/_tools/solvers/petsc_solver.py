"""The solve through PETSc's KSP, on any number of ranks."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from pcstrum import HSSMF
from pcstrum._tools.petsc_options import DEFAULTS, OUR_PC, Options, true_residual_options
from pcstrum._tools.solvers.problem import Problem
from pcstrum._tools.solvers.solver import Attempt, Solver
from pcstrum._tools.world import World

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if isinstance(code, int)}
_REASONS |= {-3: "DIVERGED_ITS", -11: "DIVERGED_PC_FAILED"}  # petsc4py's names for these vary


class PetscSolver(Solver):
    def __init__(self, problem: Problem, world: World) -> None:
        super().__init__(problem, world)
        matrix = problem.matrix
        if problem.nonzeros > np.iinfo(PETSc.IntType).max:
            raise ValueError(f"{problem.name}: {problem.nonzeros} nonzeros need a PETSc with 64-bit indices")
        starts, columns = (np.asarray(each, PETSc.IntType) for each in (matrix.indptr, matrix.indices))
        values = np.asarray(matrix.data, PETSc.ScalarType)
        self._mat = PETSc.Mat().createAIJ([matrix.shape] * 2, csr=(starts, columns, values))
        self._pc = PETSc.PC().create()
        self._ksp = PETSc.KSP()
        self._monitor = _Monitor()
        self._inserted: list[str] = []

    def _set_up(self, options: Options) -> None:
        self.stats = None
        self._insert(options)
        self._ksp.destroy()
        self._ksp = ksp = PETSc.KSP().create()
        with _plain_errors():
            ksp.setPC(self._pc)
            self._mat.assemble()  # counts as a change, so that the PC is set up again
            ksp.setOperators(self._mat)
            ksp.setMonitor(self._monitor)
            ksp.setFromOptions()
            ksp.setUp()
            ksp.setUpOnBlocks()
        self.method = f"PETSc {'.'.join(map(str, PETSc.Sys.getVersion()))}, {ksp.getType()}"
        self.rtol, self.atol = ksp.rtol, ksp.atol
        context = self._pc.getPythonContext() if self._pc.getType() == "python" else None
        self.stats = context.stats if isinstance(context, HSSMF) else None

    def _insert(self, given: Options) -> None:
        """Put the options and our defaults into PETSc's database, in place of the last set-up's."""
        database = PETSc.Options()
        self._withdraw()
        options = {name: value or "" for name, value in database.getAll().items()} | given  # .petscrc too
        options = DEFAULTS | OUR_PC | true_residual_options(options) | options
        self._inserted = list(options.keys() - database.getAll())  # hasName would mark them as used
        for name in (*self._inserted, *given):
            database[name] = options[name] or None
        if self._pc.getType() == "python" or options["pc_type"] != "python":
            database.delValue("pc_python_type")  # it would replace the context, and lose the analysis

    def _withdraw(self) -> None:
        while self._inserted:
            PETSc.Options().delValue(self._inserted.pop())

    def _iterate(self, b: np.ndarray, watch: Callable[[float], bool]) -> Attempt:
        x, rhs = self._mat.createVecs()
        rhs.array[:] = b
        self._monitor.watch = watch
        try:
            with _plain_errors():
                self._ksp.solve(rhs, x)
            solution = x.array_r.copy() if self._problem.is_complex else x.array_r.real.copy()
        finally:
            x.destroy()
            rhs.destroy()
        return Attempt(solution, self._ksp.its, _REASONS.get(self._ksp.reason, str(self._ksp.reason)))

    def unused(self, options: Options) -> list[str]:
        names = []
        for name in options:
            used = ctypes.c_int()
            ctypes.PyDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
            # The preconditioner has a warning of its own, and PETSc reads some options only as it ends.
            if not (used or "pc_hssmf_" in name and self.stats or name.startswith(("options_", "log_"))):
                names.append(name)
        return names

    def close(self) -> None:
        self._withdraw()
        for each in (self._ksp, self._pc, self._mat):
            each.destroy()


class _Monitor:
    """Shows `watch` each iteration once, and ends the solve when it says so."""

    watch: Callable[[float], bool]

    def __call__(self, ksp: PETSc.KSP, iteration: int, residual: float) -> None:
        if iteration == 0:
            self._first, self._latest = residual or 1.0, -1
        if iteration > self._latest and self.watch(residual / self._first):
            ksp.setTolerances(max_it=iteration)
        self._latest = iteration  # a restart reports it again


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Raise what the preconditioner raised, or PETSc's message without its list of calls."""
    try:
        yield
    except PETSc.Error as error:
        cause: Any = error.__cause__
        if cause:
            raise cause from None
        lines = [line.partition("] ")[2].strip() for line in str(error).splitlines()[1:]]
        sentences = [line for line in lines if line and "() at " not in line]  # the kind of error comes first
        raise ValueError(f"PETSc: {' '.join(sentences[1:] or sentences) or error}") from error
