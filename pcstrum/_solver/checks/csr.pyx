"""The product of a CSR matrix with a vector in double precision, on several threads."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t

from pcstrum._analysis.preparation.entries cimport modulus, scalar


def csr_product(const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data, x,
                int threads):
    """`x` is contiguous, and complex if the matrix is."""
    result = np.empty(indptr.shape[0] - 1, x.dtype)
    cdef const double[::1] given = x.view(np.float64)
    cdef double[::1] y = result.view(np.float64)
    cdef int64_t row
    for row in prange(indptr.shape[0] - 1, nogil=True, schedule="static", chunksize=4096,
                      num_threads=threads):
        multiply_row(&indices[0], &data[0], indptr[row], indptr[row + 1], &given[0], &y[0], row)
    return result


def add_moduli_product(const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data,
                       const double[::1] x, double[::1] y, int side):
    """y += |A| x, or on side 1 |A|^T x, without a copy of the matrix."""
    cdef int64_t row, k
    cdef double total
    with nogil:
        for row in range(indptr.shape[0] - 1):
            if side:
                for k in range(indptr[row], indptr[row + 1]):
                    y[indices[k]] += modulus(data[k]) * x[row]
            else:
                total = 0
                for k in range(indptr[row], indptr[row + 1]):
                    total += modulus(data[k]) * x[indices[k]]
                y[row] += total


cdef inline void multiply_row(const int32_t* indices, const scalar* data, int64_t start, int64_t end,
                              const double* x, double* y, int64_t row) noexcept nogil:
    cdef double real_sum = 0
    cdef double complex complex_sum = 0
    cdef int64_t k
    if scalar is float or scalar is double:
        for k in range(start, end):
            real_sum += data[k] * x[indices[k]]
        y[row] = real_sum
    else:
        for k in range(start, end):
            complex_sum = complex_sum + <double complex>data[k] * (<const double complex*>x)[indices[k]]
        (<double complex*>y)[row] = complex_sum
