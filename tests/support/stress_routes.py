"""The ways in which the stress test hands a system to a solver. Each is collective, and raises nothing."""

import contextlib
import ctypes
import io
import traceback
import warnings
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank

import pcstrum

from support.host import COMPLEX, PETSc, clear_options, make_ksp, stats
from support.numerics import as_if_large
from support.random_systems import with_stored_zeros

MOST_ITERATIONS = 200
SETTINGS = f"-ksp_max_it {MOST_ITERATIONS} -pc_hssmf_leaf_size 16"
# Null pivots, room for delayed ones, and a last front that counts in the inertia.
MUMPS = "-mat_mumps_icntl_24 1 -mat_mumps_icntl_14 1000 -mat_mumps_icntl_13 1"
# Its defaults miss some null pivots, and its matching refuses a singular pattern.
MUMPS_ATTEMPTS = ["", "-mat_mumps_cntl_3 1e-12 -mat_mumps_icntl_6 0"]


@dataclass(frozen=True)
class Job:
    A: sp.csr_array
    b: np.ndarray
    route: str  # pc, package or scipy
    method: str
    rtol: float
    trans: str  # the system is oriented(A, trans) x = b
    symmetry: str | None  # Hermitian or complex symmetric, for a Cholesky factorization
    upper_only: bool
    defaults: str  # small, or as if large: exact or compressed
    questions: tuple[str, ...]  # of inertia, slogdet and null_space
    row_counts: tuple[int, ...]  # for each rank

    def __str__(self):
        parts = [self.route]
        if self.route == "pc":
            parts.append(f"{self.method}, rtol {self.rtol:g}")
        if self.route == "package":
            parts.append(f"cholesky{' of the upper triangle' * self.upper_only}" if self.symmetry else "lu")
        parts += [f"trans {self.trans}"] * (self.trans != "N") + [f"{self.defaults} defaults"]
        return ", ".join(parts + [f"rows {self.row_counts}"] * (len(self.row_counts) > 1))


@dataclass
class Outcome:
    x: np.ndarray | None = None
    failure: str = ""  # of the factorization or the solve
    crash: str = ""  # an exception that is not the route's way to fail
    messages: str = ""  # what the solve has printed, or warned of
    answers: dict = field(default_factory=dict)
    refusals: dict = field(default_factory=dict)
    remarks: str = ""

    def ask(self, question, call, expected):
        try:
            self.answers[question] = call()
        except expected as error:
            self.refusals[question] = last_line(error)


def last_line(error):
    return f"{type(error).__name__}: {(str(error).strip().splitlines() or [''])[-1]}"


def attempt(job, comm, mumps=False, options=""):
    """`comm` is mpi4py's. MUMPS stands in for SciPy's factors as a factor package."""
    outcome, printed = Outcome(), io.StringIO()
    in_scipy = job.route == "scipy" and not mumps
    sizes = contextlib.nullcontext() if job.defaults == "small" else as_if_large(job.defaults == "compressed")
    with sizes, contextlib.redirect_stderr(printed), warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")

        def said():
            text = printed.getvalue() + "".join(f"{each.message}\n" for each in warned)
            printed.seek(0), printed.truncate(), warned.clear()
            outcome.remarks += text
            return text

        try:
            if in_scipy:
                through_scipy(job, outcome, said)
            else:
                through_petsc(job, outcome, said, comm, mumps, options)
        except PETSc.Error as error:
            outcome.failure = last_line(error)
        except Exception:
            outcome.crash = traceback.format_exc(limit=-2)
        said()
    everyone = comm.allgather((outcome.failure, outcome.crash, outcome.messages))
    outcome.failure, outcome.crash, outcome.messages = (max(texts) for texts in zip(*everyone))
    if len({bool(failure) for failure, _, _ in everyone}) > 1:
        outcome.crash += "only some ranks have failed"
    return outcome


def through_scipy(job, outcome, said):
    nonzeros = sp.csr_matrix(job.A != 0)
    options = {"singular": "factor"} if structural_rank(nonzeros) < len(job.b) else {}
    try:
        factors = pcstrum.factorize(job.A, compression="none", **options)
    except np.linalg.LinAlgError as error:
        outcome.failure = outcome.refusals["factors"] = last_line(error)
        return
    said()
    try:
        outcome.x = factors.solve(job.b, job.trans)
    except np.linalg.LinAlgError as error:
        outcome.failure = last_line(error)
    outcome.messages = said()
    for question in job.questions:
        outcome.ask(question, getattr(factors, question), ValueError)
    outcome.remarks += "; ".join(factors.stats.reasons)


def distributed(A, counts, comm):
    first = sum(counts[: comm.rank])
    rows = sp.csr_matrix(A)[first : first + counts[comm.rank]].sorted_indices()
    indptr, indices = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType)
    csr = indptr, indices, rows.data.astype(PETSc.ScalarType)
    return PETSc.Mat().createAIJ([(rows.shape[0], A.shape[0])] * 2, csr=csr, comm=comm)


def has_failed(pc):
    """PCGetFailedReason, which petsc4py 3.18 lacks."""
    reason = ctypes.c_int()
    ctypes.PyDLL(PETSc.__file__).PCGetFailedReason(ctypes.c_void_p(pc.handle), ctypes.byref(reason))
    return reason.value != 0


def through_petsc(job, outcome, said, comm, mumps, options):
    A, symmetry = job.A.conj() if job.trans == "H" else job.A, job.symmetry
    if mumps:
        # It has no Hermitian factorization, and does best with a stored diagonal.
        symmetry = None if symmetry == "Hermitian" and COMPLEX else symmetry
        A = with_stored_zeros(A, sp.identity(A.shape[0]))
    else:
        pcstrum.register()
    if symmetry and job.upper_only:
        A = sp.triu(A)
    mat = distributed(A, job.row_counts, comm)
    if symmetry:
        flags = PETSc.Mat.Option
        mat.setOption(flags.HERMITIAN if symmetry == "Hermitian" and COMPLEX else flags.SYMMETRIC, True)
    options = f"-ksp_type {job.method} -ksp_rtol {job.rtol} {SETTINGS} {MUMPS * mumps} {options}"
    is_package = mumps or job.route == "package"
    if is_package:
        options += f" -pc_type {'cholesky' if symmetry else 'lu'}"
        options += f" -pc_factor_mat_solver_type {'mumps' if mumps else 'pcstrum'}"
    ksp, (x, b) = make_ksp(mat, options), mat.createVecs()
    try:
        PETSc.Options().insertString(options)  # a package reads its options in the set-up
        b.array[:] = job.b[slice(*mat.getOwnershipRange())]
        ksp.setUp()
        if has_failed(ksp.getPC()):
            outcome.refusals["factors"] = "the set-up has failed"
        said()
        (ksp.solve if job.trans == "N" else ksp.solveTranspose)(b, x)
        outcome.messages = said()
        outcome.x = np.concatenate(comm.allgather(x.array.copy()))
        reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        ending = f"reason {reason} after {iterations} iterations"
        if reason <= 0 or iterations >= MOST_ITERATIONS:
            outcome.failure = ending
        if symmetry and "inertia" in job.questions and not (mumps and COMPLEX):
            outcome.ask("inertia", ksp.getPC().getFactorMatrix().getInertia, PETSc.Error)
        outcome.remarks += ending
        if not is_package and (chosen := stats(ksp)):
            outcome.remarks += "; ".join(["", f"{chosen.compression} {chosen.precision}", *chosen.reasons])
    finally:
        clear_options()
        for each in ksp, x, b, mat:
            each.destroy()
