"""The shared block low-rank front. Its panels and its terms travel compressed."""

from libc.string cimport memcpy

from pcstrum._dense.entrywise cimport copy, duplicate, set_zero
from pcstrum._dense.matrix cimport (BORROWED, SCRATCH, Matrix, new_matrix, pieces, row_block, rows_from,
                                    transposed, view)
from pcstrum._distributed.fronts.delays cimport (archive_intakes, place_arrivals, spread_from_stage,
                                                 sum_for_stage)
from pcstrum._distributed.fronts.pipeline cimport Delivery, Eliminated, Eliminator, eliminate_tiles
from pcstrum._distributed.fronts.redistribution cimport Children, take_children
from pcstrum._distributed.fronts.sharing cimport Intake, SharedFrontKind, Sharing
from pcstrum._distributed.fronts.tiles cimport (PANEL_TILES, Tile, Tiles, assemble_front, block_size,
                                                label_of, new_tiles, panel_length, panel_tile, read_panel,
                                                tile_edge, tile_owner)
from pcstrum._distributed.messages cimport Group, byte_count, promise_sums
from pcstrum._distributed.packets cimport Packet, new_packet, payload, release_packet
from pcstrum._fronts.archive cimport Archive
from pcstrum._fronts.blr.clusters cimport STAGE_PIVOTS, Clusters, cluster_at, cluster_rows
from pcstrum._fronts.blr.compression cimport Piece, compress_pieces, cut_pieces, free_pieces, join_pieces
from pcstrum._fronts.blr.product cimport Term
from pcstrum._fronts.blr.stages cimport (CompressedStage, archive_stages, compressed_backward,
                                         compressed_forward, eliminate_skeletons, eliminate_stage,
                                         front_vectors, new_stage_panel, new_stages)
from pcstrum._fronts.dense.elimination cimport Panel, delayed_count, largest_in_border
from pcstrum._fronts.dense.schur cimport quantize_elimination
from pcstrum._fronts.dense.stage cimport own_part
from pcstrum._fronts.interface cimport Vectors
from pcstrum._fronts.layout cimport Factorization, pivot_count, side_count
from pcstrum._runtime.platform cimport aligned
from pcstrum._runtime.team cimport release_scratch, scratch, scratch_mark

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


# The panel of a block low-rank stage, compressed where its tiles lie and then sent to the stage's owner.
#
# A packet has the pivot block if its sender does. For each cluster in its other tiles there follow the rank,
# the order of the rows, T unless that is the identity, and the skeleton.

cdef enum:
    ALIGNMENT = 16  # of the widest scalar


cdef Packet* compress_tiles(const Tiles* t, int stage) noexcept nogil:
    """This process's, which are freed."""
    cdef void* mark = scratch_mark()
    cdef Piece* parts = <Piece*>scratch(2 * t.clusters.count * sizeof(Piece))
    cdef Matrix rows, pivot = view(NULL, 0, 0, t.s.f.dtype)
    cdef int k, count = 0, below = 0
    cdef Tile tile
    for k in range(t.panel_start[stage], t.panel_start[stage + 1]):
        tile = t.own[k]
        if tile.row == tile.col:
            pivot = tile.values
        elif tile.row > tile.col:
            count = below = count + cut_pieces(t.clusters, t.start[tile.row], tile.values, parts + count)
        else:
            rows = new_matrix(tile.values.cols, tile.values.rows, pivot.dtype, SCRATCH)
            copy(transposed(tile.values), rows)
            count += cut_pieces(t.clusters, t.start[tile.col], rows, parts + count)
    compress_pieces(t.clusters, stage, 0, parts, below)
    if count > below:
        compress_pieces(t.clusters, stage, 1, parts + below, count - below)
    cdef Packet* packet = _write(t, stage, pivot, parts, count)
    free_pieces(parts, count)
    release_packet(t.packets[stage])
    release_scratch(mark)
    return packet


cdef Packet* _write(const Tiles* t, int stage, Matrix pivot, const Piece* parts, int count) noexcept nogil:
    cdef size_t size = aligned(byte_count(pivot), ALIGNMENT)
    cdef int k, rank
    cdef Piece written
    for k in range(count):
        size += _lay_out(t, stage, parts[k].cluster, parts[k].skeleton.rows, NULL, &written)
    cdef Packet* packet = new_packet(label_of(stage, PANEL_TILES), size)
    cdef char* place = payload(packet) + aligned(byte_count(pivot), ALIGNMENT)
    copy(pivot, view(payload(packet), pivot.rows, pivot.cols, pivot.dtype))
    for k in range(count):
        (<int*>place)[0] = rank = parts[k].skeleton.rows
        place += _lay_out(t, stage, parts[k].cluster, rank, place, &written)
        memcpy(written.order, parts[k].order, written.t.rows * sizeof(int))
        copy(parts[k].skeleton, written.skeleton)
        if written.t.data:
            copy(parts[k].t, written.t)
    return packet


cdef Matrix read_pieces(const Tiles* t, int stage, char** places, Piece* parts) noexcept nogil:
    """From each process's payload. OUT the `parts` of side 0, then of side 1. Returns the pivot block."""
    cdef Matrix pivot = panel_tile(t, stage, 0).values
    cdef char** place = places + tile_owner(t, stage, stage)
    cdef int index, cluster, block
    cdef Tile tile
    pivot.data = place[0]
    place[0] += aligned(byte_count(pivot), ALIGNMENT)
    for index in range(1, panel_length(t, stage)):
        tile = panel_tile(t, stage, index)
        block, place = max(tile.row, tile.col), places + tile_owner(t, tile.row, tile.col)
        for cluster in range(cluster_at(t.clusters, t.start[block]),
                             cluster_at(t.clusters, t.start[block + 1])):
            place[0] += _lay_out(t, stage, cluster, (<int*>place[0])[0], place[0], parts)
            parts += 1
    return pivot


cdef size_t _lay_out(const Tiles* t, int stage, int cluster, int rank, char* place,
                     Piece* piece) noexcept nogil:
    """OUT `piece`, which lies at this place unless that is NULL. Returns its bytes."""
    cdef int rows = t.clusters.start[cluster + 1] - t.clusters.start[cluster]
    piece[0] = Piece(cluster, view(NULL, rows, rank, t.s.f.dtype),
                     view(NULL, rank, block_size(t, stage), t.s.f.dtype), NULL)
    cdef size_t of_t = aligned((1 + rows) * sizeof(int), ALIGNMENT)
    cdef size_t of_skeleton = of_t + (byte_count(piece.t) if rank < rows else 0)
    if place:
        piece.order, piece.skeleton.data = <int*>place + 1, place + of_skeleton
        piece.t.data = place + of_t if rank < rows else NULL
    return aligned(of_skeleton + byte_count(piece.skeleton), ALIGNMENT)
