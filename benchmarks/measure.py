"""Time one solver on one system, from the assembled PETSc matrix to a true residual of 1e-6.

Every solver preconditions the same right-sided GMRES(30) on the same random right-hand side. Prints one JSON
line, in which `memory_gb` is what set-up and solve add to the resident memory at their peak, over all ranks.
"""

from __future__ import annotations

import argparse
import ctypes
import json
import signal
import sys
import time
import timeit
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import systems
from petsc4py import PETSc

TOLERANCE = 1e-6
SOLVERS = {
    "pcstrum": "-pc_type python -pc_python_type pcstrum.HSSMF",
    "boomeramg": "-pc_type hypre",
    "ilu": "-pc_type bjacobi -sub_pc_type ilu -sub_pc_factor_levels 1 -sub_pc_factor_shift_type nonzero",
}
STATS = [
    "compression",
    "precision",
    "symmetry",
    "threads",
    "factor_entries",
    "factor_bytes",
    "flops",
    "exact_entries",
    "exact_flops",
    "max_rank",
    "compressed_fronts",
    "analysis_seconds",
    "factor_seconds",
    "trial_seconds",
]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem")
    parser.add_argument("k", type=int)
    parser.add_argument("solver", choices=SOLVERS)
    parser.add_argument("--options", default="", help='more PETSc options, as --options="-ksp_view"')
    parser.add_argument("--ones", action="store_true", help="take b = A (1, ..., 1), as the paper does")
    parser.add_argument("--columns", type=int, default=0, help="also time applications to this many vectors")
    parser.add_argument("--limit", type=float, default=0, help="end by SIGALRM after so many timed seconds")
    parser.add_argument("--cache", type=Path, help="folder that keeps assembled matrices")
    return parser.parse_args()


def distribute(name: str, matrix: sp.csr_array, ones: bool) -> tuple[PETSc.Mat, PETSc.Vec]:
    if np.iscomplexobj(matrix.data) and np.dtype(PETSc.ScalarType).kind != "c":
        sys.exit(f"{name} needs a PETSc with complex scalars")
    size, block = matrix.shape[0], 3 if name == "E3D" else 1
    first, last = PETSc.Vec().createMPI(size, bsize=block).getOwnershipRange()
    rows = matrix[first:last]
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    A = PETSc.Mat().createAIJ([(last - first, size)] * 2, bsize=block, csr=csr)
    A.setOption(PETSc.Mat.Option.SYMMETRIC, name in systems.SYMMETRIC)
    if name in systems.POSITIVE_DEFINITE:
        A.setOption(PETSc.Mat.Option.SPD, True)
    b = A.createVecLeft()
    b.array[:] = rows @ np.ones(size) if ones else np.random.default_rng(0).standard_normal(size)[first:last]
    return A, b


def create_solver(A: PETSc.Mat, solver: str, more_options: str) -> PETSc.KSP:
    options = PETSc.Options()
    options.insertString(f"-ksp_type gmres -ksp_pc_side right -ksp_rtol {TOLERANCE} -ksp_max_it 1000")
    options.insertString(SOLVERS[solver])
    options.insertString(more_options)
    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setFromOptions()
    return ksp


def resident_gb(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 2**20


def forget_peak() -> float:
    """Return the assembly's freed memory to the system and restart the high-water mark."""
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return resident_gb("VmRSS")


def time_to_solution(ksp: PETSc.KSP, A: PETSc.Mat, b: PETSc.Vec, limit: float) -> dict[str, Any]:
    x = A.createVecRight()
    baseline = forget_peak()
    A.comm.barrier()
    signal.setitimer(signal.ITIMER_REAL, limit)  # unhandled, so that it ends compiled code too
    start = time.perf_counter()
    ksp.setUp()
    ready = time.perf_counter()
    ksp.solve(b, x)
    end = time.perf_counter()
    signal.setitimer(signal.ITIMER_REAL, 0)

    memory = A.comm.tompi4py().allgather(resident_gb("VmHWM") - baseline)
    residual = (b - A * x).norm() / b.norm()
    true_residual_asked = ksp.getPCSide() == PETSc.PC.Side.RIGHT
    solved = residual <= 2 * TOLERANCE if true_residual_asked else ksp.getConvergedReason() > 0
    return {
        "status": "solved" if solved else "not converged",
        "total_s": end - start,
        "setup_s": ready - start,
        "its": ksp.its,
        "residual": residual if np.isfinite(residual) else None,
        "memory_gb": sum(memory),
    }


def time_applications(pc: PETSc.PC, b: PETSc.Vec, columns: int) -> dict[str, float]:
    """The best of a few applications to one vector, and to a block of them."""
    x = b.duplicate()
    seconds = {"apply_s": min(timeit.repeat(lambda: pc.apply(b, x), number=1, repeat=5))}
    if columns > 1:
        B = PETSc.Mat().createDense((b.getSizes(), (None, columns))).setUp()
        B.setRandom()
        X = B.duplicate()
        seconds["block_apply_s"] = min(timeit.repeat(lambda: pc.matApply(B, X), number=1, repeat=3))
    return seconds


def main() -> None:
    job = parse_arguments()
    A, b = distribute(job.problem, systems.load(job.problem, job.k, job.cache), job.ones)
    ksp = create_solver(A, job.solver, job.options)
    record = {"unknowns": A.size[0], **time_to_solution(ksp, A, b, job.limit)}
    if job.solver == "pcstrum" and record["residual"] is not None:
        stats = ksp.pc.getPythonContext().stats
        record |= {name: getattr(stats, name) for name in STATS}
    if job.columns:
        record |= time_applications(ksp.pc, b, job.columns)
    PETSc.Sys.Print(json.dumps(record, default=lambda number: number.item()))


if __name__ == "__main__":
    main()
