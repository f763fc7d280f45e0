"""The two small problems of a cluster in a scaled front: normalize its diagonal block, find its weak part."""

from libc.math cimport sqrt

from pcstrum._dense.entrywise cimport column_norms, conjugate, copy, duplicate, scale, set_identity, set_zero
from pcstrum._dense.group cimport EVERYONE, add_up_counts, deliver, owner_of, post
from pcstrum._dense.indexed cimport scatter_rows
from pcstrum._dense.ldl cimport factor_ldl
from pcstrum._dense.lu cimport factor_lu
from pcstrum._dense.matrix cimport (
    GENERAL,
    HERMITIAN,
    KEPT,
    SCRATCH,
    SYMMETRIC,
    block,
    col_block,
    cols_from,
    diagonal_block,
    get,
    is_complex,
    new_matrix,
    new_vectors,
    put,
    real_kind,
    row_block,
    squared,
    transposed,
)
from pcstrum._dense.pivots cimport Pivot, apply_pivots, count_negative
from pcstrum._dense.product cimport multiply
from pcstrum._dense.subspace cimport split_spectrum
from pcstrum._dense.triangular cimport LOWER, UNIT_LOWER, solve_triangular
from pcstrum._runtime.team cimport scratch

cdef double FAVOURED_ERROR = 0.03   # at most this share of a favoured vector is dropped


cdef Directions normalize(Matrix diagonal, Symmetry symmetry) noexcept nogil:
    """Z0 and Z1, as scratch: inverse triangular factors, which share the pivots' sizes evenly."""
    cdef int k, size = diagonal.rows
    cdef Matrix factors = duplicate(diagonal, SCRATCH)
    cdef Pivot* pivots = <Pivot*>scratch(size * sizeof(Pivot))
    cdef Directions result
    cdef Matrix* z = result.z
    cdef double root
    result.kept, result.kept_negative, result.dropped_negative, result.postponed = size, 0, 0, False
    for k in range(2):
        z[k] = new_vectors(size, size, diagonal.kind, SCRATCH)
    set_identity(z[0])
    if symmetry == GENERAL:
        factor_lu(factors, pivots)
        apply_pivots(pivots, size, z[0])
        solve_triangular(factors, UNIT_LOWER, z[0])
        set_identity(z[1])
        solve_triangular(transposed(factors), LOWER, z[1])
        for k in range(size):
            root = sqrt(sqrt(squared(get(factors, k, k))))
            scale(row_block(z[0], k, 1), 1 / root)
            scale(row_block(z[1], k, 1), root)
        return result
    factor_ldl(factors, symmetry, pivots)
    apply_pivots(pivots, size, z[0])
    solve_triangular(factors, LOWER, z[0])
    result.kept_negative = count_negative(pivots, size)
    if result.kept_negative:
        scatter_rows(duplicate(z[0], SCRATCH), _positive_first(pivots, size), z[0])
    copy(z[0], z[1])
    if symmetry == HERMITIAN:
        conjugate(z[1])
    return result


cdef Directions postpone(int size, Kind kind) noexcept nogil:
    cdef Directions same
    same.kept, same.kept_negative, same.dropped_negative, same.postponed = size, 0, 0, True
    same.z[0] = same.z[1] = new_vectors(size, size, kind, KEPT)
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


cdef void favour(Matrix vectors, double tolerance, Matrix gram) noexcept nogil:
    """Add to the Gram matrix so that the given vectors, which are scaled, will lie in the kept directions."""
    cdef double* squares = <double*>scratch(vectors.cols * sizeof(double))
    cdef int k
    column_norms(vectors, squares)
    for k in range(vectors.cols):
        scale(col_block(vectors, k, 1),
              tolerance / FAVOURED_ERROR / sqrt(squares[k]) if squares[k] > 1e-50 else 0)
    cdef Matrix conjugated = duplicate(vectors, SCRATCH)
    conjugate(conjugated)
    multiply(1, vectors, transposed(conjugated), 1, gram)


cdef Directions separate_weak(Matrix gram, double tolerance, Symmetry symmetry,
                              Directions normalized) noexcept nogil:
    """Q^H Z0 and Q^T Z1, kept, for a unitary Q whose last columns have couplings below the tolerance.

    Q must leave J as it is, so it mixes no directions of different sign.
    """
    cdef int side, size = gram.rows, negative = normalized.kept_negative, positive = size - negative
    cdef Matrix plus = diagonal_block(gram, 0, positive), minus = diagonal_block(gram, positive, negative)
    cdef int kept_positive = _split(plus, tolerance, symmetry)
    cdef Directions both
    both.postponed = False
    both.kept_negative = _split(minus, tolerance, symmetry)
    both.kept, both.dropped_negative = kept_positive + both.kept_negative, negative - both.kept_negative
    cdef Matrix q = new_matrix(size, size, gram.kind, SCRATCH)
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
            both.z[side] = new_vectors(size, size, gram.kind, KEPT)
            multiply(1, transposed(q), normalized.z[side], 0, both.z[side])
    return both


cdef int _split(Matrix gram, double tolerance, Symmetry symmetry) noexcept nogil:
    if symmetry != SYMMETRIC or not is_complex(gram.kind):
        return split_spectrum(gram, tolerance * tolerance)
    # Q^T Q = I asks for a real Q, and a real vector sees only the real part of a Hermitian matrix.
    cdef Matrix real = new_matrix(gram.rows, gram.cols, real_kind(gram.kind), SCRATCH)
    _convert(gram, real)
    cdef int kept = split_spectrum(real, tolerance * tolerance)
    _convert(real, gram)
    return kept


cdef void _convert(Matrix source, Matrix target) noexcept nogil:
    cdef int i, j
    for j in range(source.cols):
        for i in range(source.rows):
            put(target, i, j, get(source, i, j))


cdef void share_directions(Level* level, const Group* group, Kind kind, int sides) noexcept nogil:
    """Give every rank the kept directions of the others' clusters, as scratch."""
    cdef int* kept = <int*>scratch(3 * level.count * sizeof(int))
    cdef int c, side, owner
    cdef Directions* own
    for c in range(level.count):
        own = level.clusters + c
        kept[3 * c] = kept[3 * c + 1] = kept[3 * c + 2] = 0
        if owner_of(group, c, level.count) == group.rank:
            kept[3 * c], kept[3 * c + 1], kept[3 * c + 2] = own.kept, own.kept_negative, own.postponed
    add_up_counts(group, kept, 3 * level.count)
    for c in range(level.count):
        own, owner = level.clusters + c, owner_of(group, c, level.count)
        own.kept, own.kept_negative, own.postponed = kept[3 * c], kept[3 * c + 1], kept[3 * c + 2]
        for side in range(sides):
            if owner != group.rank:
                own.z[side] = new_vectors(own.kept, level.before[c + 1] - level.before[c], kind, SCRATCH)
            post(group, owner, EVERYONE, row_block(own.z[side], 0, own.kept))
    deliver(group)
