"""The calls into PETSc's C library that petsc4py lacks, in some or all of the supported versions."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_int, c_void_p
from typing import Any

import numpy as np
from petsc4py import PETSc

# Symbols are looked up through petsc4py's module, hence in the very library that it is linked to.
LIBRARY = ctypes.PyDLL(PETSc.__file__)
PetscInt: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)


def call(function: str, handle: int, *arguments: Any) -> None:
    """Call a function on the PETSc object at `handle`, and raise its error as petsc4py would."""
    code = getattr(LIBRARY, function)(c_void_p(handle), *arguments)
    if code:
        raise PETSc.Error(code)


def identity_of(thing: PETSc.Object) -> int:
    """Unlike its handle, no later object will have it."""
    number = ctypes.c_int64()
    call("PetscObjectGetId", thing.handle, byref(number))
    return number.value


def borrow(address: int | None, count: int, dtype: Any) -> np.ndarray:
    """A read-only view of memory that somebody else owns."""
    size = count * np.dtype(dtype).itemsize
    memory: Any = (ctypes.c_char * size).from_address(address) if address else b""
    view = np.frombuffer(memory, dtype, count)
    view.flags.writeable = False
    return view


@contextmanager
def borrowed_csr(mat: PETSc.Mat) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Values, columns and row starts of an assembled SeqAIJ matrix, valid inside the `with` block."""
    rows, starts, columns, values, done = PetscInt(), c_void_p(), c_void_p(), c_void_p(), c_int()
    # Unshifted, unsymmetrized and without inode compression, the structure is the matrix's own.
    structure = (PetscInt(0), False, False, byref(rows), byref(starts), byref(columns), byref(done))
    call("MatGetRowIJ", mat.handle, *structure)
    try:
        call("MatSeqAIJGetArrayRead", mat.handle, byref(values))
        try:
            indptr = borrow(starts.value, rows.value + 1, PETSc.IntType)
            count = int(indptr[-1])
            indices = borrow(columns.value, count, PETSc.IntType)
            yield borrow(values.value, count, PETSc.ScalarType), indices, indptr
        finally:
            call("MatSeqAIJRestoreArrayRead", mat.handle, byref(values))
    finally:
        call("MatRestoreRowIJ", mat.handle, *structure)


def transposed_operand(mat: PETSc.Mat) -> PETSc.Mat:
    """The matrix of which `mat` is the virtual transpose or adjoint."""
    function = "MatHermitianTransposeGetMat" if "hermitian" in mat.getType() else "MatTransposeGetMat"
    operand = c_void_p()
    call(function, mat.handle, byref(operand))
    return _wrapped(operand, mat)


def parallel_blocks(mat: PETSc.Mat) -> tuple[PETSc.Mat, PETSc.Mat, np.ndarray]:
    """Of this rank's rows of an MPIAIJ matrix: the diagonal block, the rest, and the columns of the rest."""
    inner, outer, columns = c_void_p(), c_void_p(), c_void_p()
    call("MatMPIAIJGetSeqAIJ", mat.handle, byref(inner), byref(outer), byref(columns))
    rest = _wrapped(outer, mat)
    return _wrapped(inner, mat), rest, borrow(columns.value, rest.getSize()[1], PETSc.IntType)


def _wrapped(handle: c_void_p, carrier: PETSc.Mat) -> PETSc.Mat:
    """petsc4py cannot wrap a bare handle, but it can fetch one that is attached to an object."""
    call("PetscObjectCompose", carrier.handle, b"pcstrum_operand", handle)
    wrapped = carrier.query("pcstrum_operand")
    carrier.compose("pcstrum_operand", None)
    return wrapped
