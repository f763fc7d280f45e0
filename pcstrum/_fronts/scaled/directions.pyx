"""One cluster of a scaled front: scale its diagonal block, and find its weak directions."""

from libc.math cimport sqrt

from pcstrum._dense.entrywise cimport (column_norms, conjugate, copy, duplicate, mirror_lower, scale,
                                       set_identity, set_zero)
from pcstrum._dense.indexed cimport scatter_rows
from pcstrum._dense.ldl cimport factor_ldl
from pcstrum._dense.lu cimport factor_lu
from pcstrum._dense.matrix cimport (GENERAL, HERMITIAN, KEPT, SCRATCH, SYMMETRIC, Dtype, block, col_block,
                                    cols_from, diagonal_block, epsilon, get, is_complex, new_matrix,
                                    new_vectors, put, real_dtype, row_block, rows_from, squared, transposed)
from pcstrum._dense.pivots cimport Pivot, apply_pivots, count_negative
from pcstrum._dense.product cimport add_gram, multiply, product
from pcstrum._dense.subspace cimport split_spectrum
from pcstrum._dense.triangular cimport LOWER, UNIT_LOWER, solve_triangular
from pcstrum._runtime.team cimport scratch

from pcstrum._policy import thresholds

cdef double COUPLING_GROWTH = thresholds.COUPLING_GROWTH
cdef double GRAM_NOISE = 0.1        # the rounding errors that a Gram matrix may have, in squared tolerances
cdef double NEAR_NULL_LOSS = thresholds.NEAR_NULL_LOSS


cdef Directions choose_directions(Matrix* strips, int first, Symmetry symmetry, double tolerance,
                                  PivotRule rule, Matrix near_null, Matrix* kept_near_null) noexcept nogil:
    """The cluster's change of basis, in KEPT memory.

    IN and OUT `strips`: by side, with the diagonal block D from the row `first` on. That is set to zero,
    unless the cluster is postponed. IN `near_null`: the cluster's rows of those vectors.
    OUT `kept_near_null`, which comes with as much room: the same in the kept directions.
    """
    cdef int side, sides = 2 if symmetry == GENERAL else 1, width = strips[0].cols
    cdef Matrix diagonal = duplicate(row_block(strips[0], first, width), SCRATCH)
    if symmetry != GENERAL:
        mirror_lower(diagonal, symmetry)
    cdef Directions own, normalized = normalize(diagonal, symmetry, rule)

    # G = C^H C for the scaled couplings C, so that |C q|^2 = q^H G q. Rows and columns count half each.
    cdef Matrix gram = new_matrix(width, width, diagonal.dtype, SCRATCH)
    set_zero(gram)
    for side in range(sides - 1, -1, -1):
        conjugate(gram)     # rows see the conjugate of a direction
        set_zero(row_block(strips[side], first, width))
        _add_scaled_gram(strips[side], normalized.z[1 - side], 1.0 / sides, tolerance, gram)

    # A nearly singular D blows up the couplings, as a small pivot does. Such a cluster is postponed: it
    # joins its sibling unchanged, or in the end the dense elimination, which pivots.
    if not _is_bounded(gram):
        for side in range(sides):
            copy(transposed(diagonal) if side else diagonal, row_block(strips[side], first, width))
        copy(near_null, kept_near_null[0])
        return _postponed(width, diagonal.dtype)

    # In the new basis a vector t is Z1^-T t = J Z0 D t. If A t = 0 and t lies in the kept directions, the
    # dropped couplings do not act on it, so the compressed matrix annihilates it too.
    cdef Matrix loads = product(diagonal, near_null, SCRATCH)
    _count_as_strong(product(normalized.z[0], loads, SCRATCH), tolerance, gram)
    own = separate_weak(gram, tolerance, symmetry, normalized)
    kept_near_null.rows = own.kept
    multiply(1, row_block(own.z[0], 0, own.kept), loads, 0, kept_near_null[0])
    scale(rows_from(kept_near_null[0], own.kept - own.kept_negative), -1)
    return own


cdef Directions normalize(Matrix diagonal, Symmetry symmetry, PivotRule rule) noexcept nogil:
    """Z0 and Z1 with Z0 D Z1^T = J, as scratch. The negative signs of J come last."""
    cdef int k, size = diagonal.rows
    cdef Matrix factors = duplicate(diagonal, SCRATCH)
    cdef Pivot* pivots = <Pivot*>scratch(size * sizeof(Pivot))
    cdef Directions result
    cdef Matrix* z = result.z
    cdef double root
    result.kept, result.kept_negative, result.dropped_negative, result.postponed = size, 0, 0, False
    for k in range(2):
        z[k] = new_vectors(size, size, diagonal.dtype, SCRATCH)
    set_identity(z[0])
    if symmetry == GENERAL:
        # P D = L U. With S^2 = |diag U|, Z0 = S^-1 L^-1 P and Z1 = S U^-T share the pivots' sizes evenly.
        factor_lu(factors, rule, pivots)
        apply_pivots(pivots, size, z[0])
        solve_triangular(factors, UNIT_LOWER, z[0])
        set_identity(z[1])
        solve_triangular(transposed(factors), LOWER, z[1])
        for k in range(size):
            root = sqrt(sqrt(squared(get(factors, k, k))))
            scale(row_block(z[0], k, 1), 1 / root)
            scale(row_block(z[1], k, 1), root)
        return result
    # P D P* = L J L*, so Z0 = L^-1 P.
    factor_ldl(factors, symmetry, rule, pivots)
    apply_pivots(pivots, size, z[0])
    solve_triangular(factors, LOWER, z[0])
    result.kept_negative = count_negative(pivots, size)
    if result.kept_negative:
        scatter_rows(duplicate(z[0], SCRATCH), _positive_first(pivots, size), z[0])
    copy(z[0], z[1])
    if symmetry == HERMITIAN:
        conjugate(z[1])
    return result


cdef Directions _postponed(int size, Dtype dtype) noexcept nogil:
    cdef Directions same
    same.kept, same.kept_negative, same.dropped_negative, same.postponed = size, 0, 0, True
    same.z[0] = same.z[1] = new_vectors(size, size, dtype, KEPT)
    set_identity(same.z[0])
    return same


cdef int* _positive_first(const Pivot* pivots, int size) noexcept nogil:
    cdef int* places = <int*>scratch(size * sizeof(int))
    cdef int k, positive = 0, negative = size - count_negative(pivots, size)
    for k in range(size):
        if pivots[k].sign < 0:
            places[k], negative = negative, negative + 1
        else:
            places[k], positive = positive, positive + 1
    return places


cdef void _add_scaled_gram(Matrix strip, Matrix z, double weight, double tolerance,
                           Matrix gram) noexcept nogil:
    """gram += weight (strip z^T)^H (strip z^T), if possible as conj(z) (strip^H strip) z^T.

    That spares the tall product. But where a large z meets a large strip and the two cancel, its rounding
    errors reach the tolerance, and strong couplings would be dropped at random.
    """
    cdef Matrix plain = new_matrix(strip.cols, strip.cols, strip.dtype, SCRATCH), left = duplicate(z, SCRATCH)
    set_zero(plain)
    add_gram(strip, plain)
    if epsilon(z.dtype) * _largest_term(z, plain) > GRAM_NOISE * tolerance * tolerance:
        scale(left, sqrt(weight))
        add_gram(product(strip, transposed(left), SCRATCH), gram)
        mirror_lower(gram, HERMITIAN)
        return
    mirror_lower(plain, HERMITIAN)
    conjugate(left)
    multiply(weight, left, product(plain, transposed(z), SCRATCH), 1, gram)


cdef double _largest_term(Matrix z, Matrix plain) noexcept nogil:
    """The largest diagonal entry that conj(z) plain z^T would have if nothing cancelled."""
    cdef int i, j
    cdef double total, largest = 0
    for i in range(z.rows):
        total = 0
        for j in range(z.cols):
            total += squared(get(z, i, j)) * get(plain, j, j).real
        largest = max(largest, total)
    return largest


cdef bint _is_bounded(Matrix gram) noexcept nogil:
    cdef int k
    for k in range(gram.rows):
        if not get(gram, k, k).real <= COUPLING_GROWTH:
            return False
    return True


cdef void _count_as_strong(Matrix vectors, double tolerance, Matrix gram) noexcept nogil:
    """gram += v v^H for each vector, which is first scaled to the length tolerance / NEAR_NULL_LOSS.

    A dropped direction q has q^H G q <= tolerance^2, and so holds at most that share of v.
    """
    cdef double* squares = <double*>scratch(vectors.cols * sizeof(double))
    cdef int k
    column_norms(vectors, squares)
    for k in range(vectors.cols):   # a field may have nothing in this cluster
        scale(col_block(vectors, k, 1),
              tolerance / NEAR_NULL_LOSS / sqrt(squares[k]) if squares[k] > 1e-50 else 0)
    cdef Matrix conjugated = duplicate(vectors, SCRATCH)
    conjugate(conjugated)
    multiply(1, vectors, transposed(conjugated), 1, gram)


cdef Directions separate_weak(Matrix gram, double tolerance, Symmetry symmetry,
                              Directions normalized) noexcept nogil:
    """Q^H Z0 and Q^T Z1, in KEPT memory, for a unitary Q whose last columns have only weak couplings.

    Q must leave J as it is, so it mixes no directions of different sign.
    """
    cdef int side, size = gram.rows, negative = normalized.kept_negative, positive = size - negative
    cdef Matrix plus = diagonal_block(gram, 0, positive), minus = diagonal_block(gram, positive, negative)
    cdef int kept_positive = _split(plus, tolerance, symmetry)
    cdef Directions both
    both.postponed = False
    both.kept_negative = _split(minus, tolerance, symmetry)
    both.kept, both.dropped_negative = kept_positive + both.kept_negative, negative - both.kept_negative
    cdef Matrix q = new_matrix(size, size, gram.dtype, SCRATCH)
    set_zero(q)
    copy(col_block(plus, 0, kept_positive), block(q, 0, 0, positive, kept_positive))
    copy(col_block(minus, 0, both.kept_negative),
         block(q, positive, kept_positive, negative, both.kept_negative))
    copy(cols_from(plus, kept_positive), block(q, 0, both.kept, positive, positive - kept_positive))
    copy(cols_from(minus, both.kept_negative),
         block(q, positive, size - both.dropped_negative, negative, both.dropped_negative))
    for side in range(2):
        conjugate(q)
        both.z[side] = both.z[0]
        if side == 0 or symmetry == GENERAL:
            both.z[side] = new_vectors(size, size, gram.dtype, KEPT)
            multiply(1, transposed(q), normalized.z[side], 0, both.z[side])
    return both


cdef int _split(Matrix gram, double tolerance, Symmetry symmetry) noexcept nogil:
    if symmetry != SYMMETRIC or not is_complex(gram.dtype):
        return split_spectrum(gram, tolerance * tolerance)
    # Q^T Q = I asks for a real Q, and a real vector sees only the real part of a Hermitian matrix.
    cdef Matrix real = new_matrix(gram.rows, gram.cols, real_dtype(gram.dtype), SCRATCH)
    _convert(gram, real)
    cdef int kept = split_spectrum(real, tolerance * tolerance)
    _convert(real, gram)
    return kept


cdef void _convert(Matrix source, Matrix target) noexcept nogil:
    cdef int i, j
    for j in range(source.cols):
        for i in range(source.rows):
            put(target, i, j, get(source, i, j))
