"""LU and L J L* with threshold pivoting, for a front's pivot block and the border below it.

A pivot must be large against its whole column, border included, and may come from anywhere in the pivot
block. Columns that offer none are left over at the end: those are the delayed pivots.

The columns of a panel are brought up to date one at a time, as they are tried, so that a rejected one is
left as it was. The rest of the block is updated once a panel, by a matrix product.

This reveals the rank. A pivot is null if its whole column and its whole row have vanished. Where the
rule has a huge replacement, it is pinned: that takes its place, which fixes its unknown at zero and drops its
equation.
"""

from libc.math cimport fabs, sin, sqrt
from scipy.linalg.cython_blas cimport cgemv, dgemv, icamax, idamax, isamax, izamax, sgemv, zgemv

from pcstrum._dense.entrywise cimport add_multiple, conjugate, copy, set_zero, swap_rows
from pcstrum._dense.ldl cimport best_phase, mirrored_factor, take_root
from pcstrum._dense.matrix cimport (COMPLEX64, FLOAT32, FLOAT64, GENERAL, HERMITIAN, SCRATCH, block,
                                    col_block, cols_from, count_work, diagonal_block, double_complex, entries,
                                    epsilon, float_complex, get, new_matrix, put, row_block, rows_from,
                                    squared, transposed)
from pcstrum._dense.pivots cimport (apply_pivots, apply_signs, count_replaced, power_of_i, safe_pivot,
                                    tiny_pivot)
from pcstrum._dense.product cimport multiply, multiply_lower
from pcstrum._dense.triangular cimport UNIT_LOWER, solve_triangular
from pcstrum._runtime.team cimport checkpoint, release_scratch, scratch_mark

from pcstrum._policy import thresholds

cdef enum:
    PANEL = 48

cdef double PIVOT_THRESHOLD = thresholds.PIVOT_THRESHOLD
cdef double BORDER_THRESHOLD = thresholds.BORDER_THRESHOLD


cdef struct Factoring:
    Matrix a
    Matrix border
    Symmetry symmetry
    PivotRule rule
    Pivot* row_pivots
    Pivot* column_pivots
    int first               # of the panel in progress
    int done                # pivots so far
    double vanished         # the modulus up to which an entry is rounding noise
    bint pins
    bint any_row            # LU may leave the diagonal, where no candidate is left
    bint forced             # no delay is possible, and no candidate is left that suits the border
    Matrix[2] columns       # a candidate and its partner, up to date; the border's rows follow the block's
    Matrix weights          # of the panel's columns in the latest of them


cdef int factor_with_threshold(Matrix a, Matrix border, Matrix beside, Symmetry symmetry, bint may_delay,
                               PivotRule rule, Pivot* row_pivots, Pivot* column_pivots) noexcept nogil:
    """Returns the count of pivots. Their columns of `a` and `border` then hold the factors, as after
    `factor_lu` or `factor_ldl`, and the other columns hold the Schur complement.

    `beside` is the transpose of what lies to the right of `a`, and is only read. If symmetric, only the lower
    triangle counts, and neither `beside` nor `column_pivots` is used.
    """
    cdef Factoring w
    w.a, w.border, w.symmetry, w.row_pivots, w.column_pivots = a, border, symmetry, row_pivots, column_pivots
    w.first, w.done, w.any_row, w.forced = 0, 0, symmetry != GENERAL, False
    w.rule, w.pins = rule, fabs(rule.replacement) > 1
    w.vanished = max(tiny_pivot(rule, a.dtype), 16 * epsilon(a.dtype))
    for side in range(2):
        w.columns[side] = new_matrix(a.rows + border.rows, 1, a.dtype, SCRATCH)
    w.weights = new_matrix(PANEL, 1, a.dtype, SCRATCH)
    cdef int before, candidate
    while w.done < a.rows:
        before = candidate = w.done
        while candidate < a.rows:
            if symmetry == GENERAL:
                _try_general(&w, candidate)
            else:
                _try_symmetric(&w, candidate)
            if w.done - w.first == PANEL:
                _close_panel(&w)
            candidate += 1
        if w.done > before:
            continue
        if w.any_row and may_delay:
            break
        w.any_row, w.forced = True, w.any_row
    _close_panel(&w)
    if w.pins and symmetry == GENERAL and w.done < a.rows:
        _pin_pairs(&w, beside)
    return w.done


cdef void _try_general(Factoring* w, int candidate) noexcept nogil:
    """The diagonal entry while any will do, since a null pivot's own row is then the one that depends on the
    others. After that, partial pivoting among the rows of the block.
    """
    cdef Matrix column = _updated_column(w, candidate, 0)
    cdef int row = candidate
    if _is_noise(w, column):
        if w.pins and not w.forced:     # it must wait for a row that has vanished too
            return
    else:
        if w.any_row:
            row = _largest_row(column, w.done, w.a.rows)
        if not _is_stable(w, column, row):
            return
    _accept_general(w, column, row, candidate)


cdef void _pin_pairs(Factoring* w, Matrix beside) noexcept nogil:
    """Among those that are left over, each column that has vanished with a row that has."""
    cdef Matrix column, sums = _sums_beside(w, beside)
    cdef int candidate, row = w.done
    for candidate in range(w.done, w.a.rows):
        column = _updated_column(w, candidate, 0)
        if not _is_noise(w, column):
            continue
        while row < w.a.rows and not _row_is_noise(w, sums, row):
            row += 1
        if row == w.a.rows:
            break
        swap_rows(sums, w.done, row)
        _accept_general(w, column, row, candidate)
        row += 1
        if w.done - w.first == PANEL:
            _close_panel(w)
    _close_panel(w)


cdef Matrix _sums_beside(const Factoring* w, Matrix beside) noexcept nogil:
    """For each row, an erratic combination of its Schur complement's entries beside the block, as scratch."""
    cdef Matrix weights = new_matrix(beside.rows, 1, w.a.dtype, SCRATCH)
    cdef Matrix sums = new_matrix(w.a.rows, 1, w.a.dtype, SCRATCH), solved = row_block(sums, 0, w.done)
    cdef int k
    for k in range(beside.rows):
        put(weights, k, 0, sin(1.0 + <double>k * k) / sqrt(beside.rows))
    set_zero(sums)
    multiply(1, transposed(beside), weights, 1, sums)
    apply_pivots(w.row_pivots, w.done, sums)
    solve_triangular(diagonal_block(w.a, 0, w.done), UNIT_LOWER, solved)
    _subtract_product(block(w.a, w.done, 0, w.a.rows - w.done, w.done), solved, rows_from(sums, w.done))
    return sums


cdef bint _row_is_noise(const Factoring* w, Matrix sums, int row) noexcept nogil:
    """An open panel holds pinned pivots alone, which change no other entry."""
    cdef int j
    for j in range(w.done, w.a.rows):
        if squared(get(w.a, row, j)) > w.vanished * w.vanished:
            return False
    return _modulus(sums, row) <= w.vanished


cdef void _accept_general(Factoring* w, Matrix column, int row, int candidate) noexcept nogil:
    cdef int k = w.done, width = k - w.first
    w.row_pivots[k], w.column_pivots[k] = Pivot(row - k, 0, 0, 1), Pivot(candidate - k, 0, 0, 1)
    apply_pivots(w.column_pivots + k, 1, rows_from(transposed(w.a), k))
    apply_pivots(w.column_pivots + k, 1, rows_from(transposed(w.border), k))
    apply_pivots(w.row_pivots + k, 1, rows_from(w.a, k))
    swap_rows(column, k, row)
    copy(row_block(w.weights, 0, width), block(w.a, w.first, k, width, 1))
    put(w.a, k, k, safe_pivot(w.rule, _bounded_pivot(w, column), w.a.dtype))
    _store_column(w, column, 1 / get(w.a, k, k))


cdef void _try_symmetric(Factoring* w, int candidate) noexcept nogil:
    """The candidate's diagonal entry, else that of its strongest partner, else the sum of the two."""
    cdef Matrix other, column = _updated_column(w, candidate, 0)
    if _is_noise(w, column) or _is_stable(w, column, candidate):
        _accept_symmetric(w, column, candidate, candidate, 0)
        return
    cdef int partner = _largest_row(column, w.done, w.a.rows)
    if partner == candidate:
        return
    other = _updated_column(w, partner, 1)
    if _is_stable(w, other, partner):
        _accept_symmetric(w, other, partner, partner, 0)
        return
    cdef int phase = best_phase(get(column, candidate, 0), get(column, partner, 0), get(other, candidate, 0),
                                get(other, partner, 0), w.a.dtype, w.symmetry)
    cdef double_complex weight = power_of_i(phase)
    add_multiple(weight.conjugate() if w.symmetry == HERMITIAN else weight,
                 transposed(rows_from(other, w.done)), transposed(rows_from(column, w.done)))
    put(column, candidate, 0, get(column, candidate, 0) + weight * get(column, partner, 0))
    if _is_stable(w, column, candidate):
        _accept_symmetric(w, column, candidate, partner, phase)


cdef void _accept_symmetric(Factoring* w, Matrix column, int chosen, int partner, int phase) noexcept nogil:
    """`column` is that of the row `chosen`, plus i^phase times the row `partner` if that is another."""
    cdef int k = w.done, between = chosen - k - 1, below = w.a.rows - chosen - 1
    cdef Pivot* pivot = w.row_pivots + k
    pivot[0] = Pivot(chosen - k, 0, phase, 1)
    if partner != chosen:
        pivot.partner = (chosen if partner == k else partner) - k
    apply_pivots(pivot, 1, block(w.a, k, 0, w.a.rows - k, k))
    if chosen != k:     # the displaced column takes the free place
        swap_rows(column, k, chosen)
        put(w.a, chosen, chosen, get(w.a, k, k))
        _copy_mirrored(w, block(w.a, k + 1, k, between, 1), block(w.a, chosen, k + 1, 1, between))
        copy(block(w.a, chosen + 1, k, below, 1), block(w.a, chosen + 1, chosen, below, 1))
        copy(col_block(w.border, k, 1), col_block(w.border, chosen, 1))
    put(w.a, k, k, _bounded_pivot(w, column))
    take_root(w.a, k, w.symmetry, w.rule, pivot)
    _store_column(w, column, <double>pivot.sign / get(w.a, k, k))


cdef Matrix _updated_column(Factoring* w, int j, int which) noexcept nogil:
    """Column j of the current Schur complement: that of the last closed panel, less L times `weights`."""
    cdef int k = w.done, size = w.a.rows, width = k - w.first, top = k if w.symmetry == GENERAL else j
    cdef Matrix column = w.columns[which], weights = row_block(w.weights, 0, width)
    copy(block(w.a, top, j, size - top, 1), row_block(column, top, size - top))
    copy(col_block(w.border, j, 1), rows_from(column, size))
    cdef int i
    if w.symmetry == GENERAL:
        copy(block(w.a, w.first, j, width, 1), weights)
        for i in range(w.first, k - 1):     # substitution with the panel's L gives this column of U
            add_multiple(-get(weights, i - w.first, 0), transposed(block(w.a, i + 1, i, k - i - 1, 1)),
                         transposed(rows_from(weights, i + 1 - w.first)))
    else:
        _copy_mirrored(w, block(w.a, j, k, 1, j - k), row_block(column, k, j - k))
        _copy_mirrored(w, block(w.a, j, w.first, 1, width), weights)
        apply_signs(w.row_pivots + w.first, weights)
    _subtract_product(block(w.a, k, w.first, size - k, width), weights, row_block(column, k, size - k))
    _subtract_product(col_block(w.border, w.first, width), weights, rows_from(column, size))
    return column


cdef inline void _copy_mirrored(const Factoring* w, Matrix source, Matrix target) noexcept nogil:
    if entries(source):
        copy(transposed(source), target)
        if w.symmetry == HERMITIAN:
            conjugate(target)


cdef bint _is_stable(const Factoring* w, Matrix column, int row) noexcept nogil:
    cdef double pivot = _modulus(column, row)
    if pivot < PIVOT_THRESHOLD * _largest(column, w.done, w.a.rows):
        return False
    if w.pins and pivot <= w.vanished and not w.forced:
        return False
    return w.forced or not pivot < BORDER_THRESHOLD * _largest(column, w.a.rows, column.rows)


cdef bint _is_noise(const Factoring* w, Matrix column) noexcept nogil:
    """Whether the column has vanished, as a null pivot's does."""
    return _largest(column, w.done, column.rows) <= w.vanished


cdef double_complex _bounded_pivot(const Factoring* w, Matrix column) noexcept nogil:
    """Static pivoting: a forced pivot is raised until that change equals the rounding errors it causes."""
    cdef double_complex pivot = get(column, w.done, 0)
    cdef double least, size = _modulus(column, w.done)
    if w.pins and size <= w.vanished:
        return 0
    if w.forced and not _is_noise(w, column):
        least = sqrt(epsilon(column.dtype)) * _largest(column, w.a.rows, column.rows)
        if size < least:
            count_replaced(w.rule)
            return pivot * (least / size) if size > 1e-100 else least
    return pivot


cdef void _store_column(Factoring* w, Matrix column, double_complex weight) noexcept nogil:
    """The multipliers under the pivot, which ends its step."""
    cdef int k = w.done, size = w.a.rows
    cdef Matrix inner = block(w.a, k + 1, k, size - k - 1, 1), outer = col_block(w.border, k, 1)
    set_zero(inner)
    set_zero(outer)
    add_multiple(weight, transposed(row_block(column, k + 1, inner.rows)), transposed(inner))
    add_multiple(weight, transposed(rows_from(column, size)), transposed(outer))
    w.done += 1


cdef void _close_panel(Factoring* w) noexcept nogil:
    cdef int width = w.done - w.first, size = w.a.rows - w.done
    cdef Matrix right, left = block(w.a, w.done, w.first, size, width)
    cdef void* mark = scratch_mark()
    if width and size:
        checkpoint()
        if w.symmetry == GENERAL:
            right = block(w.a, w.first, w.done, width, size)
            solve_triangular(diagonal_block(w.a, w.first, width), UNIT_LOWER, right)
            multiply(-1, left, right, 1, diagonal_block(w.a, w.done, size))
        else:
            right = transposed(mirrored_factor(left, w.symmetry, w.row_pivots + w.first))
            multiply_lower(-1, left, right, 1, diagonal_block(w.a, w.done, size))
        multiply(-1, col_block(w.border, w.first, width), right, 1, cols_from(w.border, w.done))
    release_scratch(mark)
    w.first = w.done


cdef inline double _modulus(Matrix column, int row) noexcept nogil:
    return sqrt(squared(get(column, row, 0)))


cdef inline double _largest(Matrix column, int start, int end) noexcept nogil:
    return _modulus(column, _largest_row(column, start, end)) if start < end else 0


cdef int _largest_row(Matrix column, int start, int end) noexcept nogil:
    cdef int step = 1, count = end - start
    cdef char* data = rows_from(column, start).data
    if column.dtype == FLOAT32:
        return start + max(isamax(&count, <float*>data, &step) - 1, 0)
    if column.dtype == FLOAT64:
        return start + max(idamax(&count, <double*>data, &step) - 1, 0)
    if column.dtype == COMPLEX64:
        return start + max(icamax(&count, <float_complex*>data, &step) - 1, 0)
    return start + max(izamax(&count, <double_complex*>data, &step) - 1, 0)


cdef void _subtract_product(Matrix a, Matrix x, Matrix y) noexcept nogil:
    """y -= a x, for one column."""
    if entries(a) == 0:
        return
    count_work(a.dtype, 2.0 * entries(a))
    cdef int step = 1, lda = a.ld
    # A complex number begins with its real part, so these serve the real routines too.
    cdef float_complex minus32 = -1, one32 = 1
    cdef double_complex minus64 = -1, one64 = 1
    if a.dtype == FLOAT32:
        sgemv(b"N", &a.rows, &a.cols, <float*>&minus32, <float*>a.data, &lda, <float*>x.data, &step,
              <float*>&one32, <float*>y.data, &step)
    elif a.dtype == FLOAT64:
        dgemv(b"N", &a.rows, &a.cols, <double*>&minus64, <double*>a.data, &lda, <double*>x.data, &step,
              <double*>&one64, <double*>y.data, &step)
    elif a.dtype == COMPLEX64:
        cgemv(b"N", &a.rows, &a.cols, &minus32, <float_complex*>a.data, &lda, <float_complex*>x.data, &step,
              &one32, <float_complex*>y.data, &step)
    else:
        zgemv(b"N", &a.rows, &a.cols, &minus64, <double_complex*>a.data, &lda, <double_complex*>x.data, &step,
              &one64, <double_complex*>y.data, &step)
