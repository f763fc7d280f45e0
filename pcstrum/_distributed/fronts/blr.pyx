"""The shared block low-rank front. Its panels and its terms travel compressed."""

from pcstrum._dense.entrywise cimport copy, duplicate, set_zero
from pcstrum._dense.matrix cimport BORROWED, Matrix, pieces, row_block, rows_from
from pcstrum._distributed.fronts.delays cimport place_arrivals
from pcstrum._distributed.fronts.intake cimport archive_intakes, spread_from_stage, sum_for_stage
from pcstrum._distributed.fronts.pieces cimport compress_tiles, read_pieces
from pcstrum._distributed.fronts.pipeline cimport Delivery, Eliminated, Eliminator, eliminate_tiles
from pcstrum._distributed.fronts.redistribution cimport Children, take_children
from pcstrum._distributed.fronts.sharing cimport Intake, SharedFrontKind, Sharing
from pcstrum._distributed.fronts.tiles cimport Tiles, assemble_front, new_tiles, read_panel, tile_edge
from pcstrum._distributed.messages cimport Group, promise_sums
from pcstrum._fronts.archive cimport Archive
from pcstrum._fronts.blr.clusters cimport STAGE_PIVOTS, Clusters, cluster_rows
from pcstrum._fronts.blr.compression cimport Piece, join_pieces
from pcstrum._fronts.blr.product cimport Term
from pcstrum._fronts.blr.stages cimport (CompressedStage, archive_stages, compressed_backward,
                                         compressed_forward, eliminate_skeletons, eliminate_stage,
                                         front_vectors, new_stage_panel, new_stages)
from pcstrum._fronts.dense.elimination cimport Panel, delayed_count, largest_in_border
from pcstrum._fronts.dense.schur cimport quantize_elimination
from pcstrum._fronts.dense.stage cimport own_part
from pcstrum._fronts.interface cimport Vectors
from pcstrum._fronts.layout cimport Factorization, pivot_count, side_count
from pcstrum._runtime.team cimport scratch

cdef enum:
    NARROWEST = 128         # bound on a stage or a tile; narrower ones hardly compress
    STAGES_PER_PROCESS = 2  # so that the factors and the shrinking work stay balanced


cdef class SharedBlockLowRankFront(SharedFrontKind):
    def __init__(self):
        self.delays_pivots = True

    cdef void factor(self, const Factorization* f, int front) noexcept nogil:
        cdef Children children = take_children(self.sharing, front)
        cdef Clusters clusters = cluster_rows(f, front, _stage_pivots(self.sharing, front),
                                              tile_edge(self.sharing, front, NARROWEST))
        cdef Tiles tiles = new_tiles(self.sharing, &clusters)
        assemble_front(&tiles, &children)
        eliminate_tiles(&tiles, &children, Eliminator(new_stages(&clusters), compress_tiles, _eliminate))

    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        """x1 and x2 are this process's terms of a sum. A stage's rows of x1 end up with its owner."""
        cdef const Group* group = &self.sharing.group
        cdef const CompressedStage* last = <const CompressedStage*>f.fronts[front].factors
        cdef const CompressedStage* s = last - last.number
        cdef const Intake* intakes = self.sharing.intakes[front]
        cdef Matrix sums = front_vectors(x)
        _promise_stages(self.sharing, front, False, sums)
        while s <= last:
            sum_for_stage(group, intakes + s.number, row_block(sums, s.first, s.pivots), x.whole)
            if _is_own(s):
                compressed_forward(s, x, sums)
            s += 1
        copy(rows_from(sums, x.pivot.rows), x.update)

    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        """Every process has x2, and gets x1."""
        cdef const Group* group = &self.sharing.group
        cdef const CompressedStage* last = <const CompressedStage*>f.fronts[front].factors
        cdef const CompressedStage* s
        cdef const Intake* intakes = self.sharing.intakes[front]
        cdef Matrix known = front_vectors(x)
        cdef int k
        _promise_stages(self.sharing, front, True, known)
        for k in range(last.number + 1):
            s = last - k
            if _is_own(s):
                compressed_backward(s, x, known)
            else:
                set_zero(row_block(known, s.first, s.pivots))
            spread_from_stage(group, intakes + s.number, row_block(known, s.first, s.pivots), x.whole)
        copy(row_block(known, 0, x.pivot.rows), x.pivot)

    cdef void archive(self, const Factorization* f, int front, Archive* a) noexcept nogil:
        archive_stages(a, f, front)
        archive_intakes(a, self.sharing, front, (<const CompressedStage*>f.fronts[front].factors).number + 1)

    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil:
        """The stages of other processes have empty borders here."""
        cdef const CompressedStage* last = <const CompressedStage*>f.fronts[front].factors
        cdef double largest = 0
        cdef int k
        for k in range(last.number + 1):
            largest = max(largest, largest_in_border(&(last - k).stage.elimination))
        return largest


cdef int _stage_pivots(const Sharing* s, int front) noexcept nogil:
    cdef int pivots = pivot_count(&s.f.tree, front)
    return min(max(pieces(pivots, STAGES_PER_PROCESS * s.group.size), NARROWEST), STAGE_PIVOTS)


cdef inline bint _is_own(const CompressedStage* s) noexcept nogil:
    """Saved factors do not say how the stages were dealt out, so a solve asks no more than this."""
    return s.stage.elimination.border[0].cols + delayed_count(&s.stage.elimination) > 0


cdef void _promise_stages(const Sharing* s, int front, bint backward, Matrix vectors) noexcept nogil:
    cdef const CompressedStage* last = <const CompressedStage*>s.f.fronts[front].factors
    cdef int k, count = last.number + 1
    cdef int* rows = <int*>scratch(count * sizeof(int))
    for k in range(count):
        rows[last.number - k if backward else k] = last[k - last.number].pivots + s.intakes[front][k].count
    promise_sums(&s.group, rows, count, vectors)


cdef Eliminated _eliminate(const Tiles* t, void* stages, Delivery delivery) noexcept nogil:
    cdef CompressedStage* s = <CompressedStage*>stages + delivery.stage
    cdef Term term
    if delivery.delayed.count:
        term = _eliminate_whole(t, s, delivery)
    else:
        term = _eliminate_pieces(t, s, delivery)
    if t.s.f.quantizes:     # the term keeps the exact skeletons
        quantize_elimination(t.s.f, t.clusters.front, &s.stage.elimination)
    return Eliminated(&s.stage, term)


cdef Term _eliminate_whole(const Tiles* t, CompressedStage* s, Delivery delivery) noexcept nogil:
    """The owner compresses the tiles, together with the delayed columns."""
    cdef Panel panel = new_stage_panel(t.clusters, s, delivery.delayed.count)
    read_panel(t, s.number, delivery.payloads, own_part(panel, s.pivots))
    place_arrivals(t, s.number, delivery.delayed, &s.stage, panel)
    return eliminate_stage(t.clusters, s, panel, delivery.pivoting)


cdef Term _eliminate_pieces(const Tiles* t, CompressedStage* s, Delivery delivery) noexcept nogil:
    cdef int side, count = t.clusters.count - t.clusters.stage_start[s.number + 1]
    cdef Piece* parts = <Piece*>scratch(side_count(t.s.f) * count * sizeof(Piece))
    cdef Matrix pivot = duplicate(read_pieces(t, s.number, delivery.payloads, parts), BORROWED)
    cdef Term term
    for side in range(side_count(t.s.f)):
        term.skeleton[side] = join_pieces(t.clusters, s.number, s.pivots, parts + side * count,
                                          &term.basis[side], &s.interpolation[side])
    return eliminate_skeletons(t.clusters, s, pivot, term, delivery.pivoting)
