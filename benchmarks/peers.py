"""The peers that PETSc lacks, as Python preconditioners on one rank. `-peer_problem` names the system."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc
from systems import POSITIVE_DEFINITE, SYMMETRIC


def _problem(pc: PETSc.PC) -> tuple[str, sp.csr_matrix]:
    return PETSc.Options().getString("peer_problem"), sp.csr_matrix(pc.getOperators()[1].getValuesCSR()[::-1])


class Pardiso:
    """MKL PARDISO, for real scalars."""

    def setUp(self, pc: PETSc.PC) -> None:
        from pypardiso import PyPardisoSolver

        name, matrix = _problem(pc)
        if name in SYMMETRIC:  # it wants the upper triangle, with every diagonal entry stored
            upper, diagonal = sp.triu(matrix, format="coo"), np.arange(matrix.shape[0])
            places = np.r_[upper.row, diagonal], np.r_[upper.col, diagonal]
            matrix = sp.csr_matrix((np.r_[upper.data, 0.0 * diagonal], places))
        self.matrix = matrix
        self.solver = PyPardisoSolver(2 if name in POSITIVE_DEFINITE else -2 if name in SYMMETRIC else 11)
        self.solver.factorize(matrix)
        self.solver.set_phase(33)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self.solver._call_pardiso(self.matrix, np.array(x.array_r))


class SingleMumps:
    """Block low-rank MUMPS in single precision."""

    def setUp(self, pc: PETSc.PC) -> None:
        import mumps

        name, matrix = _problem(pc)
        self.dtype = np.complex64 if np.iscomplexobj(matrix.data) else np.float32
        self.solver = mumps.Context()
        self.solver.set_matrix(matrix.astype(self.dtype), symmetric=name in SYMMETRIC)
        control = self.solver.mumps_instance
        control.icntl[14], control.icntl[35], control.icntl[36] = 60, 2, 1
        control.cntl[7] = PETSc.Options().getReal("mat_mumps_cntl_7", 1e-4)
        self.solver.analyze(ordering="scotch")
        self.solver.factor(reuse_analysis=True)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self.solver.solve(x.array_r.astype(self.dtype))
