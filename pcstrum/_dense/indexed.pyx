"""Moving and adding rows and columns through index lists."""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.matrix cimport (COMPLEX64, FLOAT32, FLOAT64, col_block, col_step, double_complex,
                                    float_complex, is_double, pieces, row_step, scalar)
from pcstrum._dense.quads cimport load_quad, store_quad
from pcstrum._runtime.platform cimport prefetch, vectorized


cdef enum Move:
    GATHER
    SCATTER
    ADD

cdef enum:
    RUN = 16
    SHORT_COLUMN = 1024     # ends before the processor has learnt to fetch ahead


cdef void gather_rows(Matrix source, const int* index, Matrix target) noexcept nogil:
    """target = source[index]"""
    _move_rows(GATHER, target, index, source)


cdef void scatter_rows(Matrix source, const int* index, Matrix target) noexcept nogil:
    """target[index] = source"""
    _move_rows(SCATTER, source, index, target)


cdef void add_to_rows(Matrix source, const int* index, Matrix target) noexcept nogil:
    """target[index] += source"""
    _move_rows(ADD, source, index, target)


cdef void gather_block(Matrix source, const int* rows, const int* cols, Matrix target) noexcept nogil:
    """target[i, j] = source[rows[i], cols[j]]"""
    cdef int j
    for j in range(target.cols):
        gather_rows(col_block(source, cols[j], 1), rows, col_block(target, j, 1))


cdef void _move_rows(Move move, Matrix packed, const int* index, Matrix spread) noexcept nogil:
    if packed.dtype == FLOAT32:
        _move(move, <float*>packed.data, packed, index, spread)
    elif packed.dtype == FLOAT64:
        _move(move, <double*>packed.data, packed, index, spread)
    elif packed.dtype == COMPLEX64:
        _move(move, <float_complex*>packed.data, packed, index, spread)
    else:
        _move(move, <double_complex*>packed.data, packed, index, spread)


cdef inline void _move_entry(Move move, scalar* packed, scalar* spread) noexcept nogil:
    if move == GATHER:
        packed[0] = spread[0]
    elif move == SCATTER:
        spread[0] = packed[0]
    else:
        spread[0] = spread[0] + packed[0]


cdef inline void _move_quad(Move move, double* packed, double* spread) noexcept nogil:
    if move == GATHER:
        store_quad(packed, load_quad(spread))
    elif move == SCATTER:
        store_quad(spread, load_quad(packed))
    else:
        store_quad(spread, load_quad(spread) + load_quad(packed))


cdef vectorized _move(Move move, scalar* data, Matrix packed, const int* index, Matrix spread) noexcept nogil:
    # A constant argument lets the compiler specialize the loops.
    if move == GATHER:
        _move_all(GATHER, data, packed, index, spread)
    elif move == SCATTER:
        _move_all(SCATTER, data, packed, index, spread)
    else:
        _move_all(ADD, data, packed, index, spread)


cdef inline void _move_all(Move move, scalar* data, Matrix packed, const int* index,
                           Matrix spread) noexcept nogil:
    cdef scalar* x
    cdef scalar* y
    cdef scalar* ahead
    cdef ptrdiff_t i, j, width = packed.cols * sizeof(scalar) // sizeof(double), quads = width // 4
    if packed.cols == 1 and row_step(packed) == row_step(spread) == 1:
        y = <scalar*>spread.data
        for i in range(packed.rows):
            _move_entry(move, data + i, y + index[i])
    elif packed.by_rows and spread.by_rows and is_double(packed.dtype) and 4 * quads == width:
        for i in range(packed.rows):
            x, y = data + i * packed.ld, <scalar*>spread.data + index[i] * spread.ld
            ahead = <scalar*>spread.data + index[min(i + 8, packed.rows - 1)] * spread.ld
            for j in range(quads):
                prefetch(<double*>ahead + 4 * j)
                _move_quad(move, <double*>x + 4 * j, <double*>y + 4 * j)
    elif packed.by_rows and spread.by_rows:
        for i in range(packed.rows):
            x, y = data + i * packed.ld, <scalar*>spread.data + index[i] * spread.ld
            prefetch(<scalar*>spread.data + index[min(i + 8, packed.rows - 1)] * spread.ld)
            for j in range(packed.cols):
                _move_entry(move, x + j, y + j)
    else:
        for j in range(packed.cols):
            x, y = data + j * col_step(packed), <scalar*>spread.data + j * col_step(spread)
            for i in range(packed.rows):
                _move_entry(move, x + i * row_step(packed), y + index[i] * row_step(spread))


cdef void extend_add(Matrix source, Places rows, Places cols, Matrix target, int diagonal) noexcept nogil:
    """target[rows[i], cols[j]] += source[i, j] wherever i - j >= diagonal; source has contiguous columns."""
    if source.rows == 0:
        return
    if source.dtype == FLOAT32:
        _extend_add(<float*>source.data, source, rows, cols, target, diagonal)
    elif source.dtype == FLOAT64:
        _extend_add(<double*>source.data, source, rows, cols, target, diagonal)
    elif source.dtype == COMPLEX64:
        _extend_add(<float_complex*>source.data, source, rows, cols, target, diagonal)
    else:
        _extend_add(<double_complex*>source.data, source, rows, cols, target, diagonal)


cdef vectorized _extend_add(scalar* data, Matrix source, Places rows, Places cols, Matrix target,
                            int diagonal) noexcept nogil:
    cdef const int* place = rows.index
    cdef ptrdiff_t i, j, k, ahead = 2 * source.ld if source.rows <= SHORT_COLUMN else SHORT_COLUMN // 2
    cdef scalar[RUN] sums
    cdef scalar* x
    cdef scalar* y
    cdef scalar* run
    if target.by_rows:
        _extend_add_across(data, source, rows, cols, target, diagonal)
        return
    for j in range(source.cols):
        x = data + j * source.ld
        y = <scalar*>target.data + (cols.index[j] - cols.origin) * target.ld - rows.origin
        i = max(j + diagonal, 0)
        while i + RUN <= source.rows:
            prefetch(x + i + ahead)
            if place[i + RUN - 1] - place[i] == RUN - 1:    # consecutive places, as most are in large fronts
                run = y + place[i]
                for k in range(RUN):
                    sums[k] = run[k] + x[i + k]
                for k in range(RUN):
                    run[k] = sums[k]
            else:
                for k in range(i, i + RUN):
                    y[place[k]] = y[place[k]] + x[k]
            i += RUN
        for k in range(i, source.rows):
            y[place[k]] = y[place[k]] + x[k]


cdef inline void _extend_add_across(scalar* data, Matrix source, Places rows, Places cols, Matrix target,
                                    int diagonal) noexcept nogil:
    """Into contiguous rows: a few columns at a time, which share the target's cache lines."""
    cdef ptrdiff_t i, j, first, end, strip
    cdef scalar* y
    for strip in range(pieces(source.cols, RUN)):
        first, end = strip * RUN, min((strip + 1) * RUN, source.cols)
        for j in range(end, min(end + RUN, source.cols)):
            for i in range(pieces(source.rows, 8)):
                prefetch(data + 8 * i + j * source.ld)
        for i in range(source.rows):
            y = <scalar*>target.data + (rows.index[i] - rows.origin) * target.ld - cols.origin
            for j in range(first, min(end, i - diagonal + 1)):
                y[cols.index[j]] = y[cols.index[j]] + data[i + j * source.ld]
