"""Between NumPy arrays and matrix views. Nothing is copied: the owner must outlive the view."""

from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory

from pcstrum._dense.matrix cimport address, col_step, entries, item_size, row_step, transposed, view

import numpy as np

DTYPES = tuple(np.dtype(name) for name in ("float32", "float64", "complex64", "complex128"))


cdef Dtype dtype_code(dtype) except *:
    return <Dtype><int>DTYPES.index(np.dtype(dtype))


cdef Matrix view_of(array) except *:
    """A two-dimensional array that is contiguous in either order."""
    cdef void* data = <void*><size_t>array.ctypes.data
    rows, cols = array.shape
    if array.flags.c_contiguous:
        return transposed(view(data, cols, rows, dtype_code(array.dtype)))
    if array.flags.f_contiguous:
        return view(data, rows, cols, dtype_code(array.dtype))
    raise ValueError("the array is not contiguous")


cdef object array_of(Matrix a):
    if entries(a) == 0:
        return np.empty((a.rows, a.cols), DTYPES[a.dtype])
    cdef Py_ssize_t size = item_size(a.dtype)
    memory = PyMemoryView_FromMemory(a.data, address(a, a.rows - 1, a.cols - 1) + size - a.data, PyBUF_WRITE)
    return np.ndarray((a.rows, a.cols), DTYPES[a.dtype], memory,
                      strides=(row_step(a) * size, col_step(a) * size))


cdef void* data_of(array, dtype) except? NULL:
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"expected a contiguous array of {np.dtype(dtype)}, not of {array.dtype}")
    return <void*><size_t>array.ctypes.data
