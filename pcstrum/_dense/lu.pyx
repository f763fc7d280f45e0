"""Recursive LU factorization with partial pivoting."""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport swap_rows
from pcstrum._dense.matrix cimport (COMPLEX64, FLOAT32, FLOAT64, col_block, cols_from, count_work,
                                    double_complex, float_complex, get, halve, put, row_block, rows_from,
                                    scalar, squared)
from pcstrum._dense.pivots cimport apply_pivots, safe_pivot, tiny_pivot
from pcstrum._dense.product cimport multiply
from pcstrum._dense.triangular cimport UNIT_LOWER, solve_triangular
from pcstrum._runtime.platform cimport vectorized


cdef void factor_lu(Matrix a, PivotRule rule, Pivot* pivots) noexcept nogil:
    """P a = L U in place, with L unit lower triangular. `a` has contiguous columns and is not wide."""
    cdef int half = halve(a.cols)
    cdef Matrix left = col_block(a, 0, half), right = cols_from(a, half)
    if a.cols > (8 if a.rows > 32 else 32):
        factor_lu(left, rule, pivots)
        apply_pivots(pivots, half, right)
        solve_triangular(row_block(left, 0, half), UNIT_LOWER, row_block(right, 0, half))
        multiply(-1, rows_from(left, half), row_block(right, 0, half), 1, rows_from(right, half))
        factor_lu(rows_from(right, half), rule, pivots + half)
        apply_pivots(pivots + half, right.cols, rows_from(left, half))
        return
    count_work(a.dtype, (a.rows - a.cols / 3.0) * a.cols * a.cols)
    if a.dtype == FLOAT32:
        _factor_panel(<float*>a.data, a, rule, pivots)
    elif a.dtype == FLOAT64:
        _factor_panel(<double*>a.data, a, rule, pivots)
    elif a.dtype == COMPLEX64:
        _factor_panel(<float_complex*>a.data, a, rule, pivots)
    else:
        _factor_panel(<double_complex*>a.data, a, rule, pivots)


cdef vectorized _factor_panel(scalar* data, Matrix a, PivotRule rule, Pivot* pivots) noexcept nogil:
    cdef scalar* column
    cdef scalar* other
    cdef scalar weight, one = 1
    cdef double largest, tiny = tiny_pivot(rule, a.dtype)
    cdef ptrdiff_t i, j, k, best
    for k in range(a.cols):
        column = data + k * a.ld
        best, largest = k, squared(column[k])
        for i in range(k + 1, a.rows):
            if squared(column[i]) > largest:
                best, largest = i, squared(column[i])
        if largest < tiny * tiny:   # a null pivot, whose own row is the likeliest to depend on the others
            best = k
        pivots[k] = Pivot(best - k, 0, 0, 1)
        if best != k:
            swap_rows(a, k, best)
        put(a, k, k, safe_pivot(rule, get(a, k, k), a.dtype))
        weight = one / column[k]
        for i in range(k + 1, a.rows):
            column[i] = column[i] * weight
        for j in range(k + 1, a.cols):
            other = data + j * a.ld
            weight = other[k]
            for i in range(k + 1, a.rows):
                other[i] = other[i] - weight * column[i]
