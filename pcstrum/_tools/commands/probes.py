"""What `pcstrum doctor` looks at. Each probe has its own process, which a broken library may crash.

`python -m ... NAME` prints the facts as JSON on its last line.
"""

from __future__ import annotations

import ctypes
import json
import sys
from typing import Any


def solver() -> dict[str, Any]:
    import numpy as np
    from threadpoolctl import threadpool_info

    import pcstrum
    from pcstrum import gallery

    A = gallery.build("P3D", 8)
    x = np.arange(A.shape[0], dtype=float)
    factors = pcstrum.factorize(A, compression="none", threads=2)
    error = np.linalg.norm(factors.solve(A @ x) - x) / np.linalg.norm(x)
    return {"error": error, "threads": factors.stats.threads, "libraries": threadpool_info()}


def petsc() -> dict[str, Any]:
    import numpy as np
    import petsc4py
    from petsc4py import PETSc
    from threadpoolctl import threadpool_info

    from pcstrum._tools.solvers.job import make_solver
    from pcstrum._tools.solvers.problem import load
    from pcstrum._tools.world import World

    solver = make_solver(load("P3D:8"), World(PETSc))
    solver.set_up({})
    converged = solver.solve().converged
    solver.close()
    packages = ("mumps", "superlu_dist", "suitesparse", "hypre")
    return {
        "version": ".".join(map(str, PETSc.Sys.getVersion())),
        "folder": "/".join(filter(None, map(petsc4py.get_config().get, ("PETSC_DIR", "PETSC_ARCH")))),
        "scalar": np.dtype(PETSc.ScalarType).name,
        "index_bits": 8 * np.dtype(PETSc.IntType).itemsize,
        "packages": list(filter(PETSc.Sys.hasExternalPackage, packages)),
        "mpi": _mpi_version(PETSc.__file__),
        "converged": converged,
        "libraries": threadpool_info(),
    }


def mpi4py() -> dict[str, Any]:
    import mpi4py

    mpi4py.rc.initialize = False
    from mpi4py import MPI

    return {"version": mpi4py.__version__, "mpi": _mpi_version(MPI.__file__)}


def ranks() -> dict[str, Any] | None:
    from petsc4py import PETSc

    return {"size": PETSc.COMM_WORLD.size} if PETSc.COMM_WORLD.rank == 0 else None


def _mpi_version(module_file: str) -> str:
    """Of the MPI that this compiled module is linked to."""
    text = ctypes.create_string_buffer(1 << 16)
    try:
        ctypes.CDLL(module_file).MPI_Get_library_version(text, ctypes.byref(ctypes.c_int()))
    except AttributeError:
        return "none"
    return " ".join(text.value.decode(errors="replace").splitlines()[0].partition(",")[0].split())


if __name__ == "__main__":
    if facts := {probe.__name__: probe for probe in (solver, petsc, mpi4py, ranks)}[sys.argv[1]]():
        print(json.dumps(facts))
