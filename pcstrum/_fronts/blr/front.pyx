"""The block low-rank front, which compresses its borders before it eliminates them.

The pivots are taken in stages of some hundreds. A stage's border B has all later rows of the front, cut into
clusters. A cluster that is far from the stage's pivots in the mesh is coupled to them smoothly, so a few of
its rows, the skeleton, span the others: B ~ T S, with one diagonal block of T for each cluster. Then

    L21 = T (S U11^-1),     L21 U12 = T (S U11^-1 L11^-1 S'^T) T'^T,

where the primes are those of the other border. So the stage is a dense elimination on the skeletons alone.
The factors are exact for a front whose borders differ by at most the tolerance in each row of each stage.
"""

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.matrix cimport Matrix, rows_from
from pcstrum._fronts.archive cimport Archive, require
from pcstrum._fronts.blr.clusters cimport STAGE_PIVOTS, TILE, Clusters, cluster_rows
from pcstrum._fronts.blr.interpolation cimport check_interpolation
from pcstrum._fronts.blr.product cimport TERM_DEPTH, Term, Terms, set_update_tile, subtract_from_panel
from pcstrum._fronts.blr.stages cimport (CompressedStage, archive_stages, compressed_backward,
                                         compressed_forward, eliminate_stage, front_vectors, new_stage_panel,
                                         new_stages)
from pcstrum._fronts.dense.assembly cimport assemble_panel
from pcstrum._fronts.dense.elimination cimport Panel, delayed_count, largest_in_border
from pcstrum._fronts.dense.schur cimport form_update, free_children, quantize_elimination
from pcstrum._fronts.dense.stage cimport (check_stage, delayed_by_children, own_part, receive_from_children,
                                          receive_from_stage, stage_pivoting)
from pcstrum._fronts.interface cimport FrontKind, Vectors
from pcstrum._fronts.layout cimport Factorization, pivot_count, update_count
from pcstrum._fronts.sparse cimport Entries, gather_entries
from pcstrum._runtime.team cimport scratch


cdef class BlockLowRankFront(FrontKind):
    def __init__(self):
        self.delays_pivots = True

    cdef void factor(self, const Factorization* f, int front) noexcept nogil:
        cdef Entries sparse = gather_entries(f, front)
        cdef Clusters clusters = cluster_rows(f, front, STAGE_PIVOTS, TILE)
        cdef CompressedStage* stages = new_stages(&clusters)
        cdef Terms terms = Terms(&clusters, <Term*>scratch(clusters.stages * sizeof(Term)), 0)
        cdef int k
        for k in range(clusters.stages):
            terms.list[k] = eliminate_stage(&clusters, stages + k, _form_panel(&terms, stages + k, sparse),
                                            stage_pivoting(f, front, k == clusters.stages - 1))
            terms.count += 1
        form_update(f, front, set_update_tile, &terms, clusters.edge, TERM_DEPTH * clusters.stages)
        for k in range(clusters.stages if f.quantizes else 0):
            quantize_elimination(f, front, &stages[k].stage.elimination)

    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        cdef const CompressedStage* last = <const CompressedStage*>f.fronts[front].factors
        cdef Matrix sums = front_vectors(x)
        cdef int k
        for k in range(last.number, -1, -1):
            compressed_forward(last - k, x, sums)
        copy(rows_from(sums, x.pivot.rows), x.update)

    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        cdef const CompressedStage* last = <const CompressedStage*>f.fronts[front].factors
        cdef Matrix known = front_vectors(x)
        cdef int k
        for k in range(last.number + 1):
            compressed_backward(last - k, x, known)

    cdef void archive(self, const Factorization* f, int front, Archive* a) noexcept nogil:
        archive_stages(a, f, front)
        if a.loads:
            _check_stages(f, front)

    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil:
        """Of the last stage, since the others can delay their pivots."""
        return largest_in_border(&(<const CompressedStage*>f.fronts[front].factors).stage.elimination)


KIND = BlockLowRankFront()


cdef Panel _form_panel(const Terms* earlier, CompressedStage* s, Entries sparse) noexcept nogil:
    """Assembled, less the terms of the earlier stages, and with the pivots that were delayed to it."""
    cdef const Factorization* f = earlier.clusters.f
    cdef int front = earlier.clusters.front
    cdef int received = delayed_count(&(s - 1).stage.elimination) if s.number else delayed_by_children(f,
                                                                                                       front)
    cdef Panel panel = new_stage_panel(earlier.clusters, s, received)
    assemble_panel(f, front, s.first, sparse, own_part(panel, s.pivots))
    free_children(f, front, s.first + s.pivots)
    if s.number:
        subtract_from_panel(earlier, s.number, own_part(panel, s.pivots))
        receive_from_stage(f, &(s - 1).stage, &s.stage, s.pivots, panel)
    else:
        receive_from_children(f, front, &s.stage, s.pivots, panel)
    return panel


cdef void _check_stages(const Factorization* f, int front) noexcept nogil:
    cdef const CompressedStage* last = <const CompressedStage*>f.fronts[front].factors
    cdef const CompressedStage* s
    cdef int k, side, left = pivot_count(&f.tree, front)
    for k in range(last.number, -1, -1):
        s = last - k
        left -= s.pivots
        require(left >= 0)
        check_stage(f, &s.stage, s.pivots, s.interpolation[0].rank, s.interpolation[1].rank)
        for side in range(2):
            check_interpolation(&s.interpolation[side], left + update_count(&f.tree, front))
    require(left == 0)
