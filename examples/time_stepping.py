"""The Allen-Cahn equation u' = Laplace(u) + u - u^3 under TS and SNES: many factorizations, one analysis.

python examples/time_stepping.py [-ts_max_steps STEPS] [any PETSc options]
"""

import resource
import sys

import petsc4py

petsc4py.init(sys.argv)

import numpy as np  # noqa: E402
from petsc4py import PETSc  # noqa: E402

from pcstrum import gallery  # noqa: E402

minus_laplacian = gallery.build("P2D", 24)
csr = (minus_laplacian.indptr, minus_laplacian.indices, minus_laplacian.data)
K = PETSc.Mat().createAIJ(minus_laplacian.shape, csr=csr)
diagonal = K.createVecLeft()
peaks: list[int] = []


def residual(ts: PETSc.TS, t: float, u: PETSc.Vec, rate: PETSc.Vec, f: PETSc.Vec) -> None:
    f.array[:] = rate.array_r + minus_laplacian @ u.array_r - u.array_r + u.array_r**3


def jacobian(
    ts: PETSc.TS, t: float, u: PETSc.Vec, rate: PETSc.Vec, shift: float, J: PETSc.Mat, P: PETSc.Mat
) -> None:
    diagonal.array[:] = shift - 1 + 3 * u.array_r**2
    K.copy(J, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    J.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
    J.assemble()
    peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


u, f = K.createVecs()
u.array[:] = np.random.default_rng(0).uniform(-1, 1, u.size)
ts = PETSc.TS().create()
ts.setIFunction(residual, f)
ts.setIJacobian(jacobian, K.duplicate())
ts.setType("beuler")
ts.setTimeStep(0.02)
ts.setMaxSteps(50)
ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
pc = ts.getSNES().getKSP().getPC()
pc.setType("python")
pc.setPythonType("pcstrum.HSSMF")
ts.setFromOptions()
ts.solve(u)

print(f"factorizations {len(peaks)}, analyses {pc.getPythonContext().stats.analyses}")
print(f"growth of the peak memory after the first tenth {peaks[-1] / peaks[len(peaks) // 10] - 1:.2%}")
