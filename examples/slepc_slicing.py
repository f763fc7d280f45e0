"""All eigenvalues of the 3D Laplacian in an interval, by SLEPc's spectrum slicing, on any number of ranks.

SLEPc counts the eigenvalues below each shift by the inertia, so it needs pcstrum as a factor package.
"""

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

import pcstrum
from pcstrum import gallery

pcstrum.register()
k, low, high = 14, 0.9, 1.7
PETSc.Options().insertString(
    f"-eps_hermitian -eps_interval {low},{high} -eps_tol 1e-11 -st_type sinvert "
    "-st_ksp_type preonly -st_pc_type cholesky -st_pc_factor_mat_solver_type pcstrum"
)

A = PETSc.Mat().createAIJ([k**3] * 2).setUp()
rows = gallery.build("P3D", k)[slice(*A.getOwnershipRange())]
A.setValuesCSR(rows.indptr, rows.indices, rows.data)
A.assemble()
eps = SLEPc.EPS().create()
eps.setOperators(A)
eps.setFromOptions()
eps.solve()

found = np.sort([eps.getEigenvalue(i).real for i in range(eps.getConverged())])
line = 2 - 2 * np.cos(np.pi * np.arange(1, k + 1) / (k + 1))
exact = np.sort(np.add.outer(np.add.outer(line, line), line).ravel())
exact = exact[(low < exact) & (exact < high)]
PETSc.Sys.Print(f"found {len(found)} eigenvalues, expected {len(exact)}")
PETSc.Sys.Print(f"error {abs(found - exact).max():.1e}")
