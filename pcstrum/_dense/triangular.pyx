"""Triangular solves by recursion on matrix products.

OpenBLAS's own trsm runs at a tenth of its gemm on the sizes of most fronts.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.matrix cimport (COMPLEX64, FLOAT32, FLOAT64, block, col_piece, col_step, count_work,
                                    diagonal_block, double_complex, entries, float_complex, halve, pieces,
                                    row_block, row_step, rows_from, scalar)
from pcstrum._dense.product cimport multiply
from pcstrum._runtime.platform cimport vectorized
from pcstrum._runtime.team cimport parallel_for

cdef enum:
    LEAF = 32       # order at which the recursion ends
    STRIP = 32      # right-hand sides held in registers


cdef struct System:
    Matrix triangle
    Shape shape
    Matrix b
    int piece


cdef void solve_triangular(Matrix triangle, Shape shape, Matrix b) noexcept nogil:
    """b = triangle^-1 b. Fastest when the rows of b are contiguous."""
    cdef int tasks = pieces(b.cols, 512)
    if tasks > 1 or b.rows >= 128:
        tasks += tasks % 2
    if entries(b) == 0:
        return
    cdef System system = System(triangle, shape, b, STRIP * pieces(pieces(b.cols, tasks), STRIP))
    parallel_for(pieces(b.cols, system.piece), _solve_piece, &system, 2.0 * entries(b) * b.rows)


cdef void _solve_piece(void* context, ptrdiff_t index) noexcept nogil:
    cdef System* system = <System*>context
    _solve(system.triangle, system.shape, col_piece(system.b, index, system.piece))


cdef void _solve(Matrix t, Shape shape, Matrix b) noexcept nogil:
    cdef int half = halve(b.rows), other = b.rows - half
    if b.rows <= LEAF:
        count_work(b.dtype, <double>entries(b) * b.rows)
        if b.dtype == FLOAT32:
            _substitute(<float*>t.data, t, shape, b)
        elif b.dtype == FLOAT64:
            _substitute(<double*>t.data, t, shape, b)
        elif b.dtype == COMPLEX64:
            _substitute(<float_complex*>t.data, t, shape, b)
        else:
            _substitute(<double_complex*>t.data, t, shape, b)
    elif shape == UPPER:
        _solve(diagonal_block(t, half, other), shape, rows_from(b, half))
        multiply(-1, block(t, 0, half, half, other), rows_from(b, half), 1, row_block(b, 0, half))
        _solve(diagonal_block(t, 0, half), shape, row_block(b, 0, half))
    else:
        _solve(diagonal_block(t, 0, half), shape, row_block(b, 0, half))
        multiply(-1, block(t, half, 0, other, half), row_block(b, 0, half), 1, rows_from(b, half))
        _solve(diagonal_block(t, half, other), shape, rows_from(b, half))


cdef vectorized _substitute(scalar* t, Matrix triangle, Shape shape, Matrix b) noexcept nogil:
    cdef scalar[LEAF][STRIP] solved
    cdef scalar[STRIP] row
    cdef scalar[LEAF] reciprocal
    cdef scalar weight, one = 1
    cdef scalar* first = <scalar*>b.data
    cdef scalar* x
    cdef ptrdiff_t t_down = row_step(triangle), t_across = col_step(triangle)
    cdef ptrdiff_t down = row_step(b), across = col_step(b)
    cdef ptrdiff_t i, j, k, strip, width
    if shape == UPPER:      # a lower triangle, read backwards
        t += (b.rows - 1) * (t_down + t_across)
        first += (b.rows - 1) * down
        t_down, t_across, down = -t_down, -t_across, -down
    for i in range(b.rows):
        reciprocal[i] = one if shape == UNIT_LOWER else one / t[i * (t_down + t_across)]
    for strip in range(pieces(b.cols, STRIP)):
        width = min(STRIP, b.cols - strip * STRIP)
        for i in range(b.rows):
            x = first + i * down + strip * STRIP * across
            if width == STRIP and across == 1:
                for k in range(STRIP):
                    solved[i][k] = x[k]
            else:
                for k in range(STRIP):
                    solved[i][k] = 0
                for k in range(width):
                    solved[i][k] = x[k * across]
        for i in range(b.rows):
            for k in range(STRIP):
                row[k] = solved[i][k]
            for j in range(i):
                weight = t[i * t_down + j * t_across]
                for k in range(STRIP):
                    row[k] = row[k] - weight * solved[j][k]
            for k in range(STRIP):
                solved[i][k] = row[k] * reciprocal[i]
        for i in range(b.rows):
            x = first + i * down + strip * STRIP * across
            if width == STRIP and across == 1:
                for k in range(STRIP):
                    x[k] = solved[i][k]
            else:
                for k in range(width):
                    x[k * across] = solved[i][k]
