"""QR factorizations."""

from libc.math cimport isfinite, sqrt
from scipy.linalg.cython_lapack cimport cgeqrf, cungqr, dgeqrf, dorgqr, sgeqrf, sorgqr, zgeqrf, zungqr

from pcstrum._dense.entrywise cimport column_norms, conjugate, copy, scale, swap_rows
from pcstrum._dense.matrix cimport (COMPLEX64, FLOAT32, FLOAT64, SCRATCH, block, col_block, cols_from,
                                    count_work, double_complex, epsilon, float_complex, get, item_size,
                                    new_matrix, new_vectors, put, row_block, squared, transposed)
from pcstrum._dense.product cimport multiply
from pcstrum._dense.triangular cimport UPPER, solve_triangular
from pcstrum._runtime.team cimport NOT_FINITE, fail, release_scratch, scratch, scratch_mark

# LAPACK's QR factorization, on matrices with contiguous columns.

cdef void factor_qr(Matrix a, int columns, Matrix r) noexcept nogil:
    """Factor the first `columns` columns of `a`, then overwrite all of `a` with the leading columns of Q.

    The upper triangle of `r` receives R.
    """
    if a.cols == 0:
        return
    cdef void* mark = scratch_mark()
    cdef int info, m = a.rows, lda = a.ld, room = 64 * a.cols
    cdef void* tau = scratch(a.cols * item_size(a.dtype))
    cdef void* work = scratch(room * item_size(a.dtype))
    cdef double k = columns
    count_work(a.dtype, 4.0 * m * a.cols * k - 2 * a.cols * k * k + 2 * k**3 / 3)
    if a.dtype == FLOAT32:
        sgeqrf(&m, &columns, <float*>a.data, &lda, <float*>tau, <float*>work, &room, &info)
    elif a.dtype == FLOAT64:
        dgeqrf(&m, &columns, <double*>a.data, &lda, <double*>tau, <double*>work, &room, &info)
    elif a.dtype == COMPLEX64:
        cgeqrf(&m, &columns, <float_complex*>a.data, &lda, <float_complex*>tau, <float_complex*>work,
               &room, &info)
    else:
        zgeqrf(&m, &columns, <double_complex*>a.data, &lda, <double_complex*>tau, <double_complex*>work,
               &room, &info)
    copy(block(a, 0, 0, r.rows, r.cols), r)
    if a.dtype == FLOAT32:
        sorgqr(&m, &a.cols, &columns, <float*>a.data, &lda, <float*>tau, <float*>work, &room, &info)
    elif a.dtype == FLOAT64:
        dorgqr(&m, &a.cols, &columns, <double*>a.data, &lda, <double*>tau, <double*>work, &room, &info)
    elif a.dtype == COMPLEX64:
        cungqr(&m, &a.cols, &columns, <float_complex*>a.data, &lda, <float_complex*>tau,
               <float_complex*>work, &room, &info)
    else:
        zungqr(&m, &a.cols, &columns, <double_complex*>a.data, &lda, <double_complex*>tau,
               <double_complex*>work, &room, &info)
    release_scratch(mark)


# Interpolative decomposition by a column-pivoted QR that stops at the tolerance.
#
# Only R is wanted, so this is block Gram-Schmidt: a step reads the remaining columns once, for its row
# of R, and they are updated once a block. Their norms are downdated in between, and a block ends early
# when cancellation has made those unreliable.

cdef enum:
    BLOCK = 32


cdef int interpolate_columns(Matrix a, double rtol, double atol, int most, int* order,
                             Matrix* coefficients) noexcept nogil:
    """Find the rank k and an order with a[:, order[k:]] ~ a[:, order[:k]] coefficients.

    k is the first step with R[k, k] <= max(rtol R[0, 0], atol); -1 is returned if that is past `most`.
    `a` has contiguous columns and is destroyed. The coefficients are scratch.
    """
    cdef Matrix r = new_vectors(max(min(most, a.cols), 0), a.cols, a.dtype, SCRATCH)
    cdef int rank = _pivoted_qr(a, rtol, atol, r, order)
    if rank >= 0:
        coefficients[0] = block(r, 0, rank, rank, a.cols - rank)
        solve_triangular(block(r, 0, 0, rank, rank), UPPER, coefficients[0])
    return rank


cdef int _pivoted_qr(Matrix a, double rtol, double atol, Matrix r, int* order) noexcept nogil:
    cdef double* norms = <double*>scratch(a.cols * sizeof(double))      # squared, as are these:
    cdef double reliable = 0, enough = atol * atol
    cdef Matrix conjugated = new_matrix(a.rows, BLOCK, a.dtype, SCRATCH)     # conj(Q) of this block
    cdef int j, best, rank = 0, start = 0
    for j in range(a.cols):
        order[j] = j
    column_norms(a, norms)
    while rank < a.cols:
        best = rank
        for j in range(rank, a.cols):
            if not isfinite(norms[j]):
                fail(NOT_FINITE)
            if norms[j] > norms[best]:
                best = j
        if rank == start:
            reliable = sqrt(epsilon(a.dtype)) * norms[best]
        elif rank == start + BLOCK or norms[best] < reliable:
            multiply(-1, col_block(a, start, rank - start),
                     block(r, start, rank, rank - start, a.cols - rank),
                     1, cols_from(a, rank))
            column_norms(cols_from(a, rank), norms + rank)
            start = rank
            continue
        if rank == 0:
            enough = max(enough, rtol * rtol * norms[best])
        if norms[best] <= enough:
            break
        if rank == r.rows:
            return -1
        swap_rows(transposed(a), rank, best)
        swap_rows(transposed(row_block(r, 0, rank)), rank, best)
        order[rank], order[best] = order[best], order[rank]
        norms[best] = norms[rank]
        _next_row(a, r, conjugated, start, rank)
        for j in range(rank + 1, a.cols):
            norms[j] -= squared(get(r, rank, j))
        rank += 1
    return rank


cdef void _next_row(Matrix a, Matrix r, Matrix conjugated, int start, int k) noexcept nogil:
    """Make column k of `a` the next column of Q, and compute row k of R."""
    cdef Matrix q = col_block(a, k, 1), earlier = col_block(a, start, k - start)
    cdef Matrix q_conjugated = col_block(conjugated, k - start, 1)
    cdef Matrix overlap = block(q_conjugated, 0, 0, k - start, 1)
    cdef double norm
    multiply(-1, earlier, block(r, start, k, k - start, 1), 1, q)
    # A second pass, since the remaining columns still hold their parts along `earlier`.
    multiply(1, transposed(col_block(conjugated, 0, k - start)), q, 0, overlap)
    multiply(-1, earlier, overlap, 1, q)
    column_norms(q, &norm)
    put(r, k, k, sqrt(norm))
    scale(q, 1 / sqrt(norm))
    copy(q, q_conjugated)
    conjugate(q_conjugated)
    multiply(1, transposed(cols_from(a, k + 1)), q_conjugated, 0,
             transposed(block(r, k, k + 1, 1, a.cols - k - 1)))
