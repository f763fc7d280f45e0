"""The panel of a block low-rank stage, compressed where its tiles lie and then sent to the stage's owner.

A letter has the pivot block if its sender does. For each cluster in its other tiles there follow the rank,
the order of the rows, T unless that is the identity, and the skeleton.
"""

from libc.string cimport memcpy

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.matrix cimport SCRATCH, new_matrix, transposed, view
from pcstrum._distributed.fronts.tiles cimport (PANEL_TILES, Tile, block_size, label_of, panel_length,
                                                panel_tile, tile_owner)
from pcstrum._distributed.letters cimport new_letter, payload, release_letter
from pcstrum._distributed.messages cimport byte_count
from pcstrum._fronts.blr.clusters cimport cluster_at
from pcstrum._fronts.blr.compression cimport compress_pieces, cut_pieces, free_pieces
from pcstrum._runtime.platform cimport aligned
from pcstrum._runtime.team cimport release_scratch, scratch, scratch_mark

cdef enum:
    ALIGNMENT = 16  # of the widest scalar


cdef Letter* compress_tiles(const Tiles* t, int stage) noexcept nogil:
    """This process's, which are freed."""
    cdef void* mark = scratch_mark()
    cdef Piece* pieces = <Piece*>scratch(2 * t.clusters.count * sizeof(Piece))
    cdef Matrix rows, pivot = view(NULL, 0, 0, t.s.f.dtype)
    cdef int k, count = 0, below = 0
    cdef Tile tile
    for k in range(t.panel_start[stage], t.panel_start[stage + 1]):
        tile = t.own[k]
        if tile.row == tile.col:
            pivot = tile.values
        elif tile.row > tile.col:
            count = below = count + cut_pieces(t.clusters, t.start[tile.row], tile.values, pieces + count)
        else:
            rows = new_matrix(tile.values.cols, tile.values.rows, pivot.dtype, SCRATCH)
            copy(transposed(tile.values), rows)
            count += cut_pieces(t.clusters, t.start[tile.col], rows, pieces + count)
    compress_pieces(t.clusters, stage, 0, pieces, below)
    if count > below:
        compress_pieces(t.clusters, stage, 1, pieces + below, count - below)
    cdef Letter* letter = _write(t, stage, pivot, pieces, count)
    free_pieces(pieces, count)
    release_letter(t.letters[stage])
    release_scratch(mark)
    return letter


cdef Letter* _write(const Tiles* t, int stage, Matrix pivot, const Piece* pieces, int count) noexcept nogil:
    cdef size_t size = aligned(byte_count(pivot), ALIGNMENT)
    cdef int k, rank
    cdef Piece written
    for k in range(count):
        size += _lay_out(t, stage, pieces[k].cluster, pieces[k].skeleton.rows, NULL, &written)
    cdef Letter* letter = new_letter(label_of(stage, PANEL_TILES), size)
    cdef char* place = payload(letter) + aligned(byte_count(pivot), ALIGNMENT)
    copy(pivot, view(payload(letter), pivot.rows, pivot.cols, pivot.dtype))
    for k in range(count):
        (<int*>place)[0] = rank = pieces[k].skeleton.rows
        place += _lay_out(t, stage, pieces[k].cluster, rank, place, &written)
        memcpy(written.order, pieces[k].order, written.t.rows * sizeof(int))
        copy(pieces[k].skeleton, written.skeleton)
        if written.t.data:
            copy(pieces[k].t, written.t)
    return letter


cdef Matrix read_pieces(const Tiles* t, int stage, char** places, Piece* pieces) noexcept nogil:
    """From each process's payload. OUT the `pieces` of side 0, then of side 1. Returns the pivot block."""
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
            place[0] += _lay_out(t, stage, cluster, (<int*>place[0])[0], place[0], pieces)
            pieces += 1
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
