"""The symmetric factorization P a P* = L J L*, where J is a diagonal of signs.

The star is the transpose, conjugated for a Hermitian matrix. On a definite matrix this is Cholesky's
factorization, and on a complex symmetric one J = I. Where Bunch and Parlett would take a 2 x 2 pivot,
P adds one of its rows to the other, which makes a large 1 x 1 pivot. Pivots are sought within the
diagonal blocks at which the recursion ends.
"""

from libc.math cimport fabs, sqrt
from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport conjugate, duplicate, mirror_lower
from pcstrum._dense.matrix cimport (COMPLEX64, FLOAT32, FLOAT64, HERMITIAN, SCRATCH, SYMMETRIC, block,
                                    count_work, diagonal_block, float_complex, get, halve, is_complex, put,
                                    rows_from, scalar, squared, transposed)
from pcstrum._dense.pivots cimport (apply_pivots, apply_signs, count_negative, power_of_i, safe_pivot,
                                    tiny_pivot)
from pcstrum._dense.product cimport multiply_lower
from pcstrum._dense.triangular cimport LOWER, solve_triangular
from pcstrum._runtime.platform cimport vectorized
from pcstrum._runtime.team cimport release_scratch, scratch_mark

from pcstrum._policy import thresholds


cdef extern from "<complex.h>" nogil:
    double_complex csqrt(double_complex)

cdef enum:
    PIVOT_BLOCK = 64  # order at which the recursion ends

cdef double PIVOT_THRESHOLD = thresholds.PIVOT_THRESHOLD


cdef void factor_ldl(Matrix a, Symmetry symmetry, PivotRule rule, Pivot* pivots) noexcept nogil:
    """Overwrite the lower triangle with L; the upper is work space. `a` has contiguous columns."""
    cdef int half = halve(a.rows), trailing = a.rows - half
    cdef Matrix below = block(a, half, 0, trailing, half), corner = diagonal_block(a, half, trailing)
    cdef void* mark
    if a.rows > PIVOT_BLOCK:
        factor_ldl(diagonal_block(a, 0, half), symmetry, rule, pivots)
        solve_below(diagonal_block(a, 0, half), symmetry, pivots, below)
        mark = scratch_mark()
        multiply_lower(-1, below, transposed(mirrored_factor(below, symmetry, pivots)), 1, corner)
        release_scratch(mark)
        factor_ldl(corner, symmetry, rule, pivots + half)
        apply_pivots(pivots + half, trailing, below)
        return
    count_work(a.dtype, a.rows**3 / 3.0)
    if a.dtype == FLOAT32:
        _factor_block(<float*>a.data, a, symmetry, rule, pivots)
    elif a.dtype == FLOAT64:
        _factor_block(<double*>a.data, a, symmetry, rule, pivots)
    elif a.dtype == COMPLEX64:
        _factor_block(<float_complex*>a.data, a, symmetry, rule, pivots)
    else:
        _factor_block(<double_complex*>a.data, a, symmetry, rule, pivots)


cdef void solve_below(Matrix lower, Symmetry symmetry, const Pivot* pivots, Matrix below) noexcept nogil:
    """Turn the rows under a factored block into their part of L: below = below P* L^-* J."""
    if symmetry == HERMITIAN:
        conjugate(below)
    apply_pivots(pivots, lower.rows, transposed(below))
    solve_triangular(lower, LOWER, transposed(below))
    apply_signs(pivots, transposed(below))
    if symmetry == HERMITIAN:
        conjugate(below)


cdef Matrix mirrored_factor(Matrix below, Symmetry symmetry, const Pivot* pivots) noexcept nogil:
    """(J below*)^T, which plays the part of U^T: `below` itself where that will do, or else scratch."""
    if symmetry == SYMMETRIC and count_negative(pivots, below.cols) == 0:
        return below
    cdef Matrix mirrored = duplicate(below, SCRATCH)
    if symmetry == HERMITIAN:
        conjugate(mirrored)
    apply_signs(pivots, transposed(mirrored))
    return mirrored


cdef vectorized _factor_block(scalar* data, Matrix a, Symmetry symmetry, PivotRule rule,
                              Pivot* pivots) noexcept nogil:
    cdef scalar* column
    cdef scalar* other
    cdef scalar weight, one = 1
    cdef double largest, tiny = tiny_pivot(rule, a.dtype)
    cdef ptrdiff_t i, j, k
    for k in range(a.rows):
        column = data + k * a.ld
        largest = 0
        for i in range(k + 1, a.rows):
            largest = max(largest, squared(column[i]))
        pivots[k] = Pivot(0, 0, 0, 1)
        if squared(column[k]) < PIVOT_THRESHOLD * PIVOT_THRESHOLD * largest and largest > tiny * tiny:
            _bring_pivot(a, k, symmetry, pivots + k)
        take_root(a, k, symmetry, rule, pivots + k)
        weight = one / column[k]
        if pivots[k].sign < 0:
            weight = -weight
        for i in range(k + 1, a.rows):
            column[i] = column[i] * weight
        for j in range(k + 1, a.rows):
            other = data + j * a.ld
            weight = -column[j] if pivots[k].sign < 0 else column[j]
            if scalar is float_complex or scalar is double_complex:
                if symmetry == HERMITIAN:
                    weight = weight.conjugate()
            for i in range(j // 16 * 16, a.rows):   # from above the diagonal, in whole vectors
                other[i] = other[i] - weight * column[i]


cdef void take_root(Matrix a, int k, Symmetry symmetry, PivotRule rule, Pivot* pivot) noexcept nogil:
    """Turn the pivot a[k, k] into L[k, k] and its sign."""
    cdef double_complex value = get(a, k, k)
    if is_complex(a.dtype) and symmetry == SYMMETRIC:
        put(a, k, k, csqrt(safe_pivot(rule, value, a.dtype)))
    else:
        value = safe_pivot(rule, value.real, a.dtype)
        pivot.sign = -1 if value.real < 0 else 1
        put(a, k, k, sqrt(fabs(value.real)))


cdef void _bring_pivot(Matrix a, int k, Symmetry symmetry, Pivot* pivot) noexcept nogil:
    """Make a[k, k] comparable with the largest entry that is left."""
    cdef Matrix trailing = diagonal_block(a, k, a.rows - k)
    cdef int i, j, best = 0, row = 1, col = 0
    cdef double size, on_diagonal = 0, off_diagonal = 0
    for j in range(trailing.rows):
        size = squared(get(trailing, j, j))
        if size > on_diagonal:
            on_diagonal, best = size, j
        for i in range(j + 1, trailing.rows):
            size = squared(get(trailing, i, j))
            if size > off_diagonal:
                off_diagonal, row, col = size, i, j
    mirror_lower(trailing, symmetry)
    pivot.swap = best
    if on_diagonal < 0.25 * off_diagonal:
        pivot.swap, pivot.partner = col, row
        pivot.phase = best_phase(get(trailing, col, col), get(trailing, row, col), get(trailing, col, row),
                                 get(trailing, row, row), a.dtype, symmetry)
    apply_pivots(pivot, 1, rows_from(a, k))
    cdef Pivot for_columns = pivot[0]
    if symmetry == HERMITIAN:
        for_columns.phase = -pivot.phase & 3
    apply_pivots(&for_columns, 1, transposed(trailing))


cdef int best_phase(double_complex pp, double_complex qp, double_complex pq, double_complex qq, Dtype dtype,
                    Symmetry symmetry) noexcept nogil:
    """The power c of i for which row p + c row q, and the like columns, give the largest diagonal."""
    cdef double_complex c, c_star
    cdef double size, largest = 0
    cdef int phase, best = 0
    for phase in range(4):
        if phase % 2 and not is_complex(dtype):
            continue
        c = power_of_i(phase)
        c_star = c.conjugate() if symmetry == HERMITIAN else c
        size = squared(pp + c * qp + c_star * (pq + c * qq))
        if size > largest:
            largest, best = size, phase
    return best
