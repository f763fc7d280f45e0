"""The product of a matrix in either precision with a vector in double precision.

This is the inner loop of every solve. It is bound by memory, so the wider arithmetic is free, and it
makes single-precision factors a linear operator to double-precision accuracy.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.lanes cimport (
    WIDTH,
    Lanes,
    lane,
    load_doubles,
    load_floats,
    no_lanes,
    store_doubles,
    times_i,
)
from pcstrum._dense.matrix cimport is_complex, is_double, real
from pcstrum._runtime.platform cimport prefetch, vectorized

cdef enum:
    LINES = 4       # rows or columns streamed at once
    AHEAD = 2048    # bytes; the processor does not fetch far enough ahead by itself, nor across short lines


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
    cdef Lanes entries, straight, crossed   # y + a x.re, and a x.im
    cdef double total
    cdef ptrdiff_t i, j, lead = _lead(a, ld, length)
    for j in range(lines):
        weight[j][0], weight[j][1] = alpha * x[parts * j], alpha * x[parts * j + parts - 1]
    for i in range(length // WIDTH):
        straight = load_doubles(y + WIDTH * i)
        crossed = no_lanes()
        for j in range(lines):
            prefetch(a + WIDTH * i + j * ld + lead)
            if real is float:
                entries = load_floats(a + WIDTH * i + j * ld)
            else:
                entries = load_doubles(a + WIDTH * i + j * ld)
            straight += entries * weight[j][0]
            crossed += entries * weight[j][1]
        if parts == 2:
            straight += times_i(crossed)
        store_doubles(y + WIDTH * i, straight)
    for i in range(length // WIDTH * WIDTH, length):
        total = y[i]
        for j in range(lines):
            total += a[i + j * ld] * weight[j][0]
            if parts == 2:
                total += a[(i ^ 1) + j * ld] * (weight[j][1] if i & 1 else -weight[j][1])
        y[i] = total


cdef inline void _add_dots(double alpha, real* a, ptrdiff_t ld, ptrdiff_t length, const double* x,
                           double* y, int lines, int parts) noexcept nogil:
    cdef Lanes[LINES] straight      # lane by lane: a.re x.re, a.im x.im, ...
    cdef Lanes[LINES] crossed       # -a.re x.im, a.im x.re, ...
    cdef Lanes entries, values
    cdef double[2][2] sums          # of those two, over the even and the odd lanes
    cdef ptrdiff_t i, j, odd, lead = _lead(a, ld, length), body = length // WIDTH * WIDTH
    for j in range(lines):
        straight[j] = no_lanes()
        crossed[j] = no_lanes()
    for i in range(length // WIDTH):
        values = load_doubles(x + WIDTH * i)
        for j in range(lines):
            prefetch(a + WIDTH * i + j * ld + lead)
            if real is float:
                entries = load_floats(a + WIDTH * i + j * ld)
            else:
                entries = load_doubles(a + WIDTH * i + j * ld)
            straight[j] += entries * values
            crossed[j] += entries * times_i(values)
    for j in range(lines):
        for odd in range(2):
            sums[0][odd] = (lane(straight[j], odd) + lane(straight[j], odd + 4)) + \
                (lane(straight[j], odd + 2) + lane(straight[j], odd + 6))
            sums[1][odd] = (lane(crossed[j], odd) + lane(crossed[j], odd + 4)) + \
                (lane(crossed[j], odd + 2) + lane(crossed[j], odd + 6))
        if parts == 1:
            for i in range(body, length):
                sums[0][0] += a[i + j * ld] * x[i]
            y[j] += alpha * (sums[0][0] + sums[0][1])
        else:
            for i in range(body // 2, length // 2):
                sums[0][0] += a[2 * i + j * ld] * x[2 * i] - a[2 * i + 1 + j * ld] * x[2 * i + 1]
                sums[1][1] += a[2 * i + j * ld] * x[2 * i + 1] + a[2 * i + 1 + j * ld] * x[2 * i]
            y[2 * j] += alpha * (sums[0][0] - sums[0][1])
            y[2 * j + 1] += alpha * (sums[1][1] - sums[1][0])
