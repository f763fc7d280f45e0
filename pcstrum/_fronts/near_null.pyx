"""The near-null vectors of the scaled matrix on a front's rows: the left ones, or on side 1 the right.

Scaled, they may lie outside the range of single precision, so they are loaded in a unit of their own.
"""

from libc.math cimport fabs, sqrt
from libc.stddef cimport ptrdiff_t
from libc.string cimport memmove

from pcstrum._dense.matrix cimport FLOAT64, SCRATCH, address, col_block, new_matrix, put
from pcstrum._fronts.layout cimport Lines, place_of_row

cdef double INDEPENDENT = 1e-5  # the share of a vector that must be new; its rounding errors are 1e-7


cdef double largest_near_null(const Factorization* f, int side, int front, int first,
                              int count) noexcept nogil:
    cdef const Lines* lines = &f.lines[side]
    cdef double largest = 1e-300
    cdef ptrdiff_t i, j, line
    for i in range(count):
        line = lines.order[place_of_row(&f.tree, front, first + i)]
        for j in range(f.near_null_count):
            largest = max(largest, fabs(lines.near_null[line * f.near_null_count + j]) / lines.scale[line])
    return largest


cdef void load_near_null(const Factorization* f, int side, int front, int first, double unit,
                         Matrix part) noexcept nogil:
    """OUT `part`, a column for each vector."""
    cdef const Lines* lines = &f.lines[side]
    cdef ptrdiff_t i, j, line
    for i in range(part.rows):
        line = lines.order[place_of_row(&f.tree, front, first + i)]
        for j in range(part.cols):
            put(part, i, j, lines.near_null[line * f.near_null_count + j] / lines.scale[line] / unit)


cdef Matrix near_null_basis(const Factorization* f, int front, int side, int first, int count) noexcept nogil:
    """Real and orthonormal columns, as scratch. A vector that adds nothing on these rows is left out."""
    cdef Matrix v = new_matrix(count, f.near_null_count, FLOAT64, SCRATCH)
    cdef double* column = <double*>v.data
    cdef double before, length
    cdef int i, j, kept = 0
    load_near_null(f, side, front, first, largest_near_null(f, side, front, first, count), v)
    cdef Matrix basis = new_matrix(count, v.cols, f.dtype, SCRATCH)
    for j in range(v.cols):
        column = <double*>memmove(address(v, 0, kept), address(v, 0, j), count * sizeof(double))
        before = sqrt(_dot(column, column, count))
        for i in range(kept):
            _remove(<double*>address(v, 0, i), column, count)
        length = sqrt(_dot(column, column, count))
        if length > INDEPENDENT * before:
            for i in range(count):
                column[i] /= length
                put(basis, i, kept, column[i])
            kept += 1
    return col_block(basis, 0, kept)


cdef inline double _dot(const double* x, const double* y, int count) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(count):
        total += x[i] * y[i]
    return total


cdef inline void _remove(const double* unit, double* x, int count) noexcept nogil:
    cdef double part = _dot(unit, x, count)
    cdef int i
    for i in range(count):
        x[i] -= part * unit[i]
