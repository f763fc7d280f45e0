"""A beam under its own weight: quadratic tetrahedra from scikit-fem, solved through PETSc.

The preconditioner is chosen in the code, and is told of the three unknowns a node and of their coordinates.
"""

import numpy as np
import skfem
from petsc4py import PETSc
from skfem.models.elasticity import lame_parameters, linear_elasticity

import pcstrum

mesh = skfem.MeshTet.init_tensor(np.linspace(0, 4, 13), np.linspace(0, 1, 4), np.linspace(0, 1, 4))
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP2()), intorder=2)
stiffness = linear_elasticity(*lame_parameters(1e3, 0.3)).assemble(basis)
weight = skfem.LinearForm(lambda v, _: -v[2]).assemble(basis)
stiffness, weight, _, free = skfem.condense(stiffness, weight, D=basis.get_dofs(lambda x: x[0] == 0))

A = PETSc.Mat().createAIJ(stiffness.shape, bsize=3, csr=(stiffness.indptr, stiffness.indices, stiffness.data))
x, b = A.createVecs()
b.array[:] = weight

ksp = PETSc.KSP().create()
ksp.setOperators(A)
ksp.setType("gmres")
ksp.setTolerances(rtol=1e-10)
preconditioner = pcstrum.HSSMF(compression="randomized", rtol=1e-4, switch_level=2, leaf_size=32)
ksp.getPC().setType("python")
ksp.getPC().setPythonContext(preconditioner)
ksp.getPC().setCoordinates(basis.doflocs[:, free[::3]].T)
ksp.solve(b, x)

print(preconditioner.stats)
print(f"deflection {abs(x.array).max():.4f} after {ksp.its} iterations")
print(f"relative residual {(b - A * x).norm() / b.norm():.1e}")
