"""Use the factorization without PETSc: as a direct solver, then as a preconditioner for SciPy's GMRES."""

import numpy as np
from scipy.sparse.linalg import gmres

import pcstrum
from pcstrum import gallery

A = gallery.build("C3D", 24)
b = np.ones(A.shape[0])


def report(label: str, x: np.ndarray) -> None:
    print(f"{label}: relative residual {np.linalg.norm(b - A @ x) / np.linalg.norm(b):.1e}")


report("direct", pcstrum.factorize(A, compression="none").solve(b))

factors = pcstrum.factorize(A, compression="randomized", rtol=0.01, switch_level=2)
x, _ = gmres(A, b, M=factors.aslinearoperator())
report("GMRES", x)
print(factors.stats)
