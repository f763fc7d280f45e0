"""The exact elimination in a shared front. Its stages are panels of one width."""

from libc.string cimport memset

from pcstrum._dense.entrywise cimport copy, duplicate
from pcstrum._dense.matrix cimport GENERAL, KEPT, block, pieces, transposed
from pcstrum._distributed.fronts.delays cimport place_arrivals
from pcstrum._distributed.fronts.intake cimport archive_intakes
from pcstrum._distributed.fronts.pipeline cimport Delivery, Eliminated, Eliminator, eliminate_tiles
from pcstrum._distributed.fronts.sharing cimport has_intakes, holding_group
from pcstrum._distributed.fronts.tiles cimport (block_size, new_tiles, own_tile, read_panel, tile_edge,
                                                tile_owner)
from pcstrum._distributed.messages cimport transfer
from pcstrum._fronts.archive cimport archive_number, make_room
from pcstrum._fronts.blr.basis cimport new_basis
from pcstrum._fronts.blr.clusters cimport Clusters
from pcstrum._fronts.blr.product cimport Term
from pcstrum._fronts.dense.assembly cimport new_panel
from pcstrum._fronts.dense.elimination cimport (Elimination, Panel, archive_elimination, delayed_count,
                                                eliminate, largest_in_border)
from pcstrum._fronts.dense.schur cimport equal_tiles, record_elimination
from pcstrum._fronts.dense.stage cimport archive_stage, own_part
from pcstrum._fronts.layout cimport Factorization, side_count, update_count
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
    cdef int width = _width(size, s.group.size)
    cdef size_t room = pieces(size, width) * sizeof(Stage)
    panels[0] = Panels(size, width, pieces(size, width), 0, <Stage*>memset(keep(room), 0, room))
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


cdef void eliminate_panels(const Tiles* t, const Children* children, Panels* panels) noexcept nogil:
    """Eliminate them in turn, and form this process's part of the update."""
    eliminate_tiles(t, children, Eliminator(panels.stages, NULL, _eliminate))


cdef Eliminated _eliminate(const Tiles* t, void* stages, Delivery delivery) noexcept nogil:
    cdef const Factorization* f = t.s.f
    cdef int later, k = delivery.stage, front = t.clusters.front, own = block_size(t, k)
    cdef Stage* stage = <Stage*>stages + k
    cdef bint is_last = k == t.clusters.stages - 1
    # Delayed columns may pass through many panels, which must not all keep a copy.
    cdef bint is_scratch = delivery.delayed.count and not is_last
    cdef Panel panel = new_panel(f, own + delivery.delayed.count, t.start[t.blocks] - t.start[k + 1],
                                 is_scratch)
    stage.first = f.tree.pivot_start[front] + t.start[k]
    read_panel(t, k, delivery.payloads, own_part(panel, own))
    place_arrivals(t, k, delivery.delayed, stage, panel)
    cdef int* start = <int*>scratch((t.blocks - k) * sizeof(int))
    cdef Term term
    for later in range(t.blocks - k):
        start[later] = t.start[k + 1 + later] - t.start[k + 1]
    term.basis[0] = term.basis[1] = new_basis(t.clusters, k + 1, start, f.dtype)
    term.skeleton[1] = eliminate(panel, f.symmetry, delivery.pivoting, &stage.elimination)
    term.skeleton[0] = stage.elimination.border[0]
    record_elimination(f, front, &stage.elimination)
    if not is_last:     # as on one process, a delay counts only if it leaves the front
        f.records[front].delayed_pivots -= delayed_count(&stage.elimination)
    if is_scratch:
        _keep_borders(f, &stage.elimination)
    return Eliminated(stage, term)


cdef void _keep_borders(const Factorization* f, Elimination* e) noexcept nogil:
    cdef int side
    for side in range(side_count(f)):
        e.border[side] = duplicate(e.border[side], KEPT)
    e.border[1] = e.border[side_count(f) - 1]


cdef void archive_panels(Archive* a, const Sharing* s, int front, Panels* panels) noexcept nogil:
    cdef Group group = holding_group(s, front)
    cdef int k
    archive_number(a, &panels.size)
    archive_number(a, &panels.width)
    archive_number(a, &panels.count)
    archive_number(a, &panels.first_owner)
    make_room(a, &panels.stages, panels.count, sizeof(Stage))
    for k in range(panels.count):
        if panel_owner(panels, &group, k) != group.me:
            continue
        if has_intakes(s, a):
            archive_stage(a, panels.stages + k, s.f.symmetry)
        else:
            archive_elimination(a, &panels.stages[k].elimination, s.f.symmetry)
    archive_intakes(a, s, front, panels.count)


cdef double largest_in_panels(const Panels* panels) noexcept nogil:
    """`largest_multiplier` for this process's panels."""
    cdef double largest = 0
    cdef int k
    for k in range(panels.count):
        largest = max(largest, largest_in_border(&panels.stages[k].elimination))
    return largest
