"""The row operations P that pivoting makes, and the replacement of tiny pivots."""

from libc.math cimport isfinite, sqrt
from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport scale, swap_rows
from pcstrum._dense.matrix cimport col_piece, get, is_double, pieces, put, row_block, squared
from pcstrum._runtime.platform cimport fetch_add
from pcstrum._runtime.team cimport NOT_FINITE, fail, parallel_for

cdef double SWAP_COST = 20  # flops in the time that exchanging two entries takes


cdef struct Operations:
    const Pivot* pivots
    int count
    Matrix a
    int piece


cdef void apply_pivots(const Pivot* pivots, int count, Matrix a) noexcept nogil:
    """a = P a"""
    cdef Operations operations = Operations(pivots, count, a, 1024 if a.by_rows else 32)
    if not are_trivial(pivots, count):
        parallel_for(pieces(a.cols, operations.piece), _apply_to_piece, &operations,
                     SWAP_COST * count * a.cols)


cdef void _apply_to_piece(void* context, ptrdiff_t index) noexcept nogil:
    cdef Operations* operations = <Operations*>context
    cdef Matrix a = col_piece(operations.a, index, operations.piece)
    cdef Pivot pivot
    cdef int k
    for k in range(operations.count):
        pivot = operations.pivots[k]
        if pivot.swap:
            swap_rows(a, k, k + pivot.swap)
        if pivot.partner:
            _add_row(a, k + pivot.partner, pivot.phase, k)


cdef void apply_pivots_transposed(const Pivot* pivots, int count, Matrix a) noexcept nogil:
    """a = P^T a"""
    cdef int k
    for k in range(count - 1, -1, -1):
        if pivots[k].partner:
            _add_row(a, k, pivots[k].phase, k + pivots[k].partner)
        if pivots[k].swap:
            swap_rows(a, k, k + pivots[k].swap)


cdef void _add_row(Matrix a, int source, int phase, int target) noexcept nogil:
    cdef double_complex weight = power_of_i(phase)
    cdef int j
    for j in range(a.cols):
        put(a, target, j, get(a, target, j) + weight * get(a, source, j))


cdef void apply_signs(const Pivot* pivots, Matrix a) noexcept nogil:
    """a = J a"""
    cdef int k
    for k in range(a.rows):
        if pivots[k].sign < 0:
            scale(row_block(a, k, 1), -1)


cdef int count_negative(const Pivot* pivots, int count) noexcept nogil:
    cdef int k, negative = 0
    for k in range(count):
        negative += pivots[k].sign < 0
    return negative


cdef bint are_trivial(const Pivot* pivots, int count) noexcept nogil:
    """Whether P is the identity."""
    cdef int k
    for k in range(count):
        if pivots[k].swap or pivots[k].partner:
            return False
    return True


cdef double tiny_pivot(PivotRule rule, Dtype dtype) noexcept nogil:
    """The modulus below which a pivot is replaced: that of the rule, or else eps^(3/4)."""
    return rule.tiny or (2e-12 if is_double(dtype) else 6e-6)


cdef double_complex safe_pivot(PivotRule rule, double_complex pivot, Dtype dtype) noexcept nogil:
    """The pivot to use in a matrix scaled to entries of about 1.

    Without a rule a tiny one becomes sqrt(eps), where the change to the matrix and the rounding errors from
    the growth that it allows are equal.
    """
    cdef double tiny = tiny_pivot(rule, dtype), root = 1.5e-8 if is_double(dtype) else 3.5e-4
    cdef double square = squared(pivot)
    if not isfinite(square):
        fail(NOT_FINITE)
    if square >= tiny * tiny:
        return pivot
    count_replaced(rule)
    if rule.tiny:
        return rule.replacement
    return root if square < 1e-200 else pivot * (root / sqrt(square))


cdef void count_replaced(PivotRule rule) noexcept nogil:
    if rule.replaced:
        fetch_add(rule.replaced, 1)
