"""Interior eigenvalues of the 3D Laplacian by SLEPc's shift-and-invert.

SLEPc applies the preconditioner once and takes the result for a solution, so the factors stay exact.
"""

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from pcstrum import gallery

k, target = 32, 0.5
PETSc.Options().insertString(
    f"-eps_hermitian -eps_nev 4 -eps_target {target} -eps_tol 1e-10 "
    "-st_type sinvert -st_pc_type python -st_pc_python_type pcstrum.HSSMF"
)

laplacian = gallery.build("P3D", k)
A = PETSc.Mat().createAIJ(laplacian.shape, csr=(laplacian.indptr, laplacian.indices, laplacian.data))
eps = SLEPc.EPS().create()
eps.setOperators(A)
eps.setFromOptions()
eps.solve()

found = np.array([eps.getEigenvalue(i).real for i in range(4)])
line = 2 - 2 * np.cos(np.pi * np.arange(1, k + 1) / (k + 1))
exact = np.add.outer(np.add.outer(line, line), line).ravel()
print(eps.getST().getKSP().getPC().getPythonContext().stats)
print("eigenvalues", found)
print(f"error {abs(np.subtract.outer(found, exact)).min(axis=1).max():.1e}")
