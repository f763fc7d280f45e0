"""The product of a matrix in either precision with a vector in double precision.

This is the inner loop of every solve. It is bound by memory, so the wider arithmetic is free, and it
makes single-precision factors a linear operator to double-precision accuracy.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.matrix cimport is_complex, is_double
from pcstrum._runtime.platform cimport prefetch, vectorized

ctypedef fused real:
    float
    double

cdef enum:
    LINES = 4       # rows or columns streamed at once
    AHEAD = 2048    # bytes; the processor does not fetch far enough ahead by itself, nor across short lines
    WIDTH = 8       # doubles in a vector register

cdef double[WIDTH] ALTERNATING = [-1, 1, -1, 1, -1, 1, -1, 1]


cdef void add_matvec(double alpha, Matrix a, const void* x, void* y) noexcept nogil:
    """y += alpha a x for contiguous x and y."""
    if is_double(a.kind):
        _add_matvec(alpha, <double*>a.data, a, <const double*>x, <double*>y)
    else:
        _add_matvec(alpha, <float*>a.data, a, <const double*>x, <double*>y)


cdef vectorized _add_matvec(double alpha, real* data, Matrix a, const double* x, double* y) noexcept nogil:
    # Constant arguments let the compiler unroll each case.
    if a.by_rows and is_complex(a.kind):
        _sweep(alpha, data, 2 * a.ld, a.rows, 2 * a.cols, x, y, True, 2)
    elif a.by_rows:
        _sweep(alpha, data, a.ld, a.rows, a.cols, x, y, True, 1)
    elif is_complex(a.kind):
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


cdef inline void _add_columns(double alpha, real* a, ptrdiff_t ld, ptrdiff_t length, const double* x,
                              double* y, int lines, int parts) noexcept nogil:
    cdef double[LINES][2] weight
    cdef double[WIDTH] straight     # lane by lane: y + a x.re
    cdef double[WIDTH] crossed      # a x.im
    cdef ptrdiff_t i, j, lane, lead = _lead(a, ld, length), body = length // WIDTH * WIDTH
    for j in range(lines):
        weight[j][0], weight[j][1] = alpha * x[parts * j], alpha * x[parts * j + parts - 1]
    for i in range(length // WIDTH):
        for lane in range(WIDTH):
            straight[lane], crossed[lane] = y[WIDTH * i + lane], 0
        for j in range(lines):
            prefetch(a + WIDTH * i + j * ld + lead)
            for lane in range(WIDTH):
                straight[lane] += a[WIDTH * i + lane + j * ld] * weight[j][0]
                crossed[lane] += a[WIDTH * i + lane + j * ld] * weight[j][1]
        for lane in range(WIDTH):
            y[WIDTH * i + lane] = straight[lane] + ALTERNATING[lane] * crossed[lane ^ 1] if parts == 2 else \
                straight[lane]
    for i in range(body, length):
        straight[0] = y[i]
        for j in range(lines):
            straight[0] += a[i + j * ld] * weight[j][0]
            if parts == 2:
                straight[0] += ALTERNATING[i & 1] * a[(i ^ 1) + j * ld] * weight[j][1]
        y[i] = straight[0]


cdef inline void _add_dots(double alpha, real* a, ptrdiff_t ld, ptrdiff_t length, const double* x,
                           double* y, int lines, int parts) noexcept nogil:
    cdef double[LINES][WIDTH] straight      # lane by lane: a.re x.re, a.im x.im, ...
    cdef double[LINES][WIDTH] crossed       # a.re x.im, a.im x.re, ...
    cdef double even, odd, imaginary
    cdef ptrdiff_t i, j, lane, lead = _lead(a, ld, length), body = length // WIDTH * WIDTH
    for j in range(lines):
        for lane in range(WIDTH):
            straight[j][lane] = crossed[j][lane] = 0
    for i in range(length // WIDTH):
        for j in range(lines):
            prefetch(a + WIDTH * i + j * ld + lead)
            for lane in range(WIDTH):
                straight[j][lane] += a[WIDTH * i + lane + j * ld] * x[WIDTH * i + lane]
                if parts == 2:
                    crossed[j][lane] += a[WIDTH * i + lane + j * ld] * x[WIDTH * i + (lane ^ 1)]
    for j in range(lines):
        even = (straight[j][0] + straight[j][4]) + (straight[j][2] + straight[j][6])
        odd = (straight[j][1] + straight[j][5]) + (straight[j][3] + straight[j][7])
        if parts == 1:
            for i in range(body, length):
                even += a[i + j * ld] * x[i]
            y[j] += alpha * (even + odd)
        else:
            imaginary = 0
            for lane in range(WIDTH):
                imaginary += crossed[j][lane]
            for i in range(body // 2, length // 2):
                even += a[2 * i + j * ld] * x[2 * i]
                odd += a[2 * i + 1 + j * ld] * x[2 * i + 1]
                imaginary += a[2 * i + j * ld] * x[2 * i + 1] + a[2 * i + 1 + j * ld] * x[2 * i]
            y[2 * j] += alpha * (even - odd)
            y[2 * j + 1] += alpha * imaginary
