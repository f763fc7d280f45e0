"""Products of a CSR matrix with vectors in double precision, and its diagonal."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from pcstrum._analysis.preparation.entries cimport find_entry, modulus, scalar
from pcstrum._runtime.platform cimport vectorized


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


def diagonal_of(const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data):
    result = np.zeros(indptr.shape[0] - 1, np.asarray(data).dtype)
    cdef scalar[::1] diagonal = result
    cdef int64_t row, place
    for row in range(diagonal.shape[0] if data.shape[0] else 0):
        place = find_entry(&indptr[0], &indices[0], row, row)
        if place >= 0:
            diagonal[row] = data[place]
    return result


def subtract_product(const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data, x,
                     residual, double[:, ::1] terms, int threads):
    """residual -= A x and terms += |A| |x| in one pass, for blocks with contiguous rows."""
    cdef const double[:, ::1] given = x.view(np.float64)
    cdef double[:, ::1] rest = residual.view(np.float64)
    cdef int64_t row, rows = indptr.shape[0] - 1 if data.shape[0] else 0
    for row in prange(rows, nogil=True, schedule="static", chunksize=1024, num_threads=threads):
        subtract_row(&indices[0], &data[0], indptr[row], indptr[row + 1], &given[0, 0], &rest[row, 0],
                     &terms[row, 0], terms.shape[1])


cdef vectorized subtract_row(const int32_t* indices, const scalar* data, int64_t start, int64_t end,
                             const double* x, double* rest, double* terms, int64_t width) noexcept nogil:
    cdef double real_term, real_sum = 0, moduli = 0
    cdef double complex term
    cdef int64_t j, k
    if scalar is float or scalar is double:
        for k in range(start, end if width == 1 else start):
            real_term = data[k] * x[indices[k]]
            real_sum += real_term
            moduli += fabs(real_term)
        rest[0] -= real_sum
        terms[0] += moduli
        for k in range(start, end if width > 1 else start):
            for j in range(width):
                real_term = data[k] * x[indices[k] * width + j]
                rest[j] -= real_term
                terms[j] += fabs(real_term)
    else:
        for k in range(start, end):
            for j in range(width):
                term = <double complex>data[k] * (<const double complex*>x)[indices[k] * width + j]
                rest[2 * j] -= term.real
                rest[2 * j + 1] -= term.imag
                terms[j] += max(fabs(term.real), fabs(term.imag))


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
