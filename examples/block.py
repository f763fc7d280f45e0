"""An aluminium block, clamped at its foot and sheared at its top: the program of docs/tutorial.md.

It leaves the solver to PETSc's options. `-cells` sets the elements along an edge.
"""

import sys

import numpy as np
import petsc4py
import skfem
from skfem.models.elasticity import lame_parameters, linear_elasticity

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

EDGE, YOUNG, POISSON, SHEAR = 0.1, 70e9, 0.33, 1e6  # in m and Pa

ticks = np.linspace(0, EDGE, PETSc.Options().getInt("cells", 36) + 1)
mesh = skfem.MeshTet.init_tensor(ticks, ticks, ticks)
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP1()), intorder=1)
stiffness = linear_elasticity(*lame_parameters(YOUNG, POISSON)).assemble(basis)
load = skfem.LinearForm(lambda v, _: SHEAR * v[0]).assemble(basis.boundary(lambda x: np.isclose(x[2], EDGE)))
stiffness, load, _, _ = skfem.condense(stiffness, load, D=basis.get_dofs(lambda x: x[2] == 0))

rows = stiffness.indptr.astype(PETSc.IntType), stiffness.indices.astype(PETSc.IntType), stiffness.data
A = PETSc.Mat().createAIJ(stiffness.shape, bsize=3, csr=rows, comm=PETSc.COMM_SELF)
x, b = A.createVecs()
b.array[:] = load

ksp = PETSc.KSP().create(PETSc.COMM_SELF)
ksp.setOperators(A)
ksp.setFromOptions()
ksp.solve(b, x)
if ksp.getConvergedReason() < 0:
    sys.exit(f"the solve failed with reason {ksp.getConvergedReason()}")
print(f"{A.size[0]} unknowns, {ksp.its} iterations, largest displacement {abs(x.array).max():.5e} m")
