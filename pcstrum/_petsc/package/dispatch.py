"""Receives the calls of shim.c, and turns their handles into petsc4py's objects."""

from __future__ import annotations

import atexit
import ctypes
from ctypes import POINTER, c_char_p, c_double, c_int, c_void_p, py_object
from functools import cache
from typing import Any

from petsc4py import PETSc

from pcstrum._petsc.package.factor_matrix import FactorMatrix

_MESSAGE_BYTES = 1024
_PETSC_ERR_LIB = 76
_ARGUMENTS = {
    "read_options": ["Mat"],
    "set_schur_indices": ["IS"],
    "factor_lu": ["Mat", "Mat"],
    "factor_cholesky": ["Mat", "Mat"],
    "solve": ["Vec", "Vec"],
    "solve_transposed": ["Vec", "Vec"],
    "solve_block": ["Mat", "Mat"],
    "solve_block_transposed": ["Mat", "Mat"],
    "raise_solve_failure": [],
    "inertia": [],
    "info": [],
    "view": ["Viewer"],
}

_matrices: dict[int, FactorMatrix] = {}  # by the handle of the Mat


def connect(address: int) -> None:
    """Fill in the library's pointer to `_dispatch`. PETSc may destroy a Mat after Python has ended."""
    pointer = c_void_p.from_address(address)
    pointer.value = ctypes.cast(_dispatch, c_void_p).value
    atexit.register(setattr, pointer, "value", None)


@ctypes.CFUNCTYPE(c_int, c_char_p, c_void_p, c_void_p, c_void_p, POINTER(c_double), c_void_p)
def _dispatch(name: bytes, handle: int, first: int, second: int, numbers: Any, message: int) -> int:
    try:
        for k, number in enumerate(_call(name.decode(), handle, first, second) or ()):
            numbers[k] = number
    except BaseException as error:
        text = (str(error) or type(error).__name__).encode(errors="replace")[: _MESSAGE_BYTES - 1]
        ctypes.memmove(message, text + b"\0", len(text) + 1)
        return error.ierr if isinstance(error, PETSc.Error) and error.ierr > 0 else _PETSC_ERR_LIB
    return 0


def _call(method: str, handle: int, *handles: int) -> tuple[float, ...] | None:
    if method == "destroy":
        if handle in _matrices:
            _matrices.pop(handle).destroy()
        return None
    if handle not in _matrices:
        _matrices[handle] = FactorMatrix()
    arguments: list[Any] = [each and _wrapper(kind)(each) for kind, each in zip(_ARGUMENTS[method], handles)]
    try:
        return getattr(_matrices[handle], method)(*arguments)
    finally:  # at once and on all ranks, where the garbage collector would take its time
        for each in filter(None, arguments):
            each.destroy()


@cache
def _wrapper(kind: str) -> Any:
    """From petsc4py's C interface: the function that makes a new reference to the object at a handle."""
    capsule, api = PETSc.__pyx_capi__[f"PyPetsc{kind}_New"], ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(c_char_p, py_object)(("PyCapsule_GetName", api))(capsule)
    address = ctypes.PYFUNCTYPE(c_void_p, py_object, c_char_p)(("PyCapsule_GetPointer", api))(capsule, name)
    return ctypes.PYFUNCTYPE(py_object, c_void_p)(address)
