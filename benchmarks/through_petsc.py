"""Solve one stored system with any PETSc solver, on any number of ranks, and measure each field's error.

    mpiexec -n 2 python through_petsc.py SYSTEM.npz [-rigid_body_modes] [-count] [PETSc's options]

Without options it is pcstrum under PETSc's default GMRES. The error is taken from a second solve, with a
residual that is summed in extended precision. Prints one JSON line. With -count, that has what each rank
spent on the set-up.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import petsc4py
import scipy.sparse as sp

petsc4py.init(sys.argv)
from by_rank import counted_set_up  # noqa: E402
from petsc4py import PETSc  # noqa: E402

WORLD = PETSc.COMM_WORLD.tompi4py()


def slabs(path: Path) -> list[tuple[sp.csr_matrix, dict[str, np.ndarray], int]]:
    """For each rank a run of whole nodes, with its part of the extras, and the block size."""
    matrix, extras = sp.load_npz(path).tocsr(), dict(np.load(path.with_suffix(".extra.npz")))
    block_size, size = int(extras.get("block_size", 1)), matrix.shape[0]
    extras.setdefault("field", np.zeros(size, int))
    starts = size // block_size * np.arange(WORLD.size + 1) // WORLD.size * block_size
    return [
        (matrix[own], {name: array[own] for name, array in extras.items() if array.ndim}, block_size)
        for own in map(slice, starts[:-1], starts[1:])
    ]


def main() -> None:
    path, options = Path(sys.argv[1]), PETSc.Options()
    rows, extras, block_size = WORLD.scatter(slabs(path) if WORLD.rank == 0 else None)
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    mat = PETSc.Mat().createAIJ([(rows.shape[0], rows.shape[1])] * 2, bsize=block_size, csr=csr)
    x, b = mat.createVecs()
    if options.hasName("rigid_body_modes"):
        x.array[:] = extras["coordinates"][::3].ravel()
        mat.setNearNullSpace(PETSc.NullSpace().createRigidBody(x))
    if not options.hasName("pc_type"):
        options.insertString("-pc_type python -pc_python_type pcstrum.HSSMF")
    ksp = PETSc.KSP().create()
    ksp.setOperators(mat)
    ksp.setFromOptions()
    b.array[:] = extras["rhs"]

    WORLD.barrier()
    start = time.perf_counter()
    counts = counted_set_up(ksp) if options.hasName("count") else {}
    ksp.solve(b, x)
    record = {"system": path.stem, "ranks": WORLD.size, "total_s": round(time.perf_counter() - start, 2)}
    record |= {"its": ksp.its, "reason": ksp.getConvergedReason(), **counts}

    solution, size = x.array.copy(), b.norm()
    whole = np.concatenate(WORLD.allgather(solution)).astype(np.promote_types(solution.dtype, np.longdouble))
    b.array[:] = extras["rhs"] - rows.astype(whole.dtype) @ whole
    record["residual"] = float(f"{b.norm() / size:.1e}")
    ksp.solve(b, x)
    fields = WORLD.allreduce(int(extras["field"].max(initial=0)), max) + 1
    errors, sizes = (
        WORLD.allreduce(np.bincount(extras["field"], abs(vector) ** 2, fields))
        for vector in (x.array, solution)
    )
    record["errors"] = [float(f"{each:.1e}") for each in np.sqrt(errors / sizes)]
    PETSc.Sys.Print(json.dumps(record))


if __name__ == "__main__":
    main()
