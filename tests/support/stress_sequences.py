"""Random runs with slow and sudden changes. Old factors must solve no worse than new ones.

cd tests && [mpiexec -n RANKS] python -m support.stress_sequences FIRST END
"""

import contextlib
import io
import sys
from collections import Counter

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

import pcstrum

from support import random_problems
from support.host import COMPLEX, PETSc, clear_options, make_ksp, stats
from support.numerics import as_if_large
from support.package import PACKAGE
from support.package import stats as package_stats
from support.random_models import pick
from support.random_systems import with_stored_zeros
from support.stress import ANY_MATRIX, DEFINITE, broadcast
from support.stress_routes import SETTINGS, distributed
from support.stress_verdicts import ALLOWANCE, DIRECT_TOLERANCE

STEPS = 5


def with_values(A, values):
    return sp.csr_array((values, A.indices, A.indptr), A.shape)


def changed(rng, A):
    """With the same pattern and symmetry."""
    size, diagonal = A.shape[0], A.diagonal()
    rows, columns = np.repeat(np.arange(size), np.diff(A.indptr)), A.indices
    change = pick(rng, "drift", "drift", "drift", "mass", "contact", "jump", "crack", "singular")
    part = np.zeros(size, bool)
    part[A[[rng.integers(size)]].indices] = True
    if change in ("drift", "jump"):
        scale = 1 + 10 ** rng.uniform(-5, -1) * rng.uniform(-1, 1, size)
        scale = np.where(part, 1e4 ** pick(rng, -1, 1), 1) if change == "jump" else scale
        return change, with_values(A, A.data * (scale[rows] * scale[columns]))
    if change == "crack":
        return change, with_values(A, A.data * np.where(part[rows] == part[columns], 1, 1e-8))
    added = diagonal * (1e8 * part if change == "contact" else 10 ** rng.uniform(-6, -1))
    if change == "singular":  # to a millionth of the eigenvalue that is nearest to zero
        vector, value = rng.standard_normal(size).astype(A.dtype), 0
        with contextlib.suppress(RuntimeError), np.errstate(all="ignore"):
            factors = spla.splu(A.tocsc())
            for _ in range(60):
                before, vector = vector, factors.solve(diagonal * vector)
                value, vector = np.vdot(before, before) / np.vdot(before, vector), vector / abs(vector).max()
        added = -(1 - 1e-6) * np.nan_to_num(value).real * diagonal
    return change, with_values(A, A.data + (rows == columns) * added[rows])


def drawn(seed):
    problem, rng = random_problems.draw(seed, COMPLEX), np.random.default_rng([seed, 5])
    method = pick(rng, *ANY_MATRIX[:-1], *DEFINITE * problem.definite, *["preonly"] * 4)
    steps = [("first", with_stored_zeros(problem.A, sp.identity(len(problem.b))))]
    for _ in range(STEPS - 1):
        steps.append(changed(rng, sp.csr_array(steps[-1][1])))
    return problem, (method, pick(rng, 1e-5, 1e-8), steps, problem.reference.astype(problem.A.dtype))


def solutions(comm, method, rtol, steps, x, reuse):
    """For each step: the solution unless it failed, and whether old factors gave it."""
    counts = np.diff(len(x) * np.arange(comm.size + 1) // comm.size)
    options = f"-ksp_type {method} -ksp_rtol {rtol} {SETTINGS} -pc_hssmf_reuse {reuse}"
    options += f" -pc_type lu {PACKAGE} -mat_pcstrum_reuse {reuse}" * (method == "preonly")
    ksp = None
    for _, A in steps:
        found, b = (mat := distributed(A, counts, comm)).createVecs()
        ksp = ksp or make_ksp(mat, options)
        if (own := ksp.getOperators()[0]) != mat:
            mat.copy(own, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        PETSc.Options().insertString(options)
        b.array[:] = (A @ x)[slice(*mat.getOwnershipRange())]
        ksp.solve(b, found)
        clear_options()
        figures = (package_stats if method == "preonly" else stats)(ksp)
        whole = np.concatenate(comm.allgather(found.array.copy()))
        yield whole if ksp.getConvergedReason() > 0 else None, "earlier matrix" in str(figures)
        found.destroy(), b.destroy()
    ksp.destroy()


def run(seed):
    """Returns the count of solves with old factors, and what was wrong with them."""
    comm = PETSc.COMM_WORLD.tompi4py()
    problem, job = drawn(seed) if comm.rank == 0 else (None, None)
    method, rtol, steps, x = job = broadcast(comm, job)
    pcstrum.register()
    with as_if_large(), contextlib.redirect_stderr(io.StringIO()):
        kept, fresh = (list(solutions(comm, *job, reuse)) for reuse in (1, 0))
    faults, least = [], DIRECT_TOLERANCE if method == "preonly" else rtol
    for (change, _), (own, is_old), (other, _) in zip(steps, kept, fresh) if problem else ():
        if is_old and other is not None:
            error, reference = (
                np.inf if each is None else max(problem.errors(each)) for each in (own, other)
            )
            if not error <= ALLOWANCE * max(least, reference, problem.attainable):
                faults.append(f"seed {seed}, {method}, {change}: error {error:.0e}, and anew {reference:.0e}")
    return sum(is_old for _, is_old in kept), faults


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        old, faults = run(seed)
        counts.update({"solves": STEPS, "with old factors": old, "worse": len(faults)})
        print(*faults, sep="\n", end="\n" * bool(faults), flush=True)
    PETSc.Sys.Print(dict(counts))
    sys.exit(counts["worse"] > 0)
