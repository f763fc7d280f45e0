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
                                    row_block, transposed, view)
from pcstrum._dense.product cimport multiply_whole, product
from pcstrum._dense.quantized cimport quantize
from pcstrum._dense.skeleton cimport skeleton_of_rows
from pcstrum._fronts.blr.product cimport new_basis
from pcstrum._fronts.blr.clusters cimport cluster_at, first_pivot, row_count
from pcstrum._fronts.blr.interpolation cimport Weights
from pcstrum._fronts.layout cimport Factorization, Record
from pcstrum._fronts.near_null cimport near_null_basis
from pcstrum._runtime.team cimport give_back, keep, parallel_for, scratch

from pcstrum._policy import thresholds

cdef enum:
    COPY_COST = 20      # flops in the time that moving an entry takes

cdef double LARGEST_RANK = thresholds.LARGEST_RANK
cdef double NEAR_NULL_WEIGHT = thresholds.NEAR_NULL_WEIGHT


cdef struct Compressing:
    const Clusters* clusters
    int side
    Matrix soft         # the near-null vectors on the stage's own pivots
    Piece* pieces


cdef struct Joining:
    const Clusters* clusters
    const Piece* pieces
    Weights* weights
    Basis* basis
    Matrix skeleton


cdef int cut_pieces(const Clusters* clusters, int row, Matrix rows, Piece* pieces) noexcept nogil:
    """OUT `pieces` of a border's rows from this one of the front on, with scratch. Returns their count."""
    cdef int k, first = cluster_at(clusters, row), count = cluster_at(clusters, row + rows.rows) - first
    cdef const int* start = clusters.start + first
    cdef int* order = <int*>scratch(rows.rows * sizeof(int))
    for k in range(count):
        pieces[k] = Piece(first + k, view(NULL, 0, 0, rows.dtype),
                          row_block(rows, start[k] - row, start[k + 1] - start[k]), order + start[k] - row)
    return count


cdef void compress_pieces(const Clusters* clusters, int stage, int side, Piece* pieces,
                          int count) noexcept nogil:
    """Those that gain by it get a borrowed T and skeleton, until `free_pieces`."""
    cdef const Factorization* f = clusters.f
    cdef int k, pivot = first_pivot(clusters, stage), pivots = first_pivot(clusters, stage + 1) - pivot
    cdef Compressing c = Compressing(clusters, side,
                                     near_null_basis(f, clusters.front, 1 - side, pivot, pivots), pieces)
    cdef double cost = 0
    for k in range(count):
        cost += <double>f.leaf_size * entries(pieces[k].skeleton)
    parallel_for(count, _compress_piece, &c, cost)


cdef void free_pieces(const Piece* pieces, int count) noexcept nogil:
    cdef int k
    for k in range(count):
        if pieces[k].t.data:
            give_back(pieces[k].t.data)
            give_back(pieces[k].skeleton.data)


cdef void _compress_piece(void* context, ptrdiff_t k) noexcept nogil:
    cdef Compressing* c = <Compressing*>context
    cdef const Factorization* f = c.clusters.f
    cdef Piece* piece = c.pieces + k
    cdef Matrix rows = piece.skeleton
    cdef int size = rows.rows
    cdef double tolerance = max(f.sampling.rtol, f.sampling.atol)
    cdef Matrix soft = near_null_basis(f, c.clusters.front, c.side, c.clusters.start[piece.cluster], size)
    cdef Matrix favoured = new_matrix(size, c.soft.cols + soft.cols, f.dtype, SCRATCH)
    multiply_whole(NEAR_NULL_WEIGHT, col_block(rows, 0, c.soft.rows), c.soft, 0,
                   col_block(favoured, 0, c.soft.cols))
    copy(soft, cols_from(favoured, c.soft.cols))
    scale(cols_from(favoured, c.soft.cols), NEAR_NULL_WEIGHT * tolerance * sqrt(size))
    cdef Matrix t = skeleton_of_rows(rows, favoured, tolerance, <int>(LARGEST_RANK * min(size, rows.cols)),
                                     piece.order)
    _append_others(piece.order, t.cols if t.data else 0, size)
    if t.data:
        piece.t = duplicate(t, BORROWED)
        piece.skeleton = _skeleton(rows, piece.t, piece.order, soft)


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


cdef Matrix join_pieces(const Clusters* clusters, int stage, int cols, const Piece* pieces, Basis* basis,
                        Interpolation* kept) noexcept nogil:
    """Those of a whole border. Returns S, kept unless it is to be quantized. OUT T, as `basis` and `kept`."""
    cdef const Factorization* f = clusters.f
    cdef int k, first = clusters.stage_start[stage + 1], count = clusters.count - first
    cdef int* start = <int*>scratch((count + 1) * sizeof(int))
    start[0] = 0
    for k in range(count):
        start[k + 1] = start[k] + pieces[k].skeleton.rows
    basis[0] = new_basis(clusters, first, start, f.dtype)
    cdef Joining j = Joining(clusters, pieces, <Weights*>keep(count * sizeof(Weights)), basis,
                             new_matrix(start[count], cols, f.dtype, SCRATCH if f.quantizes else KEPT))
    parallel_for(count, _place_piece, &j, <double>COPY_COST * (entries(j.skeleton) + entries(basis.values)))
    kept[0] = _interpolation(&j, count)
    return j.skeleton


cdef void _place_piece(void* context, ptrdiff_t k) noexcept nogil:
    cdef Joining* j = <Joining*>context
    cdef const Piece* piece = j.pieces + k
    cdef Matrix t = piece.t
    cdef bint quantizes = j.clusters.f.quantizes
    copy(piece.skeleton, row_block(j.skeleton, j.basis.start[k], piece.skeleton.rows))
    if not t.data:
        return
    copy(t, j.basis.blocks[k])
    cdef Weights* weights = j.weights + k
    weights.values = new_matrix(t.rows - t.cols, t.cols, t.dtype, SCRATCH if quantizes else KEPT)
    gather_rows(t, piece.order + t.cols, weights.values)
    scale(weights.values, -1)
    weights.scales = quantize(&weights.values) if quantizes else NULL


cdef Interpolation _interpolation(const Joining* j, int count) noexcept nogil:
    """Also books it in the front's record."""
    cdef const Factorization* f = j.clusters.f
    cdef Record* record = &f.records[j.clusters.front]
    cdef int i, k, others, top = 0, rows = row_count(j.clusters) - j.clusters.start[j.basis.first]
    cdef Interpolation kept = Interpolation(j.skeleton.rows, j.skeleton.rows, <int*>keep(rows * sizeof(int)),
                                            0, j.weights)
    cdef Matrix t
    for k in range(count):
        t = j.basis.blocks[k]
        others = t.rows - t.cols if t.cols else 0   # a negligible cluster is left out altogether
        for i in range(t.cols):
            kept.order[j.basis.start[k] + i] = top + j.pieces[k].order[i]
        for i in range(others):
            kept.order[kept.rows + i] = top + j.pieces[k].order[t.cols + i]
        if t.data:
            record.hss_rank = max(record.hss_rank, t.cols)
        if others:
            kept.weights[kept.count] = Weights(j.weights[k].values, j.weights[k].scales, j.basis.start[k],
                                               kept.rows)
            kept.count, kept.rows = kept.count + 1, kept.rows + others
            record.entries += others * t.cols
            record.quantized_entries += others * t.cols * f.quantizes
        top += t.rows
    return kept
