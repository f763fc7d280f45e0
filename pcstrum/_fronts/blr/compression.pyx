"""A border B becomes T S: in each cluster, a few rows S of which the others are combinations.

The error E = B - T S harms the factors most where it meets a soft mode v of the matrix. Within a cluster, or
within the stage's pivots, such a mode is nearly a combination of the near-null vectors. So T is made to fit B
times those vectors closely, which makes E v small, and S is corrected so that v^T E = 0.
"""

from libc.math cimport sqrt
from libc.stddef cimport ptrdiff_t
from libc.string cimport memset

from pcstrum._dense.entrywise cimport copy, duplicate, scale
from pcstrum._dense.indexed cimport gather_rows
from pcstrum._dense.matrix cimport (BORROWED, KEPT, SCRATCH, col_block, cols_from, entries, new_matrix,
                                    row_block, transposed)
from pcstrum._dense.product cimport multiply_whole, product
from pcstrum._dense.quantized cimport quantize
from pcstrum._dense.skeleton cimport skeleton_of_rows
from pcstrum._fronts.blr.basis cimport new_basis
from pcstrum._fronts.blr.clusters cimport first_pivot
from pcstrum._fronts.blr.interpolation cimport Weights
from pcstrum._fronts.layout cimport Factorization, Record
from pcstrum._fronts.near_null cimport near_null_basis
from pcstrum._runtime.team cimport give_back, keep, parallel_for, scratch

cdef enum:
    COPY_COST = 20      # flops in the time that moving an entry takes

cdef double LARGEST_RANK = 0.7  # of a cluster's rows or columns; with more, T costs about what it saves
cdef double FAVOUR = 10         # by so much the near-null vectors are fitted better than the tolerance asks


cdef struct Piece:      # one cluster's part of T S
    Matrix t            # borrowed; without data for the identity
    Matrix skeleton     # borrowed, unless T is the identity
    Weights weights


cdef struct Compressing:
    const Clusters* clusters
    int first           # of the border's clusters
    int side
    Matrix border
    Matrix soft         # the near-null vectors on the stage's own pivots
    Piece* pieces
    int* order          # each cluster's rows, those of its skeleton first
    Basis* basis
    Matrix skeleton


cdef Matrix compress_border(const Clusters* clusters, int stage, int side, Matrix border, Basis* basis,
                            Interpolation* kept) noexcept nogil:
    """Returns S, which is kept unless it is to be quantized. OUT T, as `basis` and as `kept`."""
    cdef const Factorization* f = clusters.f
    cdef int k, pivot = first_pivot(clusters, stage), count = clusters.count - clusters.stage_start[stage + 1]
    cdef Compressing c
    c.clusters, c.first, c.side, c.border, c.basis = clusters, clusters.count - count, side, border, basis
    c.soft = near_null_basis(f, clusters.front, 1 - side, pivot, first_pivot(clusters, stage + 1) - pivot)
    c.pieces, c.order = <Piece*>scratch(count * sizeof(Piece)), <int*>scratch(border.rows * sizeof(int))
    parallel_for(count, _compress_cluster, &c, <double>f.leaf_size * entries(border))

    cdef int* start = <int*>scratch((count + 1) * sizeof(int))
    start[0] = 0
    for k in range(count):
        start[k + 1] = start[k] + c.pieces[k].skeleton.rows
    basis[0] = new_basis(clusters, c.first, start, f.dtype)
    c.skeleton = new_matrix(start[count], border.cols, f.dtype, SCRATCH if f.quantizes else KEPT)
    parallel_for(count, _place_piece, &c, <double>COPY_COST * entries(c.skeleton))
    kept[0] = _interpolation(&c, count)
    return c.skeleton


cdef void _compress_cluster(void* context, ptrdiff_t k) noexcept nogil:
    cdef Compressing* c = <Compressing*>context
    cdef const Factorization* f = c.clusters.f
    cdef const int* start = c.clusters.start + c.first
    cdef int size = start[k + 1] - start[k]
    cdef int* order = c.order + start[k] - start[0]
    cdef double tolerance = max(f.sampling.rtol, f.sampling.atol)
    cdef Matrix rows = row_block(c.border, start[k] - start[0], size)
    cdef Matrix soft = near_null_basis(f, c.clusters.front, c.side, start[k], size)
    cdef Matrix favoured = new_matrix(size, c.soft.cols + soft.cols, f.dtype, SCRATCH)
    multiply_whole(FAVOUR, col_block(rows, 0, c.soft.rows), c.soft, 0, col_block(favoured, 0, c.soft.cols))
    copy(soft, cols_from(favoured, c.soft.cols))
    scale(cols_from(favoured, c.soft.cols), FAVOUR * tolerance * sqrt(size))
    cdef Piece* piece = c.pieces + k
    piece.t = skeleton_of_rows(rows, favoured, tolerance, <int>(LARGEST_RANK * min(size, rows.cols)), order)
    piece.skeleton = rows
    _append_others(order, piece.t.cols if piece.t.data else 0, size)
    if not piece.t.data:
        return
    piece.t = duplicate(piece.t, BORROWED)
    piece.skeleton = _skeleton(rows, piece.t, order, soft)
    piece.weights.values = new_matrix(size - piece.t.cols, piece.t.cols, f.dtype,
                                      SCRATCH if f.quantizes else KEPT)
    gather_rows(piece.t, order + piece.t.cols, piece.weights.values)
    scale(piece.weights.values, -1)
    piece.weights.scales = quantize(&piece.weights.values) if f.quantizes else NULL


cdef void _append_others(int* order, int rank, int size) noexcept nogil:
    cdef char* taken = <char*>memset(scratch(size), 0, size)
    cdef int i
    for i in range(rank):
        taken[order[i]] = True
    for i in range(size):
        if not taken[i]:
            order[rank] = i
            rank += 1


cdef Matrix _skeleton(Matrix rows, Matrix t, const int* order, Matrix soft) noexcept nogil:
    """S = B[order] + V[order] V^T (B - T B[order]), borrowed. Since T V[order] = V, it makes V^T E = 0."""
    cdef Matrix skeleton = new_matrix(t.cols, rows.cols, t.dtype, BORROWED)
    gather_rows(rows, order, skeleton)
    if soft.cols == 0:
        return skeleton
    cdef Matrix across = new_matrix(soft.cols, soft.rows, t.dtype, SCRATCH)
    copy(transposed(soft), across)
    cdef Matrix error = product(across, rows, SCRATCH), chosen = new_matrix(t.cols, soft.cols, t.dtype,
                                                                            SCRATCH)
    multiply_whole(-1, product(across, t, SCRATCH), skeleton, 1, error)
    gather_rows(soft, order, chosen)
    multiply_whole(1, chosen, error, 1, skeleton)
    return skeleton


cdef void _place_piece(void* context, ptrdiff_t k) noexcept nogil:
    cdef Compressing* c = <Compressing*>context
    cdef const Piece* piece = c.pieces + k
    copy(piece.skeleton, row_block(c.skeleton, c.basis.start[k], piece.skeleton.rows))
    if piece.t.data:
        copy(piece.t, c.basis.blocks[k])
        give_back(piece.t.data)
        give_back(piece.skeleton.data)


cdef Interpolation _interpolation(const Compressing* c, int count) noexcept nogil:
    """Also books it in the front's record."""
    cdef const Factorization* f = c.clusters.f
    cdef Record* record = &f.records[c.clusters.front]
    cdef Interpolation kept = Interpolation(c.skeleton.rows, c.skeleton.rows,
                                            <int*>keep(c.border.rows * sizeof(int)), 0,
                                            <Weights*>keep(count * sizeof(Weights)))
    cdef int i, k, others, top = 0
    cdef Matrix t
    for k in range(count):
        t = c.basis.blocks[k]
        others = t.rows - t.cols if t.cols else 0   # a negligible cluster is left out altogether
        for i in range(t.cols):
            kept.order[c.basis.start[k] + i] = top + c.order[top + i]
        for i in range(others):
            kept.order[kept.rows + i] = top + c.order[top + t.cols + i]
        if t.data:
            record.hss_rank = max(record.hss_rank, t.cols)
        if others:
            kept.weights[kept.count] = Weights(c.pieces[k].weights.values, c.pieces[k].weights.scales,
                                               c.basis.start[k], kept.rows)
            kept.count, kept.rows = kept.count + 1, kept.rows + others
            record.entries += others * t.cols
            record.quantized_entries += others * t.cols * f.quantizes
        top += t.rows
    return kept
