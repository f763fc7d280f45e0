"""Exact elimination of a front's pivots, and its part in a solve."""

from libc.string cimport memcpy

from pcstrum._dense.entrywise cimport duplicate
from pcstrum._dense.ldl cimport factor_ldl, mirrored_factor, solve_below
from pcstrum._dense.lu cimport factor_lu
from pcstrum._dense.matrix cimport (
    GENERAL,
    KEPT,
    block,
    col_block,
    cols_from,
    diagonal_block,
    row_block,
    rows_from,
    transposed,
)
from pcstrum._dense.packed cimport pack_lower, solve_packed, solve_packed_transposed
from pcstrum._dense.pivots cimport (
    apply_pivots,
    apply_pivots_transposed,
    apply_signs,
    are_trivial,
    count_negative,
)
from pcstrum._dense.product cimport multiply
from pcstrum._dense.threshold cimport factor_with_threshold
from pcstrum._dense.triangular cimport LOWER, UNIT_LOWER, solve_triangular
from pcstrum._runtime.team cimport keep, scratch


cdef Matrix eliminate(Panels panels, Symmetry symmetry, Pivoting pivoting,
                      Elimination* result) noexcept nogil:
    """Factor in place; the borders must be kept memory. Returns U12^T, which may be scratch."""
    cdef int side, count = panels.pivot.rows
    cdef Pivot* pivots = <Pivot*>scratch(2 * count * sizeof(Pivot))
    cdef Pivot* column_pivots = pivots + count
    if pivoting != WITHIN_BLOCKS:
        count = factor_with_threshold(panels.pivot, panels.border[0], symmetry, pivoting == DELAYED, pivots,
                                      column_pivots)
    elif symmetry == GENERAL:
        factor_lu(panels.pivot, pivots)
        solve_triangular(transposed(panels.pivot), LOWER, transposed(panels.border[0]))
    else:
        factor_ldl(panels.pivot, symmetry, pivots)
        solve_below(panels.pivot, symmetry, pivots, panels.border[0])
    cdef Matrix factors = diagonal_block(panels.pivot, 0, count)
    for side in range(2):
        result.border[side] = col_block(panels.border[side], 0, count)
    result.delayed = _set_aside(panels, symmetry, count) if count < panels.pivot.rows else NULL
    result.triangle[0] = pack_lower(factors, symmetry == GENERAL)
    result.pivots[0] = _kept_pivots(pivots, count)
    if symmetry != GENERAL:
        result.triangle[1], result.pivots[1] = result.triangle[0], result.pivots[0]
        return mirrored_factor(result.border[0], symmetry, pivots)
    result.triangle[1] = pack_lower(transposed(factors), False)
    result.pivots[1] = NULL if pivoting == WITHIN_BLOCKS else _kept_pivots(column_pivots, count)
    apply_pivots(pivots, count, transposed(panels.border[1]))
    solve_triangular(factors, UNIT_LOWER, transposed(result.border[1]))
    if result.delayed:
        multiply(-1, result.border[1], transposed(result.delayed.factors[0]), 1,
                 result.delayed.panels.border[1])
    return result.border[1]


cdef Pivot* _kept_pivots(const Pivot* pivots, int count) noexcept nogil:
    if are_trivial(pivots, count) and not count_negative(pivots, count):
        return NULL
    return <Pivot*>memcpy(keep(count * sizeof(Pivot)), pivots, count * sizeof(Pivot))


cdef Delayed* _set_aside(Panels panels, Symmetry symmetry, int count) noexcept nogil:
    """What follows the first `count` pivots."""
    cdef Delayed* delayed = <Delayed*>keep(sizeof(Delayed))
    cdef int side, rest = panels.pivot.rows - count
    delayed.factors[0] = duplicate(block(panels.pivot, count, 0, rest, count), KEPT)
    delayed.factors[1] = delayed.factors[0]
    if symmetry == GENERAL:
        delayed.factors[1] = transposed(duplicate(block(panels.pivot, 0, count, count, rest), KEPT))
    delayed.panels.pivot = duplicate(diagonal_block(panels.pivot, count, rest), KEPT)
    for side in range(2):
        delayed.panels.border[side] = cols_from(panels.border[side], count)
    return delayed


cdef int negative_pivots(const Elimination* e) noexcept nogil:
    return count_negative(e.pivots[0], e.border[0].cols) if e.pivots[0] else 0


cdef int64_t stored_entries(const Elimination* e, Symmetry symmetry) noexcept nogil:
    cdef int64_t pivots = e.border[0].cols, rest = e.border[0].rows + delayed_count(e)
    return pivots * (pivots + 2 * rest) if symmetry == GENERAL else pivots * (pivots + 1) // 2 + pivots * rest


cdef void eliminate_forward(const Elimination* e, int side, Matrix x, Matrix rest) noexcept nogil:
    """`x` and `rest` are the vectors' rows for the pivot block and the border; side 0 if symmetric."""
    cdef Matrix solved = row_block(x, 0, e.border[0].cols)
    if e.pivots[side]:
        apply_pivots(e.pivots[side], solved.rows, x)
    solve_packed(e.triangle[side], solved)
    multiply(-1, e.border[side], solved, 1, rest)
    if e.delayed:
        multiply(-1, e.delayed.factors[side], solved, 1, rows_from(x, solved.rows))
    if e.pivots[side]:
        apply_signs(e.pivots[side], solved)


cdef void eliminate_backward(const Elimination* e, int side, Matrix x, Matrix rest) noexcept nogil:
    cdef Matrix solved = row_block(x, 0, e.border[0].cols)
    multiply(-1, transposed(e.border[1 - side]), rest, 1, solved)
    if e.delayed:
        multiply(-1, transposed(e.delayed.factors[1 - side]), row_block(x, solved.rows, delayed_count(e)), 1,
                 solved)
    solve_packed_transposed(e.triangle[1 - side], solved)
    if e.pivots[1 - side]:
        apply_pivots_transposed(e.pivots[1 - side], solved.rows, x)
