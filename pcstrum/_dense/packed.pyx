"""Triangular factors as the solve reads them: without gaps, and in the order of use.

A triangle is its upper-left triangle, the rectangle below that, then its lower-right triangle. A leaf
of this recursion lists its columns from the diagonal down, with the diagonal inverted.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.matrix cimport (COMPLEX64, FLOAT32, FLOAT64, block, col_step, diagonal_block,
                                    double_complex, entries, float_complex, halve, item_size, row_block,
                                    row_step, rows_from, scalar, transposed, view)
from pcstrum._dense.product cimport multiply
from pcstrum._dense.quads cimport Quad, load_quad, no_quad, quad_times_i, store_quad
from pcstrum._runtime.platform cimport vectorized
from pcstrum._runtime.team cimport keep

ctypedef fused wide:
    double
    double_complex

cdef enum:
    LEAF = 24  # order at which the recursion ends


cdef struct Halves:
    Packed first
    Matrix between
    Packed second


cdef inline size_t _bytes(ptrdiff_t size, Dtype dtype) noexcept nogil:
    return size * (size + 1) // 2 * item_size(dtype)


cdef inline Halves _halves(Packed t) noexcept nogil:
    cdef int half = halve(t.size)
    cdef Matrix between = view(t.data + _bytes(half, t.dtype), t.size - half, half, t.dtype)
    return Halves(Packed(t.data, half, t.dtype), between,
                  Packed(between.data + entries(between) * item_size(t.dtype), t.size - half, t.dtype))


cdef Packed pack_lower(Matrix a, bint unit) noexcept nogil:
    """A kept copy of the lower triangle, with ones for its diagonal if `unit`."""
    cdef Packed packed = Packed(<char*>keep(_bytes(a.rows, a.dtype)), a.rows, a.dtype)
    _pack(a, unit, packed)
    return packed


cdef void _pack(Matrix a, bint unit, Packed t) noexcept nogil:
    cdef Halves halves
    if t.size > LEAF:
        halves = _halves(t)
        _pack(diagonal_block(a, 0, halves.first.size), unit, halves.first)
        copy(block(a, halves.first.size, 0, halves.second.size, halves.first.size), halves.between)
        _pack(diagonal_block(a, halves.first.size, halves.second.size), unit, halves.second)
    elif t.dtype == FLOAT32:
        _pack_leaf(a, unit, <float*>t.data)
    elif t.dtype == FLOAT64:
        _pack_leaf(a, unit, <double*>t.data)
    elif t.dtype == COMPLEX64:
        _pack_leaf(a, unit, <float_complex*>t.data)
    else:
        _pack_leaf(a, unit, <double_complex*>t.data)


cdef void _pack_leaf(Matrix a, bint unit, scalar* packed) noexcept nogil:
    cdef scalar* column
    cdef scalar one = 1
    cdef ptrdiff_t i, j
    for j in range(a.rows):
        column = <scalar*>a.data + j * (row_step(a) + col_step(a))
        packed[0] = one if unit else one / column[0]
        for i in range(1, a.rows - j):
            packed[i] = column[i * row_step(a)]
        packed += a.rows - j


cdef void solve_packed(Packed lower, Matrix b) noexcept nogil:
    """b = lower^-1 b, for b in double precision with contiguous rows."""
    if lower.size <= LEAF:
        _solve_leaf(lower, b, False)
        return
    cdef Halves halves = _halves(lower)
    cdef Matrix top = row_block(b, 0, halves.first.size), bottom = rows_from(b, halves.first.size)
    solve_packed(halves.first, top)
    multiply(-1, halves.between, top, 1, bottom)
    solve_packed(halves.second, bottom)


cdef void solve_packed_transposed(Packed lower, Matrix b) noexcept nogil:
    """b = lower^-T b"""
    if lower.size <= LEAF:
        _solve_leaf(lower, b, True)
        return
    cdef Halves halves = _halves(lower)
    cdef Matrix top = row_block(b, 0, halves.first.size), bottom = rows_from(b, halves.first.size)
    solve_packed_transposed(halves.second, bottom)
    multiply(-1, transposed(halves.between), bottom, 1, top)
    solve_packed_transposed(halves.first, top)


cdef vectorized _solve_leaf(Packed t, Matrix b, bint transpose) noexcept nogil:
    if t.dtype == FLOAT32:
        _solve_any_width(<float*>t.data, <double*>b.data, b, transpose)
    elif t.dtype == FLOAT64:
        _solve_any_width(<double*>t.data, <double*>b.data, b, transpose)
    elif t.dtype == COMPLEX64:
        _solve_any_width(<float_complex*>t.data, <double_complex*>b.data, b, transpose)
    else:
        _solve_any_width(<double_complex*>t.data, <double_complex*>b.data, b, transpose)


cdef inline void _solve_any_width(scalar* t, wide* x, Matrix b, bint transpose) noexcept nogil:
    cdef ptrdiff_t done = 0, at_once = sizeof(Quad) // sizeof(wide)
    cdef ptrdiff_t ld = b.ld * 4 // at_once
    while done + 4 * at_once <= b.cols:
        _substitute_quads(t, b.rows, <double*>(x + done), ld, transpose, 4)
        done += 4 * at_once
    if done + 2 * at_once <= b.cols:
        _substitute_quads(t, b.rows, <double*>(x + done), ld, transpose, 2)
        done += 2 * at_once
    if done + at_once <= b.cols:
        _substitute_quads(t, b.rows, <double*>(x + done), ld, transpose, 1)
        done += at_once
    while done < b.cols:
        _substitute_one(t, b.rows, x + done, b.ld, transpose)
        done += 1


cdef inline void _substitute_one(scalar* t, ptrdiff_t size, wide* x, ptrdiff_t ld,
                                 bint transpose) noexcept nogil:
    cdef wide value
    cdef ptrdiff_t i, j
    if wide is double and (scalar is float_complex or scalar is double_complex):
        pass
    elif transpose:
        t += size * (size + 1) // 2
        for j in range(size - 1, -1, -1):
            t -= size - j
            value = x[j * ld]
            for i in range(size - 1, j, -1):    # the newest unknown last, so that the sums overlap
                value = value - <wide>t[i - j] * x[i * ld]
            x[j * ld] = value * <wide>t[0]
    else:
        for j in range(size):
            x[j * ld] = value = x[j * ld] * <wide>t[0]
            for i in range(j + 1, size):
                x[i * ld] = x[i * ld] - <wide>t[i - j] * value
            t += size - j


cdef inline void _substitute_quads(scalar* t, ptrdiff_t size, double* x, ptrdiff_t ld, bint transpose,
                                   int count) noexcept nogil:
    """For as many vectors as fill `count` quads, whose sums overlap in time; `ld` counts real numbers."""
    cdef Quad[4] straight      # the sums with the real parts of the entries,
    cdef Quad[4] crossed       # and with the imaginary ones
    cdef const scalar* entry
    cdef const double* known
    cdef ptrdiff_t step, k, j, quad
    for step in range(size):
        j = size - 1 - step if transpose else step
        # From the oldest unknown to the diagonal: up column j, or along row j.
        entry = t + (j * size - j * (j - 1) // 2 + step if transpose else j)
        known = x + (size - 1) * ld if transpose else x
        for quad in range(count):
            straight[quad] = load_quad(x + j * ld + 4 * quad)
            if scalar is float_complex or scalar is double_complex:
                crossed[quad] = no_quad()
        for k in range(step):
            for quad in range(count):
                if scalar is float or scalar is double:
                    straight[quad] -= load_quad(known + 4 * quad) * <double>entry[0]
                else:
                    straight[quad] -= load_quad(known + 4 * quad) * <double>entry[0].real
                    crossed[quad] -= load_quad(known + 4 * quad) * <double>entry[0].imag
            entry += -1 if transpose else size - 1 - k
            known += -ld if transpose else ld
        for quad in range(count):
            if scalar is float or scalar is double:
                straight[quad] *= <double>entry[0]
            else:
                straight[quad] += quad_times_i(crossed[quad])
                crossed[quad] = quad_times_i(straight[quad])
                straight[quad] *= <double>entry[0].real
                straight[quad] += crossed[quad] * <double>entry[0].imag
            store_quad(x + j * ld + 4 * quad, straight[quad])
