"""The exact elimination in a shared front: right-looking, on a cyclic distribution of block columns.

A panel is eliminated as a front would be, with the later panels as part of its borders. Its owner then
broadcasts those, and every process updates the panels and the block columns of the update that it holds.
Pivots are sought within a panel.
"""

from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.ldl cimport mirrored_factor
from pcstrum._dense.matrix cimport (GENERAL, SCRATCH, block, col_block, new_matrix, pieces, row_block,
                                    rows_from, transposed)
from pcstrum._dense.pivots cimport Pivot
from pcstrum._dense.product cimport multiply, multiply_lower
from pcstrum._distributed.fronts.redistribution cimport fetch_updates
from pcstrum._distributed.fronts.sharing cimport Holders, holding_group
from pcstrum._distributed.messages cimport EVERYONE, transfer, transfer_bytes, wait_all
from pcstrum._fronts.archive cimport archive_number, make_room
from pcstrum._fronts.dense.assembly cimport ASSEMBLY_COST, assemble_panel, new_panel, set_to_children
from pcstrum._fronts.dense.elimination cimport (archive_elimination, eliminate, largest_in_border,
                                                pivoting_in_place)
from pcstrum._fronts.dense.schur cimport record_elimination
from pcstrum._fronts.layout cimport Factorization, pivot_count, side_count, update_count
from pcstrum._fronts.sparse cimport Entries, gather_entries
from pcstrum._fronts.update cimport Update, allocate_columns, new_update, update_tile
from pcstrum._runtime.team cimport keep, parallel_for, release_scratch, scratch, scratch_mark

cdef enum:
    NARROWEST = 32      # block column: narrower products run slowly
    WIDEST = 256        # the others wait while one panel is eliminated
    BLOCKS_PER_PROCESS = 4  # so that the shrinking work stays balanced


cdef struct PanelStep:
    const Sharing* s
    int front
    const Panels* panels
    Panel* values
    int next_panel
    Matrix left         # L21 and U12^T of the panel before that
    Matrix right


cdef inline int _width(int size, int processes) noexcept nogil:
    return min(max(pieces(size, BLOCKS_PER_PROCESS * processes * 16) * 16, NARROWEST), WIDEST)


cdef Panel* new_panels(const Sharing* s, int front, int size, Panels* panels) noexcept nogil:
    """OUT `panels`, for `size` pivots. Returns their values, of which this process has room for its own."""
    cdef int k, rows = size + update_count(&s.f.tree, front)
    cdef int width = max(size, 1) if s.whole_pivot_blocks else _width(size, s.group.size)
    panels[0] = Panels(size, width, pieces(size, width), rows % s.group.size,
                       <Elimination*>keep(pieces(size, width) * sizeof(Elimination)))
    cdef Panel* values = <Panel*>scratch(panels.count * sizeof(Panel))
    for k in range(panels.count):
        if panel_owner(panels, &s.group, k) == s.group.me:
            values[k] = new_panel(s.f, panel_size(panels, k), rows - panel_start(panels, k + 1), False)
    return values


cdef void assemble_panels(const Sharing* s, int front, const Panels* panels, Panel* values) noexcept nogil:
    """From the matrix's entries and the children's updates, for a front that is not compressed."""
    cdef int k, first, end, rows = panels.size + update_count(&s.f.tree, front)
    cdef Need* needs = <Need*>scratch(2 * panels.count * sizeof(Need))
    for k in range(panels.count):
        first, end = panel_start(panels, k), panel_start(panels, k + 1)
        needs[k] = Need(panel_owner(panels, &s.group, k), first, rows, first, end)
        needs[panels.count + k] = Need(needs[k].process, first, end, end, rows)
    fetch_blocks(s, front, needs, side_count(s.f) * panels.count)
    cdef Entries sparse = gather_entries(s.f, front)
    for k in range(panels.count):
        if panel_owner(panels, &s.group, k) == s.group.me:
            assemble_panel(s.f, front, panel_start(panels, k), sparse, values[k])


cdef void fetch_blocks(const Sharing* s, int front, const Need* needs, int count) noexcept nogil:
    """Fetch what the children add to these blocks, and to the block columns of the update."""
    fetch_blocks_and_columns(s, front, needs, count, _width(update_count(&s.f.tree, front), s.group.size))


cdef void fetch_blocks_and_columns(const Sharing* s, int front, const Need* needs, int count,
                                   int width) noexcept nogil:
    """Likewise, for block columns of this width."""
    cdef int j, first, pivots = pivot_count(&s.f.tree, front), size = update_count(&s.f.tree, front)
    cdef int blocks = pieces(size, width)
    cdef Need* both = <Need*>memcpy(scratch((count + blocks) * sizeof(Need)), needs, count * sizeof(Need))
    for j in range(blocks):
        first = pivots + j * width
        both[count + j] = Need(cyclic_owner(j, s.group.size), pivots if s.f.symmetry == GENERAL else first,
                               pivots + size, first, first + width)
    fetch_updates(s, front, both, count + blocks)


cdef void transfer_strip(const Group* group, const Panels* panels, Panel* values, int source, int first,
                         int side, Matrix strip) noexcept nogil:
    """Send the columns from `first` on, or on side 1 the rows, to their panels. Others pass its shape."""
    cdef int k, start, end, left, cols, target
    for k in range(first // panels.width, pieces(first + strip.cols, panels.width)):
        start, end = panel_start(panels, k), panel_start(panels, k + 1)
        target, left = panel_owner(panels, group, k), max(start, first)
        cols = min(end, first + strip.cols) - left
        if side == 0:
            _move(group, source, target, block(strip, start, left - first, end - start, cols),
                  &values[k].pivot, left - start)
        _move(group, source, target, block(strip, end, left - first, strip.rows - end, cols),
              &values[k].border[side], left - start)


cdef void _move(const Group* group, int source, int target, Matrix part, const Matrix* whole,
                int first) noexcept nogil:
    if group.me != target:
        transfer(group, source, target, part)
    elif source != target:
        transfer(group, source, target, col_block(whole[0], first, part.cols))
    else:
        copy(part, col_block(whole[0], first, part.cols))


cdef void eliminate_panels(const Sharing* s, int front, const Panels* panels, Panel* values) noexcept nogil:
    """Eliminate them in turn, and form this process's part of the update."""
    cdef PanelStep step
    cdef int k, size = update_count(&s.f.tree, front)
    step.s, step.front, step.panels, step.values = s, front, panels, values
    s.f.fronts[front].update = new_update(size, _width(size, s.group.size), s.f.dtype,
                                          s.f.symmetry != GENERAL)
    cdef int blocks = pieces(size, s.f.fronts[front].update.width)
    parallel_for(blocks, _assemble_columns, &step, <double>ASSEMBLY_COST * size * size)
    cdef void* mark = scratch_mark()
    for k in range(panels.count):
        _eliminate_and_broadcast(&step, k)
        step.next_panel = k + 1
        parallel_for(panels.count - step.next_panel + blocks, _update_block, &step,
                     <double>step.left.rows * step.left.rows * step.left.cols)
        release_scratch(mark)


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
    cdef Holders holders = s.holders[front]
    cdef Group group = Group(holders.count, s.process - holders.first, holders.first, NULL)
    cdef double largest = 0
    cdef int k
    for k in range(panels.count):
        if panel_owner(panels, &group, k) == group.me:
            largest = max(largest, largest_in_border(panels.eliminations + k))
    return largest


cdef Matrix _update_columns(const PanelStep* step, int j) noexcept nogil:
    cdef const Update* update = &step.s.f.fronts[step.front].update
    cdef int first = j * update.width, top = first * update.lower
    return update_tile(update, top, first, update.size - top, min(update.width, update.size - first))


cdef void _assemble_columns(void* context, ptrdiff_t j) noexcept nogil:
    cdef PanelStep* step = <PanelStep*>context
    cdef const Factorization* f = step.s.f
    cdef Update* update = &f.fronts[step.front].update
    cdef int pivots = pivot_count(&f.tree, step.front), first = j * update.width
    if cyclic_owner(j, step.s.group.size) == step.s.group.me:
        allocate_columns(update, j)
        set_to_children(f, step.front, pivots + first * update.lower, pivots + first,
                        _update_columns(step, j))


cdef void _eliminate_and_broadcast(PanelStep* step, int k) noexcept nogil:
    """Leaves `left` and `right` on every process."""
    cdef const Factorization* f = step.s.f
    cdef const Group* group = &step.s.group
    cdef int i, owner = panel_owner(step.panels, group, k), size = panel_size(step.panels, k)
    cdef int rows = step.panels.size - panel_start(step.panels, k + 1) + update_count(&f.tree, step.front)
    cdef Elimination* elimination = step.panels.eliminations + k
    cdef Pivot* pivots = <Pivot*>scratch(size * sizeof(Pivot))
    if owner == group.me:
        step.right = eliminate(step.values[k], f.symmetry, pivoting_in_place(f.threshold_pivoting),
                               elimination)
        step.left = elimination.border[0]
        record_elimination(f, step.front, elimination)
        for i in range(size):
            pivots[i] = elimination.pivots[0][i] if elimination.pivots[0] else Pivot(0, 0, 0, 1)
    else:
        step.left = new_matrix(rows, size, f.dtype, SCRATCH)
        step.right = new_matrix(rows, size if f.symmetry == GENERAL else 0, f.dtype, SCRATCH)
    transfer(group, owner, EVERYONE, step.left)
    if f.symmetry == GENERAL:
        transfer(group, owner, EVERYONE, step.right)
    else:   # U12 = J L21*, so the signs are enough
        transfer_bytes(group, owner, EVERYONE, pivots, size * sizeof(Pivot))
    wait_all(group)
    if owner != group.me and f.symmetry != GENERAL:
        step.right = mirrored_factor(step.left, f.symmetry, pivots)


cdef void _update_block(void* context, ptrdiff_t index) noexcept nogil:
    """Subtract L21 U12 from a later panel, or after those from a block column of the update."""
    cdef PanelStep* step = <PanelStep*>context
    cdef const Group* group = &step.s.group
    cdef const Panels* panels = step.panels
    cdef bint general = step.s.f.symmetry == GENERAL
    cdef int first, k = step.next_panel + index, j = k - panels.count
    cdef int origin = panel_start(panels, step.next_panel)
    cdef Matrix columns
    if j < 0 and panel_owner(panels, group, k) == group.me:
        first = panel_start(panels, k) - origin
        _subtract(step, first, step.values[k].pivot, step.values[k].border[0])
        if general:
            columns = step.values[k].border[1]
            multiply(-1, rows_from(step.right, first + columns.cols),
                     transposed(row_block(step.left, first, columns.cols)), 1, columns)
    elif j >= 0 and cyclic_owner(j, group.size) == group.me:
        first = panels.size - origin + j * step.s.f.fronts[step.front].update.width
        columns = _update_columns(step, j)
        if general:
            multiply(-1, rows_from(step.left, panels.size - origin),
                     transposed(row_block(step.right, first, columns.cols)), 1, columns)
        else:
            _subtract(step, first, row_block(columns, 0, columns.cols), rows_from(columns, columns.cols))


cdef void _subtract(const PanelStep* step, int first, Matrix diagonal, Matrix below) noexcept nogil:
    """From the diagonal block at the row `first` of `left`, and from the rows below it."""
    cdef Matrix right = transposed(row_block(step.right, first, diagonal.cols))
    if step.s.f.symmetry == GENERAL:
        multiply(-1, row_block(step.left, first, diagonal.rows), right, 1, diagonal)
    else:
        multiply_lower(-1, row_block(step.left, first, diagonal.rows), right, 1, diagonal)
    multiply(-1, rows_from(step.left, first + diagonal.rows), right, 1, below)
