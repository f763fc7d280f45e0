"""Between NumPy arrays and matrix views. Nothing is copied: the owner must outlive the view."""

from cpython.buffer cimport (PyBUF_STRIDES, PyBUF_WRITE, PyBuffer_IsContiguous, PyBuffer_Release,
                             PyObject_GetBuffer)
from cpython.memoryview cimport PyMemoryView_FromMemory

from pcstrum._dense.matrix cimport address, col_step, entries, item_size, row_step, transposed, view

import numpy as np

DTYPES = tuple(np.dtype(name) for name in ("float32", "float64", "complex64", "complex128"))


cdef Dtype dtype_code(dtype) except *:
    return <Dtype><int>DTYPES.index(np.dtype(dtype))


cdef Matrix view_of(array) except *:
    """A two-dimensional array that is contiguous in either order."""
    cdef bint by_rows = False, by_columns = False
    cdef void* data = _start(array, &by_rows, &by_columns)
    rows, cols = array.shape
    if by_rows:
        return transposed(view(data, cols, rows, dtype_code(array.dtype)))
    if by_columns:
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
    cdef bint by_rows = False, by_columns = False
    cdef void* data = _start(array, &by_rows, &by_columns)
    if array.dtype != dtype or not by_rows:
        raise TypeError(f"expected a contiguous array of {np.dtype(dtype)}, not of {array.dtype}")
    return data


cdef void* _start(array, bint* by_rows, bint* by_columns) except? NULL:
    """Also tells in which orders it is contiguous. `array.ctypes` would run Python code."""
    cdef Py_buffer buffer
    PyObject_GetBuffer(array, &buffer, PyBUF_STRIDES)
    by_rows[0], by_columns[0] = PyBuffer_IsContiguous(&buffer, b"C"), PyBuffer_IsContiguous(&buffer, b"F")
    cdef void* data = buffer.buf
    PyBuffer_Release(&buffer)
    return data
