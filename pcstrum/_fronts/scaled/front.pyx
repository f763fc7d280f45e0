"""The scaled front, which compresses its separator level by level up a binary tree of clusters.

Take one cluster, with the diagonal block D, and let "r" stand for all other rows of the front.

1. Scale (`directions.normalize`): Z0 D Z1^T = J, a diagonal of signs. The couplings become
   C = F[r, cluster] Z1^T, and the like for the rows.
2. Rotate (`directions.separate_weak`): a unitary Q that keeps J splits C Q = [C_kept C_weak], where the
   columns of C_weak are below the tolerance.
3. Drop C_weak:

       [ J_kept   0        C_kept^T ]       [ J_kept   0        C_kept^T ]
       [ 0        J_weak   C_weak^T ]   ~   [ 0        J_weak   0        ]
       [ C_kept   C_weak   F_rr     ]       [ C_kept   0        F_rr     ]

   The weak directions are now eliminated at no cost. F_rr misses C_weak J C_weak^T, of the order of the
   tolerance squared. What is left is a principal submatrix, so a definite front stays definite.

What two siblings keep is a cluster of the next level. When another level would not pay, the remaining
directions are eliminated as the pivots of a dense front are.
"""

from pcstrum._dense.entrywise cimport duplicate
from pcstrum._dense.matrix cimport SCRATCH, Matrix, row_block
from pcstrum._fronts.archive cimport Archive, make_room, require, require_shape
from pcstrum._fronts.dense.assembly cimport assemble_panel, new_panel
from pcstrum._fronts.dense.elimination cimport (Elimination, Panel, archive_elimination, checked_pivots,
                                                eliminate_backward, eliminate_forward, largest_in_border,
                                                pivoting_in_place)
from pcstrum._fronts.dense.schur cimport eliminate_and_update
from pcstrum._fronts.interface cimport FrontKind, Vectors
from pcstrum._fronts.layout cimport Factorization, pivot_count, update_count
from pcstrum._fronts.scaled.compression cimport (begin_compression, begin_level, compress_clusters, end_level,
                                                 load_panel, next_level_pays)
from pcstrum._fronts.scaled.levels cimport Compression, Directions
from pcstrum._fronts.scaled.solve cimport archive_levels, backward_clusters, forward_clusters
from pcstrum._fronts.sparse cimport gather_entries
from pcstrum._runtime.team cimport keep

cdef enum:
    MOST_LEVELS = 32    # each halves the count of clusters


cdef struct ScaledFactors:
    const Level* top            # the coarsest level, or NULL if not even one paid
    Elimination elimination     # of what that has kept


cdef class ScaledFront(FrontKind):
    cdef void factor(self, const Factorization* f, int front) noexcept nogil:
        cdef ScaledFactors* factors = <ScaledFactors*>keep(sizeof(ScaledFactors))
        cdef Compression c = begin_compression(f, front)
        while next_level_pays(&c):
            begin_level(&c)
            compress_clusters(&c, 0, c.count)
            end_level(&c, 0, c.count)
        cdef Panel panel = new_panel(f, c.size, c.update_size, f.quantizes)
        if c.level:
            load_panel(&c, panel)
        else:
            assemble_panel(f, front, 0, gather_entries(f, front), panel)
        f.fronts[front].factors, factors.top = factors, c.level
        eliminate_and_update(f, front, panel, pivoting_in_place(f.threshold_pivoting), &factors.elimination)

    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        cdef const ScaledFactors* factors = <const ScaledFactors*>f.fronts[front].factors
        eliminate_forward(&factors.elimination, x.side, _forward_levels(factors.top, x.side, x.pivot),
                          x.update)

    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        cdef const ScaledFactors* factors = <const ScaledFactors*>f.fronts[front].factors
        cdef const Level* level = factors.top
        cdef Matrix rows
        eliminate_backward(&factors.elimination, x.side, x.pivot, x.update)
        while level:
            rows = row_block(x.pivot, 0, level.before[level.count])
            backward_clusters(level, 0, level.count, x.side, duplicate(rows, SCRATCH), rows)
            level = level.finer

    cdef void archive(self, const Factorization* f, int front, Archive* a) noexcept nogil:
        make_room(a, &f.fronts[front].factors, 1, sizeof(ScaledFactors))
        cdef ScaledFactors* factors = <ScaledFactors*>f.fronts[front].factors
        archive_elimination(a, &factors.elimination, f.symmetry)
        archive_levels(a, <Level**>&factors.top, 0, 1)
        cdef int below = update_count(&f.tree, front)
        if a.loads:
            _check_levels(factors.top, checked_pivots(&factors.elimination, below, below),
                          pivot_count(&f.tree, front))

    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil:
        return largest_in_border(&(<const ScaledFactors*>f.fronts[front].factors).elimination)

    cdef list hss_blocks(self, const Factorization* f, int front):
        return level_blocks((<const ScaledFactors*>f.fronts[front].factors).top)


KIND = ScaledFront()


cdef void _check_levels(const Level* level, int kept, int pivots) noexcept nogil:
    """Loaded ones, which are to turn so many pivots into so many directions."""
    cdef const Directions* cluster
    cdef int k, side, size, depth = 0
    while level:
        depth += 1
        require(depth <= MOST_LEVELS and level.count > 0 and level.before != NULL and level.after != NULL)
        require(level.before[0] == level.after[0] == 0 and level.after[level.count] == kept)
        for k in range(level.count):
            cluster, size = level.clusters + k, level.clusters[k].z[0].rows
            require(cluster.dropped_negative <= size - cluster.kept and size <= pivots - level.before[k])
            require(level.before[k + 1] == level.before[k] + size)
            require(level.after[k + 1] == level.after[k] + cluster.kept)
            for side in range(2):
                require_shape(cluster.z[side], size, size)
        kept, level = level.before[level.count], level.finer
    require(kept == pivots)


cdef Matrix _forward_levels(const Level* level, int side, Matrix x) noexcept nogil:
    """From the finest level up to this one. Returns the rows of x for the directions that it keeps."""
    if not level:
        return x
    x = _forward_levels(level.finer, side, x)
    forward_clusters(level, 0, level.count, side, duplicate(x, SCRATCH), x)
    return row_block(x, 0, level.after[level.count])


cdef list level_blocks(const Level* level):
    """`hss_blocks` for the clusters of this level and the finer ones."""
    cdef const Level* leaves = level
    cdef int c, span
    while leaves and leaves.finer:
        leaves = leaves.finer
    blocks = []
    while level:
        span = leaves.count // level.count
        for c in range(level.count):
            blocks.append((leaves.before[c * span], leaves.before[(c + 1) * span], level.clusters[c].kept))
        level = level.finer
    return blocks
