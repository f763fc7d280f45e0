"""One level of a scaled front in a solve.

With Z0 F Z1^T ~ diag(F_kept, J_weak), the inverse is Z1^T diag(F_kept^-1, J_weak) Z0. The vectors come in
two orders: by cluster, and by fate, where all kept directions lead and the dropped ones, solved, follow.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport scale
from pcstrum._dense.matrix cimport pieces, row_block, rows_from, transposed
from pcstrum._dense.product cimport STREAM_COST, multiply
from pcstrum._fronts.archive cimport archive_array, archive_flag, archive_matrix, archive_number, make_room
from pcstrum._fronts.scaled.levels cimport Directions
from pcstrum._runtime.platform cimport Body
from pcstrum._runtime.team cimport parallel_for


cdef struct LevelSolve:
    const Level* level
    int first
    int side            # of the Z that is applied
    Matrix by_cluster
    Matrix by_fate


cdef struct ClusterRows:    # one cluster's part of a LevelSolve
    Matrix z
    Matrix whole
    Matrix kept
    Matrix dropped
    int negative


cdef void forward_clusters(const Level* level, int first, int count, int side, Matrix by_cluster,
                           Matrix by_fate) noexcept nogil:
    """OUT by_fate = diag(I, J_weak) Z0 by_cluster, for `count` clusters; Z1 on side 1."""
    _visit(LevelSolve(level, first, side, by_cluster, by_fate), count, _forward_cluster)


cdef void backward_clusters(const Level* level, int first, int count, int side, Matrix by_fate,
                            Matrix by_cluster) noexcept nogil:
    """OUT by_cluster = Z1^T by_fate, for `count` clusters; Z0 on side 1."""
    _visit(LevelSolve(level, first, 1 - side, by_cluster, by_fate), count, _backward_cluster)


cdef void _visit(LevelSolve solve, int count, Body body) noexcept nogil:
    cdef double size = solve.by_fate.rows
    parallel_for(count, body, &solve, STREAM_COST * size * size / solve.level.count)


cdef ClusterRows _rows(const LevelSolve* solve, int index) noexcept nogil:
    cdef const Level* level = solve.level
    cdef int k = solve.first + index, kept = level.clusters[k].kept
    cdef int dropped_before = level.before[k] - level.after[k]
    cdef Matrix z = level.clusters[k].z[solve.side]
    return ClusterRows(z, row_block(solve.by_cluster, level.before[k], z.rows),
                       row_block(solve.by_fate, level.after[k], kept),
                       row_block(solve.by_fate, level.after[level.count] + dropped_before, z.rows - kept),
                       level.clusters[k].dropped_negative)


cdef void _forward_cluster(void* context, ptrdiff_t index) noexcept nogil:
    cdef ClusterRows x = _rows(<LevelSolve*>context, index)
    multiply(1, row_block(x.z, 0, x.kept.rows), x.whole, 0, x.kept)
    multiply(1, rows_from(x.z, x.kept.rows), x.whole, 0, x.dropped)
    scale(rows_from(x.dropped, x.dropped.rows - x.negative), -1)


cdef void _backward_cluster(void* context, ptrdiff_t index) noexcept nogil:
    cdef ClusterRows x = _rows(<LevelSolve*>context, index)
    multiply(1, transposed(row_block(x.z, 0, x.kept.rows)), x.kept, 0, x.whole)
    multiply(1, transposed(rows_from(x.z, x.kept.rows)), x.dropped, 1, x.whole)


cdef void archive_levels(Archive* a, Level** top, int part, int parts) noexcept nogil:
    """Each level's clusters are divided into so many even runs, and only those of one `part` are there."""
    while archive_flag(a, top[0] != NULL):
        make_room(a, top, 1, sizeof(Level))
        _archive_level(a, top[0], part, parts)
        top = &top[0].finer


cdef void _archive_level(Archive* a, Level* level, int part, int parts) noexcept nogil:
    cdef Directions* cluster
    cdef int k
    archive_number(a, &level.count)
    archive_array(a, &level.before, <size_t>level.count + 1, sizeof(int))
    archive_array(a, &level.after, <size_t>level.count + 1, sizeof(int))
    make_room(a, &level.clusters, level.count, sizeof(Directions))
    for k in range(pieces(part * level.count, parts), pieces((part + 1) * level.count, parts)):
        cluster = level.clusters + k
        archive_number(a, &cluster.kept)
        archive_number(a, &cluster.dropped_negative)
        archive_matrix(a, &cluster.z[0])
        if archive_flag(a, not a.loads and cluster.z[1].data != cluster.z[0].data):
            archive_matrix(a, &cluster.z[1])
        else:
            cluster.z[1] = cluster.z[0]
