"""Solve a 3D Poisson problem with PETSc's GMRES, preconditioned by a factorization with HSS fronts.

[mpiexec -n RANKS] python examples/demo.py [-k POINTS_PER_SIDE] [any PETSc options]
"""

import sys

import petsc4py

petsc4py.init(sys.argv)

from petsc4py import PETSc  # noqa: E402

from pcstrum import gallery  # noqa: E402

options = PETSc.Options()
k = options.getInt("k", 40)
defaults = {
    "ksp_type": "gmres",
    "ksp_rtol": 1e-8,
    "ksp_view": None,
    "ksp_converged_reason": None,
    "pc_type": "python",
    "pc_python_type": "pcstrum.HSSMF",
    "pc_hssmf_compression": "randomized",
    "pc_hssmf_rtol": 0.1,
    "pc_hssmf_switch_level": 3,
    "pc_hssmf_grid": f"{k},{k},{k}",
}
for name, value in defaults.items():
    if not options.hasName(name):
        options[name] = value

first, end = PETSc.Vec().createMPI(k**3).getOwnershipRange()
rows = gallery.build("P3D", k)[first:end]
A = PETSc.Mat().createAIJ(k**3, csr=(rows.indptr, rows.indices, rows.data))
x, b = A.createVecs()
b.set(1)

ksp = PETSc.KSP().create()
ksp.setOperators(A)
ksp.setFromOptions()
ksp.solve(b, x)

PETSc.Sys.Print(f"{k**3} unknowns, relative residual {(b - A * x).norm() / b.norm():.1e}")
sys.exit(0 if ksp.getConvergedReason() > 0 else 1)
