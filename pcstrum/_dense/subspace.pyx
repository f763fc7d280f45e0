"""The dominant subspace of a positive semidefinite matrix G, nearly as its eigenvectors would give it.

The columns of a pivoted Cholesky factor, orthonormalized in order, follow the eigenvectors closely
(Stewart's QLP decomposition), at a tenth of the time of LAPACK's eigensolver on such small matrices.
"""

from libc.math cimport isfinite, sqrt

from pcstrum._dense.entrywise cimport column_norms, conjugate, copy, scale, set_identity
from pcstrum._dense.ldl cimport factor_ldl, solve_below
from pcstrum._dense.matrix cimport (HERMITIAN, SCRATCH, SYMMETRIC, Symmetry, block, col_block, epsilon, get,
                                    is_complex, new_matrix, put, squared, transposed)
from pcstrum._dense.pivots cimport Pivot, PivotRule
from pcstrum._dense.product cimport add_gram, multiply_whole, product
from pcstrum._runtime.team cimport NOT_FINITE, fail, release_scratch, scratch, scratch_mark

cdef enum:
    MOST_PASSES = 4


cdef int split_spectrum(Matrix gram, double threshold) noexcept nogil:
    """Overwrite G with a unitary matrix. Returns the count of its first columns, those with q^H G q above
    the threshold. G is given in full, with contiguous columns.
    """
    cdef void* mark = scratch_mark()
    cdef int i, k, size = gram.rows, kept = 0, dropped = size
    cdef Matrix q = _pivoted_cholesky(gram, threshold)
    for _ in range(MOST_PASSES):
        if _orthonormalize(q, 0.1 * sqrt(epsilon(q.dtype))):
            break
    _orthonormalize(q, 0)
    cdef Matrix weighted = product(gram, q, SCRATCH)
    cdef double quotient
    for k in range(size):
        quotient = 0
        for i in range(size):
            quotient += (get(q, i, k).conjugate() * get(weighted, i, k)).real
        if quotient > threshold:
            copy(col_block(q, k, 1), col_block(gram, kept, 1))
            kept += 1
        else:
            dropped -= 1
            copy(col_block(q, k, 1), col_block(gram, dropped, 1))
    release_scratch(mark)
    return kept


cdef Matrix _pivoted_cholesky(Matrix gram, double threshold) noexcept nogil:
    """L with G + shift I = L L^H, its columns in the order of the pivots. The shift hides rounding errors."""
    cdef int i, k, best = 0, size = gram.rows
    cdef Matrix column, factor = new_matrix(size, size, gram.dtype, SCRATCH)
    cdef Matrix row = new_matrix(size, 1, gram.dtype, SCRATCH)
    cdef double* left = <double*>scratch(size * sizeof(double))     # of the diagonal; negative once used
    cdef int* used = <int*>scratch(size * sizeof(int))
    cdef double pivot, square, trace = 0
    for i in range(size):
        left[i] = max(get(gram, i, i).real, 0)
        trace += get(gram, i, i).real
    if not isfinite(trace):
        fail(NOT_FINITE)
    cdef double shift = max(0.01 * threshold + 8 * epsilon(gram.dtype) * trace, 1e-30)
    for k in range(size):
        for i in range(size):
            if left[i] > left[best]:
                best = i
        pivot, left[best], used[k] = left[best] + shift, -1, best
        column = col_block(factor, k, 1)
        copy(col_block(gram, best, 1), column)
        copy(transposed(block(factor, best, 0, 1, k)), block(row, 0, 0, k, 1))
        conjugate(block(row, 0, 0, k, 1))
        multiply_whole(-1, col_block(factor, 0, k), block(row, 0, 0, k, 1), 1, column)
        for i in range(k):
            put(column, used[i], 0, 0)
        put(column, best, 0, pivot)
        scale(column, 1 / sqrt(pivot))
        for i in range(size):
            if left[i] >= 0:
                square = squared(get(column, i, 0))
                if square > left[i] + shift:    # G is indefinite by rounding, and L would grow without bound
                    put(column, i, 0, get(column, i, 0) * sqrt((left[i] + shift) / square))
                left[i] = max(left[i] - square, 0)
    return factor


cdef bint _orthonormalize(Matrix q, double shift) noexcept nogil:
    """One pass of shifted Cholesky QR. True if the columns were independent enough for one more to do."""
    cdef int k, size = q.cols
    cdef Symmetry symmetry = HERMITIAN if is_complex(q.dtype) else SYMMETRIC
    cdef Matrix overlap = new_matrix(size, size, q.dtype, SCRATCH)
    cdef Pivot* pivots = <Pivot*>scratch(size * sizeof(Pivot))
    cdef double* squares = <double*>scratch(size * sizeof(double))
    column_norms(q, squares)
    for k in range(size):
        scale(col_block(q, k, 1), 1 / sqrt(squares[k]))
    set_identity(overlap)
    scale(overlap, shift)
    add_gram(q, overlap)
    factor_ldl(overlap, symmetry, PivotRule(0, 0, NULL), pivots)
    solve_below(overlap, symmetry, pivots, q)
    for k in range(size):
        if get(overlap, k, k).real < 0.05:
            return False
    return True
