"""The one elimination of a panel, for dense, block low-rank, scaled and shared fronts; its part in a solve.

    P F11 Q = L11 U11,   L21 = F21 Q U11^-1,   U12 = L11^-1 P F12.

If the front is symmetric, Q = P* and U = J L*, where J is a diagonal of signs.
"""

from libc.limits cimport INT_MAX
from libc.math cimport atan2, log, sqrt
from libc.string cimport memcpy

from pcstrum._dense.entrywise cimport duplicate
from pcstrum._dense.ldl cimport factor_ldl, mirrored_factor, solve_below
from pcstrum._dense.lu cimport factor_lu
from pcstrum._dense.matrix cimport (COMPLEX128, GENERAL, KEPT, Dtype, block, col_block, cols_from,
                                    diagonal_block, double_complex, get, item_size, row_block, rows_from,
                                    squared, transposed)
from pcstrum._dense.packed cimport pack_lower, solve_packed, solve_packed_transposed
from pcstrum._dense.pivots cimport (apply_pivots, apply_pivots_transposed, apply_signs, are_trivial,
                                    count_negative)
from pcstrum._dense.product cimport multiply
from pcstrum._dense.quantized cimport (QUANTIZED_RANGE, quantize, subtract_quantized,
                                       subtract_quantized_transposed)
from pcstrum._dense.threshold cimport factor_with_threshold
from pcstrum._dense.triangular cimport LOWER, UNIT_LOWER, solve_triangular
from pcstrum._fronts.archive cimport (archive_array, archive_matrix, archive_number, make_room, require,
                                      require_scalars, require_shape)
from pcstrum._fronts.dense.remainders cimport (archive_remainders, keep_remainders, subtract_remainders,
                                               subtract_remainders_transposed)
from pcstrum._runtime.team cimport keep, scratch

cdef enum:      # the flags with which a saved elimination begins
    HAS_DELAYED = 1
    HAS_REMAINDERS = 2


cdef Matrix eliminate(Panel panel, Symmetry symmetry, Pivoting pivoting, PivotRule rule,
                      Elimination* result) noexcept nogil:
    """Factor in place. Returns U12^T, which may be scratch.

    The result refers to the panel's borders, which must be kept memory unless `quantize_borders` follows.
    """
    cdef int side, count = panel.pivot.rows
    cdef Pivot* pivots = <Pivot*>scratch(2 * count * sizeof(Pivot))
    cdef Pivot* column_pivots = pivots + count
    # L11, U11 and L21
    if pivoting != WITHIN_BLOCKS:
        count = factor_with_threshold(panel.pivot, panel.border[0], panel.border[1], symmetry,
                                      pivoting == DELAYED, rule, pivots, column_pivots)
    elif symmetry == GENERAL:
        factor_lu(panel.pivot, rule, pivots)
        solve_triangular(transposed(panel.pivot), LOWER, transposed(panel.border[0]))
    else:
        factor_ldl(panel.pivot, symmetry, rule, pivots)
        solve_below(panel.pivot, symmetry, pivots, panel.border[0])
    cdef Matrix factors = diagonal_block(panel.pivot, 0, count)
    for side in range(2):
        result.border[side], result.scales[side] = col_block(panel.border[side], 0, count), NULL
    _measure_pivots(factors, symmetry, pivots, NULL if pivoting == WITHIN_BLOCKS else column_pivots, result)
    result.delayed = _set_aside(panel, symmetry, count) if count < panel.pivot.rows else NULL
    result.triangle[0] = pack_lower(factors, symmetry == GENERAL)
    result.pivots[0] = _kept_pivots(pivots, count)
    if symmetry != GENERAL:
        result.triangle[1], result.pivots[1] = result.triangle[0], result.pivots[0]
        return mirrored_factor(result.border[0], symmetry, pivots)
    result.triangle[1] = pack_lower(transposed(factors), False)
    result.pivots[1] = NULL if pivoting == WITHIN_BLOCKS else _kept_pivots(column_pivots, count)
    # U12, and what it takes from the delayed rows
    apply_pivots(pivots, count, transposed(panel.border[1]))
    solve_triangular(factors, UNIT_LOWER, transposed(result.border[1]))
    if result.delayed:
        multiply(-1, result.border[1], transposed(result.delayed.factors[0]), 1,
                 result.delayed.panel.border[1])
    return result.border[1]


cdef void _measure_pivots(Matrix factors, Symmetry symmetry, const Pivot* pivots, const Pivot* column_pivots,
                          Elimination* result) noexcept nogil:
    """A symmetric L has the roots of the pivots, and the determinants of P and P* cancel."""
    cdef double_complex pivot, product = 1
    cdef double size
    cdef int k
    result.compliance = result.log_modulus = 0
    for k in range(factors.rows):
        pivot = get(factors, k, k)
        if symmetry != GENERAL:
            pivot = pivot * pivot * <double>pivots[k].sign
        elif (pivots[k].swap != 0) != (column_pivots != NULL and column_pivots[k].swap != 0):
            pivot = -pivot
        result.compliance += 1 / sqrt(squared(pivot))
        product = product * pivot
        size = squared(product)
        if not 1e-100 < size < 1e100 or k == factors.rows - 1:
            result.log_modulus += log(size) / 2
            product = product * (1 / sqrt(size))
    result.phase = atan2(product.imag, product.real)


cdef Pivot* _kept_pivots(const Pivot* pivots, int count) noexcept nogil:
    if are_trivial(pivots, count) and not count_negative(pivots, count):
        return NULL
    return <Pivot*>memcpy(keep(count * sizeof(Pivot)), pivots, count * sizeof(Pivot))


cdef Delayed* _set_aside(Panel panel, Symmetry symmetry, int count) noexcept nogil:
    """What follows the first `count` pivots."""
    cdef Delayed* delayed = <Delayed*>keep(sizeof(Delayed))
    cdef int side, left = panel.pivot.rows - count
    delayed.factors[0] = duplicate(block(panel.pivot, count, 0, left, count), KEPT)
    delayed.factors[1] = delayed.factors[0]
    if symmetry == GENERAL:
        delayed.factors[1] = transposed(duplicate(block(panel.pivot, 0, count, count, left), KEPT))
    delayed.panel.pivot = duplicate(diagonal_block(panel.pivot, count, left), KEPT)
    for side in range(2):
        delayed.panel.border[side] = cols_from(panel.border[side], count)
    return delayed


cdef void quantize_borders(Elimination* e, Symmetry symmetry) noexcept nogil:
    """Replace them by kept copies in half the bytes. The delayed columns stay exact, for the parent."""
    cdef Matrix[2] exact
    cdef int side, sides = 2 if symmetry == GENERAL else 1
    for side in range(sides):
        exact[side] = e.border[side]
        e.scales[side] = quantize(&e.border[side])
        if e.delayed:
            e.delayed.panel.border[side] = duplicate(e.delayed.panel.border[side], KEPT)
    for side in range(sides):
        e.remainders[side] = keep_remainders(exact[side], e.border[side], e.scales[side],
                                             e.scales[sides - 1 - side])
    if symmetry != GENERAL:
        e.border[1], e.scales[1], e.remainders[1] = e.border[0], e.scales[0], e.remainders[0]
        if e.delayed:
            e.delayed.panel.border[1] = e.delayed.panel.border[0]


cdef void archive_elimination(Archive* a, Elimination* e, Symmetry symmetry) noexcept nogil:
    cdef int side, size, dtype = e.triangle[0].dtype
    cdef int flags = HAS_DELAYED if e.delayed else 0
    if e.scales[0] and (e.remainders[0] or e.remainders[1]):
        flags |= HAS_REMAINDERS
    archive_number(a, &flags)
    require(flags <= HAS_DELAYED | HAS_REMAINDERS)
    if flags & HAS_DELAYED:
        make_room(a, &e.delayed, 1, sizeof(Delayed))
        archive_number(a, &e.delayed.panel.pivot.rows)
    archive_number(a, &dtype)
    for side in range(2 if symmetry == GENERAL else 1):
        archive_matrix(a, &e.border[side])
        size = e.border[side].cols
        if a.loads and size:
            require_scalars(a, dtype)
        archive_array(a, &e.scales[side], size, sizeof(float))
        if flags & HAS_REMAINDERS:
            archive_remainders(a, &e.remainders[side], e.border[side])
        archive_array(a, &e.pivots[side], size, sizeof(Pivot))
        e.triangle[side].size, e.triangle[side].dtype = size, <Dtype>(dtype & COMPLEX128)
        archive_array(a, &e.triangle[side].data, <size_t>size * (size + 1) // 2,
                      item_size(e.triangle[side].dtype))
        if e.delayed:
            archive_matrix(a, &e.delayed.factors[side])
    if a.loads and symmetry != GENERAL:
        e.border[1], e.scales[1], e.remainders[1] = e.border[0], e.scales[0], e.remainders[0]
        e.pivots[1], e.triangle[1] = e.pivots[0], e.triangle[0]
        if e.delayed:
            e.delayed.factors[1] = e.delayed.factors[0]


cdef int checked_pivots(const Elimination* e, int border_rows, int mirrored_rows) noexcept nogil:
    """The rows of a loaded one's x1. Its borders must have so many rows."""
    cdef int side, count = e.border[0].cols
    cdef int64_t k, size = <int64_t>count + delayed_count(e)
    require(size <= INT_MAX)
    for side in range(2):
        require_shape(e.border[side], mirrored_rows if side else border_rows, count)
        require(e.triangle[side].data != NULL or count == 0)
        if e.delayed:
            require_shape(e.delayed.factors[side], delayed_count(e), count)
        for k in range(count if e.pivots[side] else 0):
            require(0 <= k + e.pivots[side][k].swap < size and 0 <= k + e.pivots[side][k].partner < size)
    return <int>size


cdef int negative_pivots(const Elimination* e) noexcept nogil:
    return count_negative(e.pivots[0], e.border[0].cols) if e.pivots[0] else 0


cdef int64_t stored_entries(const Elimination* e, Symmetry symmetry) noexcept nogil:
    cdef int64_t pivots = e.border[0].cols, below = e.border[0].rows + delayed_count(e)
    if symmetry == GENERAL:
        return pivots * (pivots + below + e.border[1].rows + delayed_count(e))
    return pivots * (pivots + 1) // 2 + pivots * below


cdef double largest_in_border(const Elimination* e) noexcept nogil:
    """The largest modulus in L21."""
    cdef double square = 0
    cdef int i, j
    for j in range(e.border[0].cols):
        if e.scales[0]:
            square = max(square, squared(<double>QUANTIZED_RANGE * e.scales[0][j]))
            continue
        for i in range(e.border[0].rows):
            square = max(square, squared(get(e.border[0], i, j)))
    return sqrt(square)


cdef void eliminate_forward(const Elimination* e, int side, Matrix x1, Matrix x2) noexcept nogil:
    """x1 = L11^-1 P x1, x2 -= L21 x1, and if symmetric x1 = J x1. On side 1, U^T and Q^T act instead."""
    cdef Matrix solved = row_block(x1, 0, e.border[0].cols)
    if e.pivots[side]:
        apply_pivots(e.pivots[side], solved.rows, x1)
    solve_packed(e.triangle[side], solved)
    if e.scales[side]:
        subtract_quantized(e.border[side], e.scales[side], solved, x2)
        if e.remainders[side]:
            subtract_remainders(e.remainders[side], solved, x2)
    else:
        multiply(-1, e.border[side], solved, 1, x2)
    if e.delayed:
        multiply(-1, e.delayed.factors[side], solved, 1, rows_from(x1, solved.rows))
    if e.pivots[side]:
        apply_signs(e.pivots[side], solved)


cdef void eliminate_backward(const Elimination* e, int side, Matrix x1, Matrix x2) noexcept nogil:
    """x1 = Q U11^-1 (x1 - U12 x2), without the signs J."""
    cdef Matrix solved = row_block(x1, 0, e.border[0].cols)
    if e.scales[1 - side]:
        subtract_quantized_transposed(e.border[1 - side], e.scales[1 - side], x2, solved)
        if e.remainders[1 - side]:
            subtract_remainders_transposed(e.remainders[1 - side], x2, solved)
    else:
        multiply(-1, transposed(e.border[1 - side]), x2, 1, solved)
    if e.delayed:
        multiply(-1, transposed(e.delayed.factors[1 - side]), row_block(x1, solved.rows, delayed_count(e)), 1,
                 solved)
    solve_packed_transposed(e.triangle[1 - side], solved)
    if e.pivots[1 - side]:
        apply_pivots_transposed(e.pivots[1 - side], solved.rows, x1)
