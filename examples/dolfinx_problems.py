"""Elasticity, and Stokes flow with a pressure null space, in DOLFINx. Only the options name pcstrum."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

PETSc.Options().insertString("-ksp_type gmres -ksp_rtol 1e-10 -pc_type python -pc_python_type pcstrum.HSSMF")
cube = mesh.create_unit_cube(MPI.COMM_SELF, 5, 5, 5)


def lagrange(degree: int, vector: bool) -> Any:
    if hasattr(fem, "functionspace"):
        return fem.functionspace(cube, ("Lagrange", degree, (3,)) if vector else ("Lagrange", degree))
    return (fem.VectorFunctionSpace if vector else fem.FunctionSpace)(cube, ("Lagrange", degree))


def held(space: Any, where: Any) -> list[Any]:
    return [fem.dirichletbc(np.zeros(3, PETSc.ScalarType), fem.locate_dofs_geometrical(space, where), space)]


def solve(name: str, A: PETSc.Mat, b: PETSc.Vec) -> None:
    ksp = PETSc.KSP().create(cube.comm)
    ksp.setOperators(A)
    ksp.setFromOptions()
    x = b.duplicate()
    ksp.solve(b, x)
    print(f"{name}: relative residual {(b - A * x).norm() / b.norm():.1e} after {ksp.its} iterations")


V, Q = lagrange(2, vector=True), lagrange(1, vector=False)
u, v, p, q = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.TrialFunction(Q), ufl.TestFunction(Q)
height = ufl.SpatialCoordinate(cube)[2]
force = fem.form(ufl.inner(ufl.as_vector([height, 0, 0]), v) * ufl.dx)
strain = 2 * ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v))) * ufl.dx

floor = held(V, lambda x: np.isclose(x[2], 0))
A = petsc.assemble_matrix(fem.form(strain + 5 * ufl.inner(ufl.div(u), ufl.div(v)) * ufl.dx), bcs=floor)
A.assemble()
b = petsc.assemble_vector(force)
petsc.set_bc(b, floor)
solve("elasticity", A, b)

walls = held(V, lambda x: np.isclose(x * (1 - x), 0).any(axis=0))
forms = [[strain, -ufl.inner(p, ufl.div(v)) * ufl.dx], [-ufl.inner(ufl.div(u), q) * ufl.dx, None]]
blocks = [[form and petsc.assemble_matrix(form, bcs=walls) for form in row] for row in fem.form(forms)]
A = PETSc.Mat().createNest(blocks, comm=cube.comm)
A.assemble()
load = petsc.assemble_vector(force)
petsc.set_bc(load, walls)
b, constant_pressure = (PETSc.Vec().createSeq(A.size[0]) for _ in range(2))
b.array[: load.size] = load.array
constant_pressure.array[load.size :] = 1
constant_pressure.normalize()
A.setNullSpace(PETSc.NullSpace().create(vectors=[constant_pressure], comm=cube.comm))
solve("Stokes", A, b)
