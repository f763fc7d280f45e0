"""Solves one stored system with a PETSc solver, on any number of ranks, and measures each field's error.

    mpiexec -n 2 python through_petsc.py SYSTEM.npz SOLVER [name=value] [PETSc's options]

GMRES(30) runs from the right to a true residual of 1e-6, unless the options say otherwise. `ones=1` takes
b = A (1, ..., 1), `modes=1` attaches the rigid-body modes, and `columns=16` times applications too. `count=1`
adds what each rank spent on the set-up, and the errors: they come from a second solve, for a residual that is
summed in extended precision.
"""

from __future__ import annotations

import time
import timeit
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from by_rank import counted_set_up
from common import TOLERANCE, arguments, begin, end, read, report
from petsc4py import PETSc

WORLD = PETSc.COMM_WORLD.tompi4py()
SOLVERS = {
    "pcstrum": "-pc_type python -pc_python_type pcstrum.HSSMF",
    "boomeramg": "-pc_type hypre",
    "gamg": "-pc_type gamg",
    "ilu": "-pc_type bjacobi -sub_pc_type ilu -sub_pc_factor_levels 1 -sub_pc_factor_shift_type nonzero",
    "icc": "-pc_type bjacobi -sub_pc_type icc",
}


def slabs(path: Path) -> list[tuple[sp.csr_matrix, dict[str, np.ndarray]]]:
    """For each rank a run of whole nodes, with its part of the extras."""
    matrix, extras = read(path)
    block_size, size = int(extras.setdefault("block_size", np.array(1))), matrix.shape[0]
    extras.setdefault("field", np.zeros(size, int))
    starts = size // block_size * np.arange(WORLD.size + 1) // WORLD.size * block_size
    return [
        (matrix[own], {name: array[own] if array.ndim else array for name, array in extras.items()})
        for own in map(slice, starts[:-1], starts[1:])
    ]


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


def errors(ksp: PETSc.KSP, rows: sp.csr_matrix, field: np.ndarray, b: PETSc.Vec, x: PETSc.Vec) -> np.ndarray:
    whole = np.concatenate(WORLD.allgather(x.array_r)).astype(np.promote_types(rows.dtype, np.longdouble))
    residual, error = b.duplicate(), x.duplicate()
    residual.array[:] = b.array_r - rows.astype(whole.dtype) @ whole
    ksp.solve(residual, error)
    count = WORLD.allreduce(int(field.max(initial=0)), max) + 1
    squares = [WORLD.allreduce(np.bincount(field, abs(each.array_r) ** 2, count)) for each in (error, x)]
    return np.sqrt(squares[0] / squares[1])


def main() -> None:
    path, solver, settings, words = arguments()
    rows, extras = WORLD.scatter(slabs(path) if WORLD.rank == 0 else None)
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    mat = PETSc.Mat().createAIJ([rows.shape] * 2, bsize=int(extras["block_size"]), csr=csr)
    x, b = mat.createVecs()
    if "modes" in settings:
        x.array[:] = extras["coordinates"][::3].ravel()
        mat.setNearNullSpace(PETSc.NullSpace().createRigidBody(x))
    b.array[:] = rows @ np.ones(rows.shape[1]) if "ones" in settings else extras["rhs"]
    defaults = f"-ksp_type gmres -ksp_pc_side right -ksp_rtol {TOLERANCE} -ksp_max_it 1000 {SOLVERS[solver]}"
    PETSc.Options().insertString(" ".join([defaults, *words]))
    ksp = PETSc.KSP().create()
    ksp.setOperators(mat)
    ksp.setFromOptions()

    WORLD.barrier()
    baseline, start = begin(), time.perf_counter()
    record: dict[str, Any] = counted_set_up(ksp, baseline) if "count" in settings else {}
    ksp.setUp()
    record["setup_s"] = time.perf_counter() - start
    ksp.solve(b, x)
    record |= {"total_s": time.perf_counter() - start, "memory_gb": WORLD.allreduce(end(baseline))}
    record |= {"unknowns": mat.size[0], "its": ksp.its, "residual": (b - mat * x).norm() / b.norm()}
    watches_residual = ksp.getPCSide() == PETSc.PC.Side.RIGHT
    is_solved = record["residual"] <= 2 * ksp.rtol if watches_residual else ksp.getConvergedReason() > 0
    if solver == "pcstrum" and (stats := ksp.pc.getPythonContext().stats):
        record = {name: each for name, each in vars(stats).items() if np.isscalar(each)} | record
    if "columns" in settings:
        record |= time_applications(ksp.pc, b, settings["columns"])
    if "count" in settings:
        record["errors"] = errors(ksp, rows, extras["field"], b, x)
    if WORLD.rank == 0:
        report(is_solved, **record)


if __name__ == "__main__":
    main()
