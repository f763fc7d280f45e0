"""Poisson's equation through DOLFINx's LinearProblem, with pcstrum named where MUMPS usually is."""

import inspect

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI

import pcstrum

pcstrum.register()
cube = mesh.create_unit_cube(MPI.COMM_WORLD, 8, 8, 8)
space = (getattr(fem, "functionspace", None) or fem.FunctionSpace)(cube, ("Lagrange", 2))
u, v, exact = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
exact.interpolate(lambda x: 1 + x[0] ** 2 + 2 * x[1] ** 2)
faces = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x * (1 - x), 0).any(axis=0))

needs_prefix = "petsc_options_prefix" in inspect.signature(LinearProblem).parameters  # from version 0.10 on
problem = LinearProblem(
    ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
    ufl.inner(-6, v) * ufl.dx,
    bcs=[fem.dirichletbc(exact, faces)],
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "pcstrum"},
    **({"petsc_options_prefix": "poisson_"} if needs_prefix else {}),
)
solution = problem.solve()
print(
    problem.solver.getPC().getFactorSolverType(), f"error {abs(solution.x.array - exact.x.array).max():.1e}"
)
