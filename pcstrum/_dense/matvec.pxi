# y += alpha a x, for a matrix in any precision and vectors in double precision, on the vectors of vector.h.

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.matrix cimport is_complex, is_double, is_quantized
from pcstrum._runtime.platform cimport prefetch


cdef extern from "pcstrum/_dense/vector.h" nogil:
    ctypedef double Vector "pcs_vector"
    ctypedef void kernel "PCS_KERNEL"

    const int WIDTH "PCS_WIDTH"

    bint wide_vectors_run "pcs_wide_vectors_run"()
    Vector no_vector "pcs_no_vector"()
    void load "pcs_load_first"(Vector* values, const void* source, int count)
    void store "pcs_store_first"(double* target, const Vector* values, int count)
    void pair_sums "pcs_pair_sums"(double* even_and_odd, const Vector* values)
    Vector swap_parts "pcs_vector_swapped"(Vector values)
    Vector times_i "pcs_vector_times_i"(Vector values)

ctypedef fused stored:
    short
    float
    double

cdef enum:
    STEP = 16       # real numbers of a line between two prefetches
    LINES = 4       # rows or columns streamed at once
    AHEAD = 2048    # bytes; the processor does not fetch far enough ahead by itself, nor across short lines


cdef inline void _by_dtype(double alpha, Matrix a, const void* x, void* y) noexcept nogil:
    if is_double(a.dtype):
        _add_matvec(alpha, <double*>a.data, a, <const double*>x, <double*>y)
    elif is_quantized(a.dtype):
        _add_matvec(alpha, <short*>a.data, a, <const double*>x, <double*>y)
    else:
        _add_matvec(alpha, <float*>a.data, a, <const double*>x, <double*>y)


cdef kernel _add_matvec(double alpha, stored* data, Matrix a, const double* x, double* y) noexcept nogil:
    # Constant arguments let the compiler unroll each case.
    if a.by_rows and is_complex(a.dtype):
        _sweep(alpha, data, 2 * a.ld, a.rows, 2 * a.cols, x, y, True, 2)
    elif a.by_rows:
        _sweep(alpha, data, a.ld, a.rows, a.cols, x, y, True, 1)
    elif is_complex(a.dtype):
        _sweep(alpha, data, 2 * a.ld, a.cols, 2 * a.rows, x, y, False, 2)
    else:
        _sweep(alpha, data, a.ld, a.cols, a.rows, x, y, False, 1)


cdef inline void _sweep(double alpha, stored* a, ptrdiff_t ld, ptrdiff_t lines, ptrdiff_t length,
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


cdef inline ptrdiff_t _lead(stored* _, ptrdiff_t ld, ptrdiff_t length) noexcept nogil:
    """From an entry to the one to prefetch: along a long line, or else some AHEAD bytes of lines later."""
    cdef ptrdiff_t size = length * sizeof(stored)
    if size > 4 * AHEAD:
        return AHEAD // sizeof(stored)
    return LINES * ld * (1 if size > AHEAD // 2 else 2 if size > AHEAD // 8 else 4)


cdef inline void _fetch_ahead(stored* a, ptrdiff_t ld, int lines) noexcept nogil:
    cdef ptrdiff_t j
    for j in range(lines):
        prefetch(a + j * ld)
        if stored is double:
            prefetch(a + j * ld + STEP // 2)


cdef inline void _add_columns(double alpha, stored* a, ptrdiff_t ld, ptrdiff_t length, const double* x,
                              double* y, int lines, int parts) noexcept nogil:
    cdef double[LINES][2] weight
    cdef ptrdiff_t j, i = 0, lead = _lead(a, ld, length)
    for j in range(lines):
        weight[j][0], weight[j][1] = alpha * x[parts * j], alpha * x[parts * j + parts - 1]
    while i + STEP <= length:
        _fetch_ahead(a + i + lead, ld, lines)
        for j in range(STEP // (2 * WIDTH)):
            _add_to_vector(a + i, ld, weight, y + i, WIDTH, lines, parts)
            _add_to_vector(a + i + WIDTH, ld, weight, y + i + WIDTH, WIDTH, lines, parts)
            i += 2 * WIDTH
    _fetch_ahead(a + i + lead, ld, lines)
    while i + WIDTH <= length:
        _add_to_vector(a + i, ld, weight, y + i, WIDTH, lines, parts)
        i += WIDTH
    if i < length:
        _add_to_vector(a + i, ld, weight, y + i, length - i, lines, parts)


cdef inline void _add_to_vector(stored* a, ptrdiff_t ld, double[2]* weight, double* y, int count, int lines,
                                int parts) noexcept nogil:
    cdef Vector entries, straight, crossed = no_vector()    # y + a x.re, and a x.im
    cdef ptrdiff_t j
    load(&straight, y, count)
    for j in range(lines):
        load(&entries, a + j * ld, count)
        straight += entries * weight[j][0]
        crossed += entries * weight[j][1]
    if parts == 2:
        straight += times_i(crossed)
    store(y, &straight, count)


cdef inline void _add_dots(double alpha, stored* a, ptrdiff_t ld, ptrdiff_t length, const double* x,
                           double* y, int lines, int parts) noexcept nogil:
    # Lane by lane a.re x.re, a.im x.im, ... and a.re x.im, a.im x.re, ...; if real, two parts of one sum.
    cdef Vector[LINES] straight
    cdef Vector[LINES] crossed
    cdef Vector total
    cdef double[2] sums
    cdef ptrdiff_t j, i = 0, lead = _lead(a, ld, length)
    for j in range(lines):
        straight[j] = no_vector()
        crossed[j] = no_vector()
    while i + STEP <= length:
        _fetch_ahead(a + i + lead, ld, lines)
        for j in range(STEP // (2 * WIDTH)):
            _add_to_sums(a + i, ld, x + i, straight, crossed, WIDTH, lines, parts)
            if parts == 1:
                _add_to_sums(a + i + WIDTH, ld, x + i + WIDTH, crossed, straight, WIDTH, lines, 1)
            else:
                _add_to_sums(a + i + WIDTH, ld, x + i + WIDTH, straight, crossed, WIDTH, lines, 2)
            i += 2 * WIDTH
    _fetch_ahead(a + i + lead, ld, lines)
    while i + WIDTH <= length:
        _add_to_sums(a + i, ld, x + i, straight, crossed, WIDTH, lines, parts)
        i += WIDTH
    if i < length:
        _add_to_sums(a + i, ld, x + i, straight, crossed, length - i, lines, parts)
    for j in range(lines):
        if parts == 1:
            total = straight[j] + crossed[j]
            pair_sums(sums, &total)
            y[j] += alpha * (sums[0] + sums[1])
        else:
            pair_sums(sums, &straight[j])
            y[2 * j] += alpha * (sums[0] - sums[1])
            pair_sums(sums, &crossed[j])
            y[2 * j + 1] += alpha * (sums[0] + sums[1])


cdef inline void _add_to_sums(stored* a, ptrdiff_t ld, const double* x, Vector* straight, Vector* crossed,
                              int count, int lines, int parts) noexcept nogil:
    cdef Vector entries, values
    cdef ptrdiff_t j
    load(&values, x, count)
    for j in range(lines):
        load(&entries, a + j * ld, count)
        straight[j] += entries * values
        if parts == 2:
            crossed[j] += entries * swap_parts(values)
