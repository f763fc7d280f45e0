"""The Schur complement that MatFactorSetSchurIS asks for, and the solves that go with it."""

from __future__ import annotations

from collections.abc import Callable
from ctypes import byref, c_int, c_void_p

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from pcstrum._petsc.adapter import Adapter
from pcstrum._petsc.library import call
from pcstrum._petsc.matrix import aij_of, as_aij, own_rows
from pcstrum._petsc.package.triangle import Reading
from pcstrum._policy.options import Options
from pcstrum._policy.records import Need
from pcstrum._solver.schur_complement import complement_from, split_unknowns

Solve = Callable[[np.ndarray, int], np.ndarray]


class Split:
    """A matrix whose unknowns are divided into the Schur indices and the interior."""

    def __init__(self, mat: PETSc.Mat, indices: np.ndarray | None) -> None:
        with as_aij(mat) as aij:
            self._whole = own_rows(aij)
        self.indices, self.interior = split_unknowns(self._whole.shape[0], indices)
        self._to_interior = self._whole[self.interior][:, self.indices]
        self._from_interior = self._whole[self.indices][:, self.interior]

    def interior_block(self) -> PETSc.Mat:
        return aij_of(self._whole[self.interior][:, self.interior], PETSc.COMM_SELF)

    def fill(self, schur: PETSc.Mat, solve: Solve | None, reading: Reading | None) -> None:
        """With Inf if there is no `solve`. PETSc's Cholesky of the complement goes by its flags."""
        whole, self._whole = self._whole, sp.csr_array((0, 0))
        result = schur.getDenseArray()
        if solve:
            result[...] = complement_from(lambda b: solve(b, 0), whole, self.indices, self.interior)
        else:
            result[...] = np.inf
        if reading and solve:
            result[...] = (result + (result.T.conj() if reading.is_hermitian else result.T)) / 2
        schur.assemble()
        if reading:
            is_real = not np.iscomplexobj(result)
            schur.setOption(PETSc.Mat.Option.SYMMETRIC, is_real or not reading.is_hermitian)
            schur.setOption(PETSc.Mat.Option.HERMITIAN, is_real or reading.is_hermitian)

    def solve_interior(self, solve: Solve, b: np.ndarray, x: np.ndarray, side: int) -> None:
        x[self.interior], x[self.indices] = solve(b[self.interior], side), 0

    def solve_whole(self, solve: Solve, solve_schur: Solve, b: np.ndarray, x: np.ndarray, side: int) -> None:
        """By block elimination."""
        couplings = self._from_interior, self._to_interior
        condense, expand = (each.T for each in couplings[::-1]) if side else couplings
        inner = b[self.interior]
        with np.errstate(all="ignore"):
            x[self.indices] = outer = solve_schur(b[self.indices] - condense @ solve(inner, side), side)
            x[self.interior] = solve(inner - expand @ outer, side)


class ComplementSolver:
    """Solves with the complement that the factor Mat holds now: the host may change, factor or invert it."""

    def __init__(self, factor_handle: int, schur: PETSc.Mat, prefix: str | None, options: Options) -> None:
        self._factor_handle = factor_handle
        self._pc = PETSc.PC().create(PETSc.COMM_SELF)
        self._pc.setOptionsPrefix(prefix)
        self._pc.setOperators(schur, schur)
        self._options = Options(compression="none", threads=options.threads)
        self.adapter = Adapter(Need.SOLUTION)

    def solve(self, b: np.ndarray, side: int) -> np.ndarray:
        x, status = np.empty_like(b), c_int()
        call("MatFactorGetSchurComplement", self._factor_handle, None, byref(status))
        if status.value:
            self._solve_with_hosts_factors(b, x, side)
        elif len(b):
            if not self.adapter.is_of(self._pc.getOperators()[1]):
                self.adapter.set_up(self._pc, self._options)
            self.adapter.apply(self._pc, b, x, side)
        return x

    def _solve_with_hosts_factors(self, b: np.ndarray, x: np.ndarray, side: int) -> None:
        function = "MatFactorSolveSchurComplement" + "Transpose" * side
        given, result = self._pc.getOperators()[1].createVecs()
        for load, solution in zip(*(np.atleast_2d(each.T) for each in (b, x))):
            given.setArray(load)
            call(function, self._factor_handle, c_void_p(given.handle), c_void_p(result.handle))
            solution[:] = result.array_r
        given.destroy(), result.destroy()

    def destroy(self) -> None:
        self.adapter.free()
        self._pc.destroy()
