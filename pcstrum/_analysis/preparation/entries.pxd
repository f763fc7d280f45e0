"""Reading single entries of a CSR matrix with sorted rows."""

from libc.math cimport fabs, hypot, sqrt
from libc.stdint cimport int32_t, int64_t

ctypedef fused scalar:
    float
    double
    float complex
    double complex


cdef inline double modulus(scalar value) noexcept nogil:
    cdef double real, imaginary, square
    if scalar is float or scalar is double:
        return fabs(value)
    else:
        real, imaginary = value.real, value.imag
        square = real * real + imaginary * imaginary
        return sqrt(square) if 1e-290 < square < 1e290 else hypot(real, imaginary)


cdef inline int64_t find_entry(
    const int64_t* indptr, const int32_t* indices, int64_t row, int64_t column
) noexcept nogil:
    """The position of an entry, or -1: a bisection without unpredictable branches."""
    cdef int64_t first = indptr[row], count = indptr[row + 1] - first, half
    if count == 0:
        return -1
    while count > 1:
        half = count >> 1
        first = first + half if indices[first + half] <= column else first
        count -= half
    return first if indices[first] == column else -1


cdef inline double modulus_at(
    const int64_t* indptr, const int32_t* indices, const scalar* data, int64_t row, int64_t column
) noexcept nogil:
    cdef int64_t position = find_entry(indptr, indices, row, column)
    return modulus(<scalar> data[position]) if position >= 0 else 0.0
