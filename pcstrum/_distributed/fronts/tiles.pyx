"""The tiles of a shared front: where they lie, and their assembly.

A block's panel is its tile on the diagonal, those below that, and unless the front is symmetric those to its
right. So each tile belongs to one panel. A process's tiles of a stage's panel share a block of memory, and so
do those of a block column of the update: that is how they will leave.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.indexed cimport count_below
from pcstrum._dense.matrix cimport GENERAL, get, pieces, put, row_block, transposed, view
from pcstrum._distributed.fronts.grid cimport front_grid, full_rows
from pcstrum._distributed.fronts.redistribution cimport (Request, assemble_blocks, column_memory,
                                                         release_children, release_columns)
from pcstrum._distributed.packets cimport new_packet, payload
from pcstrum._distributed.messages cimport byte_count
from pcstrum._fronts.blr.clusters cimport TILE, first_pivot, row_count
from pcstrum._fronts.layout cimport pivot_count, side_count, update_count
from pcstrum._fronts.sparse cimport Entries, Entry, gather_entries
from pcstrum._fronts.update cimport new_update
from pcstrum._runtime.team cimport borrow, release_scratch, scratch, scratch_mark, trim_work

cdef enum:
    BLOCKS_PER_ROW = 4      # of the update in each grid row, at least, so that a triangle is balanced
    TURNS = 32              # of the assembly; what travels in one is held twice
    LEAST_TURN = 1 << 15    # entries for each process,
    TURN_TILES = 64         # but no more tiles than this


cdef struct Turn:       # of the assembly
    Request* needs
    Matrix* blocks
    int count
    double entries


cdef int tile_edge(const Sharing* s, int front, int narrowest) noexcept nogil:
    """For the update, so that the grid's rows get equally many."""
    cdef int size = update_count(&s.f.tree, front), rows = full_rows(front_grid(s.group.size, size))
    return max(pieces(size, rows * max(pieces(size, rows * TILE), BLOCKS_PER_ROW)), narrowest)


cdef Tiles new_tiles(const Sharing* s, const Clusters* clusters) noexcept nogil:
    """As scratch, and as yet without values. The front gets its update, which the last ones will form."""
    cdef int k, size = update_count(&s.f.tree, clusters.front), stages = clusters.stages
    cdef int blocks = stages + pieces(size, clusters.edge)
    cdef Tiles t = Tiles(s, clusters, front_grid(s.group.size, size), blocks,
                         <int*>scratch((blocks + 1) * sizeof(int)), NULL,
                         <int*>scratch((blocks + 1) * sizeof(int)),
                         <Packet**>scratch(stages * sizeof(Packet*)))
    s.f.fronts[clusters.front].update = new_update(size, clusters.edge, s.f.dtype, s.f.symmetry != GENERAL)
    for k in range(blocks):
        t.start[k] = first_pivot(clusters, min(k, stages)) + max(k - stages, 0) * clusters.edge
    t.start[blocks] = row_count(clusters)
    t.own = <Tile*>scratch(_list_own(&t) * sizeof(Tile))
    _list_own(&t)
    return t


cdef int _list_own(const Tiles* t) noexcept nogil:
    """Returns their count. They are only counted if there is no room yet."""
    cdef int block, index, count = 0
    cdef Tile tile
    for block in range(t.blocks):
        t.panel_start[block] = count
        for index in range(panel_length(t, block)):
            tile = panel_tile(t, block, index)
            if tile_owner(t, tile.row, tile.col) == t.s.group.me:
                if t.own:
                    t.own[count] = tile
                count += 1
    t.panel_start[t.blocks] = count
    return count


cdef int panel_length(const Tiles* t, int block) noexcept nogil:
    return 1 + side_count(t.s.f) * (t.blocks - block - 1)


cdef Tile panel_tile(const Tiles* t, int block, int index) noexcept nogil:
    """Its place and shape. They ascend by column, and then by row."""
    cdef int row = block + index, col = block
    if row >= t.blocks:
        row, col = block, block + 1 + row - t.blocks
    return Tile(view(NULL, block_size(t, row), block_size(t, col), t.s.f.dtype), row, col)


cdef Tile* _find(const Tiles* t, int row, int col) noexcept nogil:
    """It is this process's."""
    cdef int middle, low = t.panel_start[min(row, col)], high = t.panel_start[min(row, col) + 1] - 1
    while low < high:
        middle = (low + high) // 2
        if t.own[middle].col < col or t.own[middle].col == col and t.own[middle].row < row:
            low = middle + 1
        else:
            high = middle
    return t.own + low


cdef Matrix own_tile(const Tiles* t, int row, int col) noexcept nogil:
    return _find(t, row, col).values


cdef void read_panel(const Tiles* t, int stage, char** places, Panel panel) noexcept nogil:
    """OUT `panel`, from each process's tiles, which lie end to end."""
    cdef int index, process
    cdef Tile tile
    for index in range(panel_length(t, stage)):
        tile = panel_tile(t, stage, index)
        process = tile_owner(t, tile.row, tile.col)
        tile.values.data = places[process]
        places[process] += byte_count(tile.values)
        copy(tile.values, _place_in_panel(t, tile, panel))


cdef Matrix _place_in_panel(const Tiles* t, Tile tile, Panel panel) noexcept nogil:
    if tile.row > tile.col:
        return row_block(panel.border[0], t.start[tile.row] - t.start[tile.col + 1], tile.values.rows)
    if tile.row < tile.col:
        return transposed(row_block(panel.border[1], t.start[tile.col] - t.start[tile.row + 1],
                                    tile.values.cols))
    return panel.pivot


cdef void allocate_stages(const Tiles* t) noexcept nogil:
    """For a caller that fills their panels itself."""
    cdef int block
    for block in range(t.clusters.stages):
        _allocate(t, block)


cdef void _allocate(const Tiles* t, int block) noexcept nogil:
    """This process's tiles of a stage's panel, or of a block column of the update."""
    cdef void* mark = scratch_mark()
    cdef Tile** tiles = <Tile**>scratch(2 * t.blocks * sizeof(Tile*))
    cdef int k, count = 0, stages = t.clusters.stages
    cdef size_t size = 0
    cdef char* place = NULL
    if block < stages:
        for k in range(t.panel_start[block], t.panel_start[block + 1]):
            tiles[count], count = t.own + k, count + 1
    else:
        for k in range(stages if t.s.f.symmetry == GENERAL else block, t.blocks):
            if tile_owner(t, k, block) == t.s.group.me:
                tiles[count], count = _find(t, k, block), count + 1
    for k in range(count):
        size += byte_count(tiles[k].values)
    if block < stages:
        t.packets[block] = new_packet(label_of(block, PANEL_TILES), size) if size else NULL
        place = payload(t.packets[block]) if size else NULL
    elif size:
        place = <char*>borrow(size)
        column_memory(&t.s.f.fronts[t.clusters.front].update, block - stages)[0] = place
    for k in range(count):
        tiles[k].values.data = place
        place += byte_count(tiles[k].values)
    release_scratch(mark)


cdef void assemble_front(const Tiles* t, const Children* children) noexcept nogil:
    """From the matrix's entries and the children's updates, which are freed."""
    _assemble_from(t, children, 0)
    cdef void* mark = scratch_mark()
    cdef Entries sparse = gather_entries(t.s.f, t.clusters.front)
    cdef ptrdiff_t k
    for k in range(sparse.count):
        _add_entry(t, sparse.list + k)
    release_scratch(mark)


cdef void assemble_update(const Tiles* t, const Children* children) noexcept nogil:
    """Its tiles alone. The children's updates are freed."""
    _assemble_from(t, children, t.clusters.stages)


cdef inline void _add_entry(const Tiles* t, const Entry* entry) noexcept nogil:
    cdef int row = count_below(t.start, t.blocks, entry.at[0] + 1) - 1
    cdef int col = count_below(t.start, t.blocks, entry.at[1] + 1) - 1
    if tile_owner(t, row, col) != t.s.group.me:
        return
    cdef Matrix tile = own_tile(t, row, col)
    row, col = entry.at[0] - t.start[row], entry.at[1] - t.start[col]
    put(tile, row, col, get(tile, row, col) + entry.value)


cdef void _assemble_from(const Tiles* t, const Children* children, int first) noexcept nogil:
    """The tiles from this block on, in turns, so that they take the place of the children's columns.

    A turn has a few rows of as many block columns as the grid has columns, so that all processes have work.
    """
    cdef int most = TURN_TILES * t.grid.processes
    # The children know the update rows as they lay before any of the pivots were compressed away.
    cdef int shift = pivot_count(&t.s.f.tree, t.clusters.front) - t.start[t.clusters.stages]
    cdef void* mark = scratch_mark()
    cdef Turn turn = Turn(<Request*>scratch(most * sizeof(Request)), <Matrix*>scratch(most * sizeof(Matrix)),
                          0, 0)
    cdef bint is_long, lower = t.s.f.symmetry != GENERAL
    cdef double enough = max(<double>t.start[t.blocks] * t.start[t.blocks] / (TURNS << lower),
                             <double>LEAST_TURN * t.grid.processes)
    cdef int row, col, end, left = first
    while left < t.blocks:
        end = min(left + t.grid.columns, t.clusters.stages if left < t.clusters.stages else t.blocks)
        is_long = False
        for col in range(left, end):
            _allocate(t, col)
        for row in range(left if lower else first, t.blocks):
            for col in range(left, min(end, row + 1) if lower else end):
                if turn.count == most or turn.entries >= enough:
                    _take_turn(&turn, children)
                    is_long = True
                _join(t, &turn, row, col, shift)
        if is_long or turn.entries >= enough or end == t.blocks:
            _take_turn(&turn, children)
            release_columns(children, shift + t.start[end])
            trim_work()
        left = end
    release_children(children)
    release_scratch(mark)
    trim_work()


cdef inline void _take_turn(Turn* turn, const Children* children) noexcept nogil:
    assemble_blocks(children, turn.needs, turn.blocks, turn.count)
    turn.count, turn.entries = 0, 0


cdef void _join(const Tiles* t, Turn* turn, int row, int col, int shift) noexcept nogil:
    turn.needs[turn.count] = Request(tile_owner(t, row, col), shift + t.start[row], shift + t.start[row + 1],
                                     shift + t.start[col], shift + t.start[col + 1])
    if turn.needs[turn.count].process == t.s.group.me:
        turn.blocks[turn.count] = own_tile(t, row, col)
    turn.count += 1
    turn.entries += <double>block_size(t, row) * block_size(t, col)
