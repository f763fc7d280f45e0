"""Fronts that are formed densely.

The update block F22 is never assembled: each tile of the Schur complement is computed and then receives
the children's parts, while it is in the cache.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport set_zero
from pcstrum._dense.indexed cimport count_below
from pcstrum._dense.matrix cimport (
    GENERAL,
    KEPT,
    SCRATCH,
    block,
    col_block,
    get,
    new_matrix,
    pieces,
    put,
    row_piece,
    transposed,
)
from pcstrum._dense.product cimport multiply_lower, multiply_whole
from pcstrum._fronts.delays cimport pivoting_in, receive_delayed, received_count
from pcstrum._fronts.elimination cimport delayed_count, eliminate, negative_pivots, stored_entries
from pcstrum._fronts.layout cimport RANDOMIZED, pivot_count, positions_in_parent, update_count
from pcstrum._fronts.sparse cimport Entry, gather_entries
from pcstrum._fronts.update cimport (
    Update,
    add_update,
    allocate_columns,
    free_columns,
    new_update,
    update_tile,
)
from pcstrum._runtime.team cimport parallel_for, thread_count

cdef enum:
    TILES_PER_THREAD = 12   # in one batch of block columns
    STRIP = 64          # pivots assembled by one task
    ENTRY_COST = 40     # flops in the time that assembling an entry takes


cdef struct Work:
    const Factorization* f
    int front
    Panels panels
    int origin          # the first pivot of the panels
    int edge            # of a tile of the update
    int first_block     # of the block columns in progress


cdef void factor_dense(const Factorization* f, int front) noexcept nogil:
    cdef int side, pivots = pivot_count(&f.tree, front), received = received_count(f, front)
    cdef Panels own, panels = new_panels(f, pivots + received, update_count(&f.tree, front))
    own.pivot = block(panels.pivot, 0, 0, pivots, pivots)
    for side in range(2):
        own.border[side] = col_block(panels.border[side], 0, pivots)
    assemble_panels(f, front, 0, gather_entries(f, front), own)
    if received:
        receive_delayed(f, front, panels)
    eliminate_and_update(f, front, panels)


cdef void assemble_panels(const Factorization* f, int front, int origin, Entries sparse,
                          Panels panels) noexcept nogil:
    """For the pivots from `origin` on."""
    cdef int pivots = panels.pivot.rows
    cdef Work work = Work(f, front, panels, origin, 0, 0)
    parallel_for(pieces(pivots, STRIP), _assemble_strip, &work,
                 <double>ENTRY_COST * pivots * (pivots + panels.border[0].rows))
    _add_entries(sparse, origin, &panels)


cdef Panels new_panels(const Factorization* f, int pivots, int rest) noexcept nogil:
    """The borders are kept, and the pivot block is scratch."""
    cdef Panels panels
    panels.border[0] = new_matrix(rest, pivots, f.kind, KEPT)
    panels.border[1] = new_matrix(rest, pivots, f.kind, KEPT) if f.symmetry == GENERAL else panels.border[0]
    panels.pivot = new_matrix(pivots, pivots, f.kind, SCRATCH)
    return panels


cdef void _assemble_strip(void* context, ptrdiff_t index) noexcept nogil:
    cdef Work* work = <Work*>context
    cdef Panels* panels = &work.panels
    cdef int pivots = panels.pivot.rows, first = index * STRIP, width = min(STRIP, pivots - first)
    cdef int top = 0 if work.f.symmetry == GENERAL else first
    cdef int start = work.origin + first, end = work.origin + pivots
    set_to_children(work.f, work.front, work.origin + top, start,
                    block(panels.pivot, top, first, pivots - top, width))
    set_to_children(work.f, work.front, end, start, col_block(panels.border[0], first, width))
    if work.f.symmetry == GENERAL:
        set_to_children(work.f, work.front, start, end,
                        transposed(col_block(panels.border[1], first, width)))


cdef void set_to_children(const Factorization* f, int front, int row, int col, Matrix target) noexcept nogil:
    """What the children's updates add to the block of the front at (row, col)."""
    set_zero(target)
    _add_children(f, front, row, col, target)


cdef void _add_children(const Factorization* f, int front, int row, int col, Matrix target) noexcept nogil:
    cdef int child = f.tree.first_child[front]
    while child >= 0:
        add_update(&f.fronts[child].update, positions_in_parent(&f.tree, child), row, col, target)
        child = f.tree.next_sibling[child]


cdef void _add_entries(Entries entries, int origin, const Panels* panels) noexcept nogil:
    cdef int row, col, pivots = panels.pivot.rows
    cdef const Matrix* target
    cdef const Entry* entry
    cdef ptrdiff_t k
    for k in range(entries.count):
        entry = entries.list + k
        target, row, col = &panels.pivot, entry.at[0] - origin, entry.at[1] - origin
        if not 0 <= min(row, col) < pivots:
            continue
        if row >= pivots:
            target, row = &panels.border[0], row - pivots
        elif col >= pivots:
            target, row, col = &panels.border[1], col - pivots, row
        put(target[0], row, col, get(target[0], row, col) + entry.value)


cdef void eliminate_and_update(const Factorization* f, int front, Panels panels) noexcept nogil:
    """Eliminate what `panels` hold, whose borders are kept, and form the front's update."""
    cdef int rank = panels.pivot.rows, rest = panels.border[0].rows
    cdef Work work = Work(f, front, panels, 0, _tile_edge(rest, rank), 0)
    cdef int across = pieces(rest, work.edge)
    cdef Elimination* elimination = &f.fronts[front].elimination
    work.panels.border[1] = eliminate(panels, f.symmetry, pivoting_in(f, front), elimination)
    work.panels.border[0] = elimination.border[0]
    record_elimination(f, front, elimination)
    cdef int parent = f.tree.parent[front], j, count
    cdef bint whole = parent >= 0 and f.forms[parent] == RANDOMIZED
    cdef Update* update = &f.fronts[front].update
    update[0] = new_update(rest, rest if whole else work.edge, f.kind, f.symmetry != GENERAL)
    while work.first_block < across:
        count = across - work.first_block
        if not whole:
            count = min(count, pieces(TILES_PER_THREAD * thread_count(), count))
        for j in range(work.first_block, work.first_block + (1 if whole else count)):
            allocate_columns(update, j)
        parallel_for(<ptrdiff_t>across * count, _update_tile, &work,
                     (<double>ENTRY_COST + rank) * rest * count * work.edge)
        work.first_block += count
        if work.first_block < across:
            _free_children(f, front, pivot_count(&f.tree, front) + work.first_block * work.edge)


cdef void record_elimination(const Factorization* f, int front, const Elimination* e) noexcept nogil:
    f.records[front].entries += stored_entries(e, f.symmetry)
    f.records[front].negative_pivots += negative_pivots(e)
    f.records[front].delayed_pivots += delayed_count(e)


cdef void _free_children(const Factorization* f, int front, int columns) noexcept nogil:
    """Of their updates, what belongs to the front's first `columns` columns."""
    cdef int child = f.tree.first_child[front]
    while child >= 0:
        free_columns(&f.fronts[child].update,
                     count_below(positions_in_parent(&f.tree, child), update_count(&f.tree, child), columns))
        child = f.tree.next_sibling[child]


cdef int _tile_edge(int size, int depth) noexcept nogil:
    """Small tiles stay in the cache for the extend-add; large ones suit deep products."""
    cdef int most = 1024 if depth >= 384 and size >= 3000 else 640 if depth >= 160 and size >= 1200 else 320
    return 16 * pieces(pieces(size, pieces(size, most)), 16) if size else 1


cdef void _update_tile(void* context, ptrdiff_t index) noexcept nogil:
    cdef Work* work = <Work*>context
    cdef int across = pieces(work.panels.border[0].rows, work.edge)
    cdef int i = index % across, j = work.first_block + index // across
    cdef bint lower = work.f.symmetry != GENERAL
    if lower and i < j:
        return
    cdef Matrix left = row_piece(work.panels.border[0], i, work.edge)
    cdef Matrix right = transposed(row_piece(work.panels.border[1], j, work.edge))
    cdef int pivots = pivot_count(&work.f.tree, work.front), row = i * work.edge, col = j * work.edge
    cdef Matrix tile = update_tile(&work.f.fronts[work.front].update, row, col, left.rows, right.cols)
    if lower and i == j:
        multiply_lower(-1, left, right, 0, tile)
    else:
        multiply_whole(-1, left, right, 0, tile)
    _add_children(work.f, work.front, pivots + row, pivots + col, tile)
