"""The exact elimination in a shared front. Its stages are panels of one width."""

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.matrix cimport GENERAL, block, pieces, row_block, transposed
from pcstrum._distributed.fronts.pipeline cimport Eliminator, eliminate_tiles
from pcstrum._distributed.fronts.sharing cimport holding_group
from pcstrum._distributed.fronts.tiles cimport (Tile, block_size, new_tiles, own_tile, panel_length,
                                                panel_tile, tile_edge, tile_owner)
from pcstrum._distributed.messages cimport byte_count, transfer
from pcstrum._fronts.archive cimport archive_number, make_room
from pcstrum._fronts.blr.basis cimport new_basis
from pcstrum._fronts.blr.clusters cimport Clusters
from pcstrum._fronts.blr.product cimport Term
from pcstrum._fronts.dense.assembly cimport new_panel
from pcstrum._fronts.dense.elimination cimport (Panel, archive_elimination, eliminate, largest_in_border,
                                                pivoting_in_place)
from pcstrum._fronts.dense.schur cimport equal_tiles, record_elimination
from pcstrum._fronts.layout cimport Factorization, update_count
from pcstrum._runtime.team cimport keep, scratch

cdef enum:
    NARROWEST = 32      # panel: narrower products run slowly
    WIDEST = 256        # one process eliminates it, and the next panel waits for that
    NARROWEST_TILE = 64
    PANELS_PER_PROCESS = 4  # so that the factors and the shrinking work stay balanced


cdef inline int _width(int size, int processes) noexcept nogil:
    return min(max(pieces(size, PANELS_PER_PROCESS * processes * 16) * 16, NARROWEST), WIDEST)


cdef Tiles new_panels(const Sharing* s, int front, int size, Panels* panels) noexcept nogil:
    """OUT `panels`, for `size` pivots. Returns the front's tiles, as yet without values."""
    cdef int width = max(size, 1) if s.whole_pivot_blocks else _width(size, s.group.size)
    panels[0] = Panels(size, width, pieces(size, width), 0,
                       <Elimination*>keep(pieces(size, width) * sizeof(Elimination)))
    cdef Tiles t = new_tiles(s, _block_clusters(s, front, panels))
    panels.first_owner = t.grid.first
    return t


cdef const Clusters* _block_clusters(const Sharing* s, int front, const Panels* panels) noexcept nogil:
    """One for each block, as scratch."""
    cdef int k, size = update_count(&s.f.tree, front)
    cdef int edge = equal_tiles(size, tile_edge(s, front, NARROWEST_TILE))
    cdef int count = panels.count + pieces(size, edge)
    cdef Clusters* c = <Clusters*>scratch(sizeof(Clusters))
    c[0] = Clusters(s.f, front, count, <int*>scratch((count + 1) * sizeof(int)), panels.count,
                    <int*>scratch((panels.count + 1) * sizeof(int)), edge)
    for k in range(panels.count + 1):
        c.stage_start[k], c.start[k] = k, panel_start(panels, k)
    for k in range(panels.count, count):
        c.start[k + 1] = min(c.start[k] + edge, panels.size + size)
    return c


cdef void transfer_strip(const Tiles* t, int source, int first, int side, Matrix strip) noexcept nogil:
    """Send the columns from `first` on to their tiles; or on side 1 the rows, to those beside the update.

    On side 1 the strip has contiguous rows. Other processes pass its shape.
    """
    cdef int k, other, left, cols, stages = t.clusters.stages
    cdef Matrix part
    for k in range(stages):
        left = max(t.start[k], first)
        cols = min(t.start[k + 1], first + strip.cols) - left
        if cols <= 0:
            continue
        for other in range(stages if side else 0 if t.s.f.symmetry == GENERAL else k, t.blocks):
            part = block(strip, t.start[other], left - first, block_size(t, other), cols)
            if side:
                _move(t, source, transposed(part), k, other, left - t.start[k], 0)
            else:
                _move(t, source, part, other, k, 0, left - t.start[k])


cdef void _move(const Tiles* t, int source, Matrix part, int row, int col, int top, int left) noexcept nogil:
    """To (top, left) in the tile (row, col)."""
    cdef const Group* group = &t.s.group
    cdef int target = tile_owner(t, row, col)
    cdef Matrix place = part
    if group.me == target:
        place = block(own_tile(t, row, col), top, left, part.rows, part.cols)
        if source == target:
            copy(part, place)
    transfer(group, source, target, place)


cdef void eliminate_panels(const Tiles* t, Panels* panels) noexcept nogil:
    """Eliminate them in turn, and form this process's part of the update."""
    eliminate_tiles(t, Eliminator(panels.eliminations, NULL, _eliminate))


cdef Panel _read_panel(const Tiles* t, int k, char** places) noexcept nogil:
    """From each process's tiles, which lie end to end."""
    cdef Panel panel = new_panel(t.s.f, block_size(t, k), t.start[t.blocks] - t.start[k + 1], False)
    cdef int index, process
    cdef Tile tile
    for index in range(panel_length(t, k)):
        tile = panel_tile(t, k, index)
        process = tile_owner(t, tile.row, tile.col)
        tile.values.data = places[process]
        places[process] += byte_count(tile.values)
        copy(tile.values, _place_in_panel(t, tile, panel))
    return panel


cdef Matrix _place_in_panel(const Tiles* t, Tile tile, Panel panel) noexcept nogil:
    if tile.row > tile.col:
        return row_block(panel.border[0], t.start[tile.row] - t.start[tile.col + 1], tile.values.rows)
    if tile.row < tile.col:
        return transposed(row_block(panel.border[1], t.start[tile.col] - t.start[tile.row + 1],
                                    tile.values.cols))
    return panel.pivot


cdef Term _eliminate(const Tiles* t, void* eliminations, int k, char** payloads) noexcept nogil:
    cdef const Factorization* f = t.s.f
    cdef Panel panel = _read_panel(t, k, payloads)
    cdef Elimination* elimination = <Elimination*>eliminations + k
    cdef int* start = <int*>scratch((t.blocks - k) * sizeof(int))
    cdef int later
    cdef Term term
    for later in range(t.blocks - k):
        start[later] = t.start[k + 1 + later] - t.start[k + 1]
    term.basis[0] = term.basis[1] = new_basis(t.clusters, k + 1, start, f.dtype)
    term.skeleton[1] = eliminate(panel, f.symmetry, pivoting_in_place(f.threshold_pivoting), elimination)
    term.skeleton[0] = elimination.border[0]
    record_elimination(f, t.clusters.front, elimination)
    return term


cdef void archive_panels(Archive* a, const Sharing* s, int front, Panels* panels) noexcept nogil:
    cdef Group group = holding_group(s, front)
    cdef int k
    archive_number(a, &panels.size)
    archive_number(a, &panels.width)
    archive_number(a, &panels.count)
    archive_number(a, &panels.first_owner)
    make_room(a, &panels.eliminations, panels.count, sizeof(Elimination))
    for k in range(panels.count):
        if panel_owner(panels, &group, k) == group.me:
            archive_elimination(a, panels.eliminations + k, s.f.symmetry)


cdef double largest_in_panels(const Sharing* s, int front, const Panels* panels) noexcept nogil:
    """`largest_multiplier` for this process's panels. No group need be at work."""
    cdef Group group = holding_group(s, front)
    cdef double largest = 0
    cdef int k
    for k in range(panels.count):
        if panel_owner(panels, &group, k) == group.me:
            largest = max(largest, largest_in_border(panels.eliminations + k))
    return largest
