"""The product of a matrix in either precision with a vector in double precision.

This is the inner loop of every solve. It is bound by memory, so the wider arithmetic is free, and it
makes single-precision factors a linear operator to double-precision accuracy.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.matrix cimport is_complex, is_double, real
from pcstrum._dense.quads cimport Quad, lane, load_quad, no_quad, quad_times_i, store_quad, swap_parts
from pcstrum._runtime.platform cimport prefetch, vectorized

cdef enum:
    STEP = 16       # real numbers of a line between two prefetches
    LINES = 4       # rows or columns streamed at once
    AHEAD = 2048    # bytes; the processor does not fetch far enough ahead by itself, nor across short lines


cdef void add_matvec(double alpha, Matrix a, const void* x, void* y) noexcept nogil:
    """y += alpha a x for contiguous x and y."""
    if is_double(a.dtype):
        _add_matvec(alpha, <double*>a.data, a, <const double*>x, <double*>y)
    else:
        _add_matvec(alpha, <float*>a.data, a, <const double*>x, <double*>y)


cdef vectorized _add_matvec(double alpha, real* data, Matrix a, const double* x, double* y) noexcept nogil:
    # Constant arguments let the compiler unroll each case.
    if a.by_rows and is_complex(a.dtype):
        _sweep(alpha, data, 2 * a.ld, a.rows, 2 * a.cols, x, y, True, 2)
    elif a.by_rows:
        _sweep(alpha, data, a.ld, a.rows, a.cols, x, y, True, 1)
    elif is_complex(a.dtype):
        _sweep(alpha, data, 2 * a.ld, a.cols, 2 * a.rows, x, y, False, 2)
    else:
        _sweep(alpha, data, a.ld, a.cols, a.rows, x, y, False, 1)


cdef inline void _sweep(double alpha, real* a, ptrdiff_t ld, ptrdiff_t lines, ptrdiff_t length,
                        const double* x, double* y, bint by_rows, int parts) noexcept nogil:
    """Lengths count real numbers, of which a scalar has `parts`."""
    cdef ptrdiff_t line = 0
    while line + LINES <= lines:
        if by_rows:
            _add_dots(alpha, a + line * ld, ld, length, x, y + parts * line, LINES, parts)
        else:
            _add_columns(alpha, a + line * ld, ld, length, x + parts * line, y, LINES, parts)
        line += LINES
    while line < lines:
        if by_rows:
            _add_dots(alpha, a + line * ld, ld, length, x, y + parts * line, 1, parts)
        else:
            _add_columns(alpha, a + line * ld, ld, length, x + parts * line, y, 1, parts)
        line += 1


cdef inline ptrdiff_t _lead(real* _, ptrdiff_t ld, ptrdiff_t length) noexcept nogil:
    """From an entry to the one to prefetch."""
    return LINES * ld if length * sizeof(real) <= 4 * AHEAD else AHEAD // sizeof(real)


cdef inline void _fetch_ahead(real* a, ptrdiff_t ld, int lines) noexcept nogil:
    cdef ptrdiff_t j
    for j in range(lines):
        prefetch(a + j * ld)
        if real is double:
            prefetch(a + j * ld + STEP // 2)


cdef inline void _add_columns(double alpha, real* a, ptrdiff_t ld, ptrdiff_t length, const double* x,
                              double* y, int lines, int parts) noexcept nogil:
    cdef double[LINES][2] weight
    cdef double total
    cdef ptrdiff_t i, j, lead = _lead(a, ld, length)
    for j in range(lines):
        weight[j][0], weight[j][1] = alpha * x[parts * j], alpha * x[parts * j + parts - 1]
    for i in range(length // STEP):
        _fetch_ahead(a + STEP * i + lead, ld, lines)
        for j in range(STEP // 4):
            _add_to_quad(a + STEP * i + 4 * j, ld, weight, y + STEP * i + 4 * j, lines, parts)
    _fetch_ahead(a + length // STEP * STEP + lead, ld, lines)
    for i in range(length // STEP * (STEP // 4), length // 4):
        _add_to_quad(a + 4 * i, ld, weight, y + 4 * i, lines, parts)
    for i in range(length // 4 * 4, length):
        total = y[i]
        for j in range(lines):
            total += a[i + j * ld] * weight[j][0]
            if parts == 2:
                total += a[(i ^ 1) + j * ld] * (weight[j][1] if i & 1 else -weight[j][1])
        y[i] = total


cdef inline void _add_to_quad(real* a, ptrdiff_t ld, double[2]* weight, double* y, int lines,
                              int parts) noexcept nogil:
    cdef Quad entries, straight = load_quad(y), crossed = no_quad()     # y + a x.re, and a x.im
    cdef ptrdiff_t j
    for j in range(lines):
        entries = load_quad(a + j * ld)
        straight += entries * weight[j][0]
        crossed += entries * weight[j][1]
    if parts == 2:
        straight += quad_times_i(crossed)
    store_quad(y, straight)


cdef inline void _add_dots(double alpha, real* a, ptrdiff_t ld, ptrdiff_t length, const double* x,
                           double* y, int lines, int parts) noexcept nogil:
    # Lane by lane a.re x.re, a.im x.im, ... and a.re x.im, a.im x.re, ...; if real, two parts of one sum.
    cdef Quad[LINES] straight
    cdef Quad[LINES] crossed
    cdef Quad total
    cdef double real_part, imaginary_part
    cdef ptrdiff_t i, j, lead = _lead(a, ld, length), body = length // 4 * 4
    for j in range(lines):
        straight[j] = no_quad()
        crossed[j] = no_quad()
    for i in range(length // STEP):
        _fetch_ahead(a + STEP * i + lead, ld, lines)
        for j in range(STEP // 4):
            if parts == 1 and j % 2:
                _add_to_sums(a + STEP * i + 4 * j, ld, x + STEP * i + 4 * j, crossed, straight, lines, 1)
            else:
                _add_to_sums(a + STEP * i + 4 * j, ld, x + STEP * i + 4 * j, straight, crossed, lines, parts)
    _fetch_ahead(a + length // STEP * STEP + lead, ld, lines)
    for i in range(length // STEP * (STEP // 4), length // 4):
        _add_to_sums(a + 4 * i, ld, x + 4 * i, straight, crossed, lines, parts)
    for j in range(lines):
        if parts == 1:
            total = straight[j] + crossed[j]
            real_part = (lane(total, 0) + lane(total, 2)) + (lane(total, 1) + lane(total, 3))
            for i in range(body, length):
                real_part += a[i + j * ld] * x[i]
            y[j] += alpha * real_part
            continue
        total = straight[j]
        real_part = (lane(total, 0) + lane(total, 2)) - (lane(total, 1) + lane(total, 3))
        total = crossed[j]
        imaginary_part = (lane(total, 0) + lane(total, 2)) + (lane(total, 1) + lane(total, 3))
        if body < length:
            real_part += a[body + j * ld] * x[body] - a[body + 1 + j * ld] * x[body + 1]
            imaginary_part += a[body + j * ld] * x[body + 1] + a[body + 1 + j * ld] * x[body]
        y[2 * j] += alpha * real_part
        y[2 * j + 1] += alpha * imaginary_part


cdef inline void _add_to_sums(real* a, ptrdiff_t ld, const double* x, Quad* straight, Quad* crossed,
                              int lines, int parts) noexcept nogil:
    cdef Quad entries, values = load_quad(x)
    cdef ptrdiff_t j
    for j in range(lines):
        entries = load_quad(a + j * ld)
        straight[j] += entries * values
        if parts == 2:
            crossed[j] += entries * swap_parts(values)
