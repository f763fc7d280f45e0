"""The shared dense front."""

from libc.string cimport memset

from pcstrum._dense.entrywise cimport copy, duplicate, set_zero
from pcstrum._dense.indexed cimport scatter_rows
from pcstrum._dense.matrix cimport GENERAL, KEPT, SCRATCH, block, pieces, row_block, rows_from, transposed
from pcstrum._dense.pivots cimport apply_signs
from pcstrum._dense.product cimport multiply
from pcstrum._distributed.fronts.delays cimport (archive_intakes, place_arrivals, spread_from_stage,
                                                 sum_for_stage)
from pcstrum._distributed.fronts.pipeline cimport Delivery, Eliminated, Eliminator, eliminate_tiles
from pcstrum._distributed.fronts.redistribution cimport take_children
from pcstrum._distributed.fronts.sharing cimport SharedFrontKind, has_intakes, holding_group
from pcstrum._distributed.fronts.tiles cimport (assemble_front, block_size, new_tiles, own_tile, read_panel,
                                                tile_edge, tile_owner)
from pcstrum._distributed.messages cimport promise_sums, transfer
from pcstrum._fronts.archive cimport archive_number, make_room
from pcstrum._fronts.blr.product cimport Term, new_basis
from pcstrum._fronts.blr.clusters cimport Clusters
from pcstrum._fronts.dense.assembly cimport new_panel
from pcstrum._fronts.dense.elimination cimport (Elimination, Panel, archive_elimination, delayed_count,
                                                eliminate, largest_in_border)
from pcstrum._fronts.dense.schur cimport equal_tiles, record_elimination
from pcstrum._fronts.dense.stage cimport archive_stage, own_part, pivot_rows, stage_backward, stage_forward
from pcstrum._fronts.layout cimport Factorization, pivot_count, pivot_rule, side_count, update_count
from pcstrum._runtime.team cimport keep, scratch


cdef struct SharedDenseFactors:
    Stage last      # a copy of its last panel's, where the parent looks for delayed pivots
    Panels panels


cdef class SharedDenseFront(SharedFrontKind):
    def __init__(self):
        self.delays_pivots = True

    cdef void factor(self, const Factorization* f, int front) noexcept nogil:
        cdef SharedDenseFactors* factors = <SharedDenseFactors*>keep(sizeof(SharedDenseFactors))
        cdef Children children = take_children(self.sharing, front)
        cdef Tiles tiles = new_panels(self.sharing, front, pivot_count(&f.tree, front), &factors.panels)
        f.fronts[front].factors = factors
        assemble_front(&tiles, &children)
        eliminate_panels(&tiles, &children, &factors.panels)
        factors.last = factors.panels.stages[factors.panels.count - 1]

    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        forward_panels(self.sharing, front, _panels(f, front), x)

    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        backward_panels(self.sharing, front, _panels(f, front), x)

    cdef void archive(self, const Factorization* f, int front, Archive* a) noexcept nogil:
        make_room(a, &f.fronts[front].factors, 1, sizeof(SharedDenseFactors))
        archive_panels(a, self.sharing, front, _panels(f, front))

    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil:
        return largest_in_panels(_panels(f, front))


cdef inline Panels* _panels(const Factorization* f, int front) noexcept nogil:
    return &(<SharedDenseFactors*>f.fronts[front].factors).panels


# The exact elimination in a shared front. Its stages are panels of one width.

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
    term.skeleton[1] = eliminate(panel, f.symmetry, delivery.pivoting, pivot_rule(f, front),
                                 &stage.elimination)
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


# The panels of a shared front in a solve.
#
# They are taken in rounds, of which every process owns one panel. Only the small triangle within a round is
# sequential: the processes apply the other rows of their borders at the same time.

cdef struct OwnPanel:   # this process's panel in a round, with the rows of the vectors that it meets
    Stage near          # its borders cut at the end of the round
    Matrix[2] far       # their rows for the later rounds,
    Matrix[2] outer     # and for the update
    Matrix x
    Matrix near_x
    Matrix far_x


cdef int _own_panel(const Group* group, const Panels* panels, int first, int end, Matrix x1,
                    OwnPanel* own) noexcept nogil:
    """OUT `own`. Returns its number, or -1."""
    cdef Matrix* border = own.near.elimination.border
    cdef int k, side
    for k in range(first, end):
        if panel_owner(panels, group, k) == group.me:
            own.near, own.x = panels.stages[k], _rows(panels, k, x1)
            own.far_x = rows_from(x1, panel_start(panels, end))
            own.near_x = rows_from(row_block(x1, 0, panel_start(panels, end)), panel_start(panels, k + 1))
            for side in range(2):
                own.far[side] = row_block(border[side], own.near_x.rows, own.far_x.rows)
                own.outer[side] = rows_from(border[side], own.near_x.rows + own.far_x.rows)
                border[side].rows = own.near_x.rows
            return k
    return -1


cdef inline Matrix _rows(const Panels* panels, int k, Matrix x1) noexcept nogil:
    return row_block(x1, panel_start(panels, k), panel_size(panels, k))


cdef inline Matrix _eliminated_rows(const OwnPanel* own, Matrix whole) noexcept nogil:
    """In place, unless the panel has slots."""
    return row_block(pivot_rows(&own.near, own.x, whole), 0, own.far[0].cols)


cdef void _promise_panels(const Sharing* s, int front, const Panels* panels, bint backward,
                          Matrix x1) noexcept nogil:
    cdef int* rows = <int*>scratch(panels.count * sizeof(int))
    cdef int k
    for k in range(panels.count):
        rows[panels.count - 1 - k if backward else k] = panel_size(panels, k) + s.intakes[front][k].count
    promise_sums(&s.group, rows, panels.count, x1)


cdef void forward_panels(const Sharing* s, int front, const Panels* panels, const Vectors* x) noexcept nogil:
    """x1 and x2 are this process's terms of a sum. A panel's rows of x1 end up with its owner."""
    cdef Matrix solved, x1 = row_block(x.pivot, 0, panels.size)
    cdef int turn, k, first, end, mine
    cdef OwnPanel own
    _promise_panels(s, front, panels, False, x1)
    for turn in range(pieces(panels.count, s.group.size)):
        first, end = turn * s.group.size, min((turn + 1) * s.group.size, panels.count)
        mine = _own_panel(&s.group, panels, first, end, x1, &own)
        for k in range(first, end):
            sum_for_stage(&s.group, s.intakes[front] + k, _rows(panels, k, x1), x.whole)
            if k == mine:
                stage_forward(&own.near, x.side, own.x, x.whole, own.near_x)
        if mine < 0:
            continue
        solved = _eliminated_rows(&own, x.whole)
        if own.near.elimination.pivots[0] and s.f.symmetry != GENERAL:  # the borders act before the signs
            solved = duplicate(solved, SCRATCH)
            apply_signs(own.near.elimination.pivots[0], solved)
        multiply(-1, own.far[x.side], solved, 1, own.far_x)
        multiply(-1, own.outer[x.side], solved, 1, x.update)


cdef void backward_panels(const Sharing* s, int front, const Panels* panels, const Vectors* x) noexcept nogil:
    """Every process has x2, and gets x1."""
    cdef Matrix unsolved, x1 = row_block(x.pivot, 0, panels.size)
    cdef int turn, k, first, end, mine
    cdef OwnPanel own
    _promise_panels(s, front, panels, True, x1)
    for turn in range(pieces(panels.count, s.group.size) - 1, -1, -1):
        first, end = turn * s.group.size, min((turn + 1) * s.group.size, panels.count)
        mine = _own_panel(&s.group, panels, first, end, x1, &own)
        if mine >= 0:
            unsolved = _eliminated_rows(&own, x.whole)
            multiply(-1, transposed(own.far[1 - x.side]), own.far_x, 1, unsolved)
            multiply(-1, transposed(own.outer[1 - x.side]), x.update, 1, unsolved)
            if own.near.slots:
                scatter_rows(unsolved, own.near.slots, x.whole)
        for k in range(end - 1, first - 1, -1):
            if k == mine:
                stage_backward(&own.near, x.side, own.x, x.whole, own.near_x)
            else:
                set_zero(_rows(panels, k, x1))
            spread_from_stage(&s.group, s.intakes[front] + k, _rows(panels, k, x1), x.whole)
