"""A small PETSc host program for the tests: matrices, solvers and child processes."""

import ctypes
import os
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from support.numerics import random

PETSc = pytest.importorskip("petsc4py.PETSc")

# MPI_Init leaves variables in the C environment that make a child process take itself for our rank.
for entry in subprocess.run(["env", "-0"], capture_output=True, check=True).stdout.split(b"\0")[:-1]:
    if (name := entry.partition(b"=")[0]) not in os.environb:
        os.unsetenv(name)

COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"
SELECT = "-pc_type python -pc_python_type pcstrum.HSSMF"
EXACT = "-ksp_type preonly -pc_hssmf_compression none"
Reason = PETSc.KSP.ConvergedReason


def random_array(*shape, seed=0):
    return random(shape, complex if COMPLEX else float, seed, "C")


def random_matrix(n=24, seed=0):
    """Nonsymmetric in pattern and values, and well conditioned."""
    kept = np.random.default_rng(seed + 100).random((n, n)) < 0.2
    return sp.csr_matrix(random_array(n, n, seed=seed) * kept + 12 * np.eye(n))


def to_mat(matrix, block_size=1):
    matrix = sp.csr_matrix(matrix)
    csr = (matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data)
    return PETSc.Mat().createAIJ(matrix.shape, bsize=block_size, csr=csr, comm=PETSc.COMM_SELF)


def make_ksp(mat, options="", prefix=None):
    """Configure a solver as DOLFINx does, deleting the options as soon as they have been read."""
    ksp = PETSc.KSP().create(mat.getComm())
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(mat)
    database = PETSc.Options()
    database.insertString(re.sub(r"-(?=pc_|ksp_)", f"-{prefix or ''}", f"{SELECT} {options}"))
    try:
        ksp.setFromOptions()
    finally:
        clear_options()
    return ksp


def clear_options():
    database = PETSc.Options()
    for key in database.getAll():
        database.delValue(key)


def solve(ksp, b, transpose=False):
    rhs = PETSc.Vec().createWithArray(np.array(b, dtype=PETSc.ScalarType), comm=PETSc.COMM_SELF)
    x = rhs.duplicate()
    (ksp.solveTranspose if transpose else ksp.solve)(rhs, x)
    return x.array.copy()


def dense(array):
    return PETSc.Mat().createDense(array.shape, array=np.array(array, order="F"), comm=PETSc.COMM_SELF)


def solve_block(ksp, b, x):
    """KSPMatSolve, which petsc4py 3.18 lacks."""
    assert ctypes.PyDLL(PETSc.__file__).KSPMatSolve(*(ctypes.c_void_p(o.handle) for o in (ksp, b, x))) == 0


@contextmanager
def refused(text):
    """Expect an error that says `text`. Newer versions of petsc4py wrap it in one of their own."""
    with pytest.raises(Exception) as caught:
        yield
    assert text in str(caught.value.__cause__ or caught.value)


def viewed(pc, folder):
    viewer = PETSc.Viewer().createASCII(str(folder / "view"), comm=PETSc.COMM_SELF)
    pc.view(viewer)
    viewer.destroy()
    return (folder / "view").read_text()


def residual(ksp, matrix, transpose=False):
    b = random_array(matrix.shape[0], seed=7)
    x = solve(ksp, b, transpose)
    assert ksp.getConvergedReason() > 0
    return np.linalg.norm(b - (matrix.T if transpose else matrix) @ x) / np.linalg.norm(b)


def stats(ksp):
    return ksp.getPC().getPythonContext().stats


def other_build(pattern):
    """The PETSC_DIR of one of Debian's other builds, if the petsc4py in use is Debian's too."""
    found = sorted(Path("/usr/lib/petscdir").glob(f"{pattern}/lib/python3/dist-packages/petsc4py"))
    if not (found and PETSc.__file__.startswith("/usr/lib/petsc")):
        pytest.skip(f"no PETSc build {pattern}")
    return str(found[-1].parents[3])
