"""The interpolative decomposition a ~ T a[skeleton] of a wide block, from its Gram matrix.

If a a^H ~ C C^H by pivoted Cholesky, the pivots are the skeleton and T = C C[skeleton]^-1. That is what a
pivoted QR factorization would give, but nearly all the work is one matrix product. The price is half the
digits, so rows that are long against the tolerance have their Gram matrix formed in double precision.
"""

from libc.math cimport isfinite, sqrt
from libc.stddef cimport ptrdiff_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport cherk, dsyrk, ssyrk, zherk

from pcstrum._dense.entrywise cimport convert
from pcstrum._dense.matrix cimport (COMPLEX64, COMPLEX128, FLOAT32, FLOAT64, SCRATCH, Dtype, col_block,
                                    count_work, double_complex, entries, epsilon, float_complex, get,
                                    is_complex, is_double, new_matrix, pieces, put, real, squared, view)
from pcstrum._dense.matvec cimport add_matvec
from pcstrum._runtime.platform cimport prefetch, vectorized
from pcstrum._runtime.team cimport NOT_FINITE, fail, scratch

ctypedef fused wide:
    double
    double_complex

# The diagonal of the Gram matrix is enlarged by this many epsilons, which outweighs its rounding errors.
cdef double NOISE = 16


cdef Matrix skeleton_of_rows(Matrix a, Matrix favoured, double tolerance, int most,
                             int* skeleton) noexcept nogil:
    """T, as scratch, such that no row of [a favoured] has an error longer than `tolerance`. OUT `skeleton`.

    If that takes more than `most` rows, T is left out: it has the shape of the identity, and no data.
    """
    cdef Dtype precise = COMPLEX128 if is_complex(a.dtype) else FLOAT64
    cdef double threshold = tolerance * tolerance, longest = _longest_row(a)
    if longest + _longest_row(favoured) <= threshold:
        return new_matrix(a.rows, 0, a.dtype, SCRATCH)
    cdef Dtype summed = precise if NOISE * epsilon(a.dtype) * longest > threshold / 2 else a.dtype
    cdef Matrix gram = new_matrix(a.rows, a.rows, summed, SCRATCH)
    _add_gram(_converted(a, summed), 0, gram)
    gram = _converted(gram, precise)
    cdef Matrix c = new_matrix(a.rows, most, precise, SCRATCH)
    cdef double noise = NOISE * epsilon(summed)
    cdef int i
    for i in range(a.rows):
        put(gram, i, i, (1 + noise) * get(gram, i, i).real)
    _add_gram(_converted(favoured, precise), 1, gram)
    if is_complex(a.dtype):
        c.cols = _decompose(<double_complex*>gram.data, c, threshold, skeleton)
    else:
        c.cols = _decompose(<double*>gram.data, c, threshold, skeleton)
    count_work(a.dtype, 2.0 * a.rows * c.cols * c.cols)
    return _converted(c, a.dtype) if c.cols <= most else view(NULL, a.rows, a.rows, a.dtype)


cdef double _longest_row(Matrix a) noexcept nogil:
    """Its squared length."""
    cdef ptrdiff_t i, parts = 1 + is_complex(a.dtype), lanes = parts * a.rows
    cdef double* squares = <double*>memset(scratch(lanes * sizeof(double)), 0, lanes * sizeof(double))
    cdef double square, longest = 0
    if is_double(a.dtype):
        _add_squares(<double*>a.data, parts * a.ld, lanes, a.cols, squares)
    else:
        _add_squares(<float*>a.data, parts * a.ld, lanes, a.cols, squares)
    for i in range(a.rows):
        square = squares[i] if parts == 1 else squares[2 * i] + squares[2 * i + 1]
        if not isfinite(square):
            fail(NOT_FINITE)
        longest = max(longest, square)
    return longest


cdef vectorized _add_squares(real* a, ptrdiff_t ld, ptrdiff_t lanes, ptrdiff_t cols,
                             double* squares) noexcept nogil:
    cdef ptrdiff_t i, j
    for j in range(cols):
        for i in range(pieces(lanes, 16)):
            prefetch(a + (j + 6) * ld + 16 * i)
        for i in range(lanes):
            squares[i] += <double>a[i + j * ld] * a[i + j * ld]


cdef Matrix _converted(Matrix a, Dtype dtype) noexcept nogil:
    """`a` itself if it has this precision, or else a scratch copy that has."""
    if a.dtype == dtype:
        return a
    cdef Matrix result = new_matrix(a.rows, a.cols, dtype, SCRATCH)
    convert(a, result)
    return result


cdef void _add_gram(Matrix a, double beta, Matrix gram) noexcept nogil:
    """gram = a a^H + beta gram in the lower triangle, for contiguous columns."""
    cdef int lda = a.ld
    cdef float one32 = 1, beta32 = beta
    cdef double one = 1
    count_work(a.dtype, <double>entries(a) * a.rows)
    if a.dtype == FLOAT32:
        ssyrk(b"L", b"N", &a.rows, &a.cols, &one32, <float*>a.data, &lda, &beta32, <float*>gram.data, &a.rows)
    elif a.dtype == FLOAT64:
        dsyrk(b"L", b"N", &a.rows, &a.cols, &one, <double*>a.data, &lda, &beta, <double*>gram.data, &a.rows)
    elif a.dtype == COMPLEX64:
        cherk(b"L", b"N", &a.rows, &a.cols, &one32, <float_complex*>a.data, &lda, &beta32,
              <float_complex*>gram.data, &a.rows)
    else:
        zherk(b"L", b"N", &a.rows, &a.cols, &one, <double_complex*>a.data, &lda, &beta,
              <double_complex*>gram.data, &a.rows)


cdef int _decompose(wide* gram, Matrix c, double threshold, int* skeleton) noexcept nogil:
    """OUT T in the first columns of c. Returns their count, or one more than c has."""
    cdef ptrdiff_t i, k, pivot, size = c.rows
    cdef double* left = <double*>scratch(size * sizeof(double))     # bounds on the squared residuals
    cdef wide* row = <wide*>scratch(c.cols * sizeof(wide))
    cdef wide* factor = <wide*>c.data
    cdef wide* column
    cdef double weight, largest
    for i in range(size):
        left[i] = (<double*>(gram + i * (size + 1)))[0]
    for k in range(c.cols + 1):
        pivot, largest = 0, 0
        for i in range(size):
            if left[i] > largest:
                pivot, largest = i, left[i]
        if largest <= threshold:
            _divide_by_skeleton(factor, col_block(c, 0, k), skeleton)
            return k
        if k == c.cols:
            break
        column, skeleton[k] = factor + k * size, pivot
        for i in range(pivot):
            column[i] = _conjugate(gram[pivot + i * size])
        for i in range(pivot, size):
            column[i] = gram[i + pivot * size]
        for i in range(k):
            row[i] = _conjugate(factor[pivot + i * size])
        add_matvec(-1, col_block(c, 0, k), row, column)
        column[pivot], weight = largest, 1 / sqrt(largest)
        for i in range(size):
            column[i] = column[i] * weight
            left[i] -= squared(column[i])
        for i in range(k):
            column[skeleton[i]] = 0
        left[pivot] = 0
    return c.cols + 1


cdef inline void _divide_by_skeleton(wide* factor, Matrix c, const int* skeleton) noexcept nogil:
    """C = C C[skeleton]^-1, by back substitution: C[skeleton] is lower triangular."""
    cdef wide* weights = <wide*>scratch(c.cols * sizeof(wide))
    cdef wide* column
    cdef wide reciprocal, one = 1
    cdef ptrdiff_t i, k
    for k in range(c.cols - 1, -1, -1):
        column = factor + k * c.rows
        for i in range(k + 1, c.cols):
            weights[i] = column[skeleton[i]]
        reciprocal = one / column[skeleton[k]]
        add_matvec(-1, col_block(c, k + 1, c.cols - k - 1), weights + k + 1, column)
        for i in range(c.rows):
            column[i] = column[i] * reciprocal


cdef inline wide _conjugate(wide value) noexcept nogil:
    if wide is double:
        return value
    else:
        return value.conjugate()
