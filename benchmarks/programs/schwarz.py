"""Additive Schwarz with 1,000 small blocks, factored by PETSc's own LU and by pcstrum in both ways."""

import resource
import time
from pathlib import Path

from common import report
from petsc4py import PETSc

import pcstrum
from pcstrum import gallery

INNER_SOLVERS = {
    "PETSc's LU": "-sub_pc_type lu",
    "preconditioner": "-sub_pc_type python -sub_pc_python_type pcstrum.HSSMF",
    "factor package": "-sub_pc_type lu -sub_pc_factor_mat_solver_type pcstrum",
}


def address_space_gb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() / 2**30


def main() -> None:
    pcstrum.register()
    a = gallery.build("P3D", 50)
    mat = PETSc.Mat().createAIJ(a.shape, csr=(a.indptr, a.indices, a.data))
    x, b = mat.createVecs()
    b.set(1)
    rows = {}
    for name, inner in INNER_SOLVERS.items():
        PETSc.Options().insertString(f"-pc_type asm -pc_asm_blocks 1000 {inner}")
        ksp = PETSc.KSP().create()
        ksp.setOperators(mat)
        ksp.setFromOptions()
        baseline, start = address_space_gb(), time.perf_counter()
        ksp.setUp()
        ksp.setUpOnBlocks()
        ready = time.perf_counter()
        ksp.solve(b, x)
        rows[name] = [ready - start, time.perf_counter() - ready, ksp.its, address_space_gb() - baseline]
        ksp.destroy()
    report(rows=rows)


if __name__ == "__main__":
    main()
