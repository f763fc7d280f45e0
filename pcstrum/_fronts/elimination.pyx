"""Exact elimination of a front's pivots, with pivoting inside the pivot block, and its part in a solve."""

from libc.string cimport memcpy

from pcstrum._dense.ldl cimport factor_ldl, mirrored_factor, solve_below
from pcstrum._dense.lu cimport factor_lu
from pcstrum._dense.matrix cimport GENERAL, transposed
from pcstrum._dense.packed cimport pack_lower, solve_packed, solve_packed_transposed
from pcstrum._dense.pivots cimport (
    apply_pivots,
    apply_pivots_transposed,
    apply_signs,
    are_trivial,
    count_negative,
)
from pcstrum._dense.product cimport multiply
from pcstrum._dense.triangular cimport LOWER, UNIT_LOWER, solve_triangular
from pcstrum._runtime.team cimport keep, scratch


cdef Matrix eliminate(Panels panels, Symmetry symmetry, Elimination* result) noexcept nogil:
    """Factor in place; the borders must be kept memory. Returns U12^T, which may be scratch."""
    cdef int count = panels.pivot.rows
    cdef Pivot* pivots = <Pivot*>scratch(count * sizeof(Pivot))
    cdef Matrix right = panels.border[1]
    if symmetry == GENERAL:
        factor_lu(panels.pivot, pivots)
        apply_pivots(pivots, count, transposed(right))
        solve_triangular(panels.pivot, UNIT_LOWER, transposed(right))
        solve_triangular(transposed(panels.pivot), LOWER, transposed(panels.border[0]))
        result.triangle[0] = pack_lower(panels.pivot, True)
        result.triangle[1] = pack_lower(transposed(panels.pivot), False)
    else:
        factor_ldl(panels.pivot, symmetry, pivots)
        solve_below(panels.pivot, symmetry, pivots, panels.border[0])
        right = mirrored_factor(panels.border[0], symmetry, pivots)
        result.triangle[0] = pack_lower(panels.pivot, False)
        result.triangle[1] = result.triangle[0]
    result.border[0], result.border[1] = panels.border[0], panels.border[1]
    result.pivots = NULL
    if not are_trivial(pivots, count) or count_negative(pivots, count):
        result.pivots = <Pivot*>memcpy(keep(count * sizeof(Pivot)), pivots, count * sizeof(Pivot))
    return right


cdef int64_t stored_entries(const Elimination* e, Symmetry symmetry) noexcept nogil:
    cdef int64_t pivots = e.border[0].cols, rest = e.border[0].rows
    return pivots * (pivots + 2 * rest) if symmetry == GENERAL else pivots * (pivots + 1) // 2 + pivots * rest


cdef inline bint _is_symmetric(const Elimination* e) noexcept nogil:
    return e.triangle[0].data == e.triangle[1].data


cdef void eliminate_forward(const Elimination* e, int side, Matrix x, Matrix rest) noexcept nogil:
    """`x` and `rest` are the pivot and the update rows of the right-hand sides; side 0 if symmetric."""
    if e.pivots and side == 0:
        apply_pivots(e.pivots, x.rows, x)
    solve_packed(e.triangle[side], x)
    multiply(-1, e.border[side], x, 1, rest)
    if e.pivots and _is_symmetric(e):
        apply_signs(e.pivots, x)


cdef void eliminate_backward(const Elimination* e, int side, Matrix x, Matrix rest) noexcept nogil:
    multiply(-1, transposed(e.border[1 - side]), rest, 1, x)
    solve_packed_transposed(e.triangle[1 - side], x)
    if e.pivots and (side == 1 or _is_symmetric(e)):
        apply_pivots_transposed(e.pivots, x.rows, x)
