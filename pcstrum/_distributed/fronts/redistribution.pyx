"""The updates of a shared front's children, on their way from the processes that formed them to its own.

They travel as patches: the part of one tile of a child that falls into one block of the front. Both ends work
out the same patches in the same order. A child that lies on one process has block columns for tiles.
"""

from libc.stddef cimport ptrdiff_t
from libc.string cimport memset

from pcstrum._dense.entrywise cimport copy, duplicate, set_zero
from pcstrum._dense.indexed cimport WHOLE, Places, count_below, extend_add
from pcstrum._dense.matrix cimport BORROWED, GENERAL, SCRATCH, Lifetime, block, entries, new_matrix, pieces
from pcstrum._distributed.fronts.grid cimport front_grid, grid_owner
from pcstrum._distributed.fronts.sharing cimport Holders, is_held
from pcstrum._distributed.hss.compress cimport share_generators
from pcstrum._distributed.hss.sweep cimport Owners
from pcstrum._distributed.messages cimport EVERYONE, allreduce_ints, transfer, transfer_bytes, wait_all
from pcstrum._fronts.dense.assembly cimport ASSEMBLY_COST
from pcstrum._fronts.layout cimport positions_in_parent, update_count
from pcstrum._fronts.update cimport (UPDATE_NODE, Patch, Structured, allocate_columns, free_columns,
                                     free_update, new_structured, new_update, update_tile)
from pcstrum._runtime.team cimport borrow, keep, parallel_for, release_scratch, scratch, scratch_mark
from pcstrum.hss._clusters cimport Cluster
from pcstrum.hss._generators cimport Hss, Node

cdef enum:
    TURNS = 6   # in which patches are fetched, so that what arrives can take the place of what has left


cdef struct Overlap:    # the rows and columns of a child's update that fall into a block of the front
    int top
    int bottom
    int left
    int right


cdef struct Assembly:
    const Children* children
    const Need* needs
    const Matrix* blocks
    Patch* patches      # by need, and then by child
    int* child          # of each
    int* start          # of each need's


cdef Children take_children(const Sharing* s, int front) noexcept nogil:
    """The children's fronts are left with empty updates."""
    cdef Children children = Children(s, 0, NULL, NULL)
    cdef int k, child = s.f.tree.first_child[front]
    cdef Update* update
    while child >= 0:
        children.count, child = children.count + 1, s.f.tree.next_sibling[child]
    children.at = <Child*>memset(scratch(children.count * sizeof(Child)), 0, children.count * sizeof(Child))
    children.updates = <Update*>scratch(children.count * sizeof(Update))
    child = s.f.tree.first_child[front]
    for k in range(children.count):
        update = children.updates + k
        update[0] = s.f.fronts[child].update if is_held(s, child) else _empty_update(s)
        s.f.fronts[child].update = _empty_update(s)
        if s.process == s.holders[child].first:
            children.at[k] = Child(child, update.width, 0, s.f.records[child].hss_rank, 0)
            if update.structured:
                children.at[k].nodes = update.structured.hss.tree.count
                children.at[k].low_rank = update.structured.factors[0].cols
        child = s.f.tree.next_sibling[child]
    allreduce_ints(&s.group, <int*>children.at, children.count * sizeof(Child) // sizeof(int))
    child = s.f.tree.first_child[front]
    for k in range(children.count):     # each process has its own numbers for the fronts
        children.at[k].front, child = child, s.f.tree.next_sibling[child]
    return children


cdef inline Update _empty_update(const Sharing* s) noexcept nogil:
    return new_update(0, 0, s.f.dtype, s.f.symmetry != GENERAL)


cdef void release_columns(const Children* children, int columns) noexcept nogil:
    """Free what their updates have in the front's first `columns` columns."""
    cdef int k
    for k in range(children.count):
        free_columns(children.updates + k, _count_before(children, k, columns))


cdef void release_children(const Children* children) noexcept nogil:
    cdef int k
    for k in range(children.count):
        free_update(children.updates + k)


cdef inline int _size(const Children* children, int k) noexcept nogil:
    return update_count(&children.s.f.tree, children.at[k].front)


cdef inline const int* _positions(const Children* children, int k) noexcept nogil:
    return positions_in_parent(&children.s.f.tree, children.at[k].front)


cdef inline int _count_before(const Children* children, int k, int row) noexcept nogil:
    """The rows of a child's update that come before this row of the front."""
    return count_below(_positions(children, k), _size(children, k), row)


cdef inline int _tile_height(const Children* children, int k) noexcept nogil:
    return children.at[k].width if children.s.holders[children.at[k].front].count > 1 else _size(children, k)


cdef int _holder(const Children* children, int k, int row, int col) noexcept nogil:
    """Of this entry of a child's update."""
    cdef Holders holders = children.s.holders[children.at[k].front]
    cdef int width = children.at[k].width, first = holders.first - children.s.group.first
    return first + grid_owner(front_grid(holders.count, _size(children, k)), row // width, col // width)


cdef Matrix _held_part(const Update* update, int row, int col, int rows, int cols) noexcept nogil:
    """Of one tile. Those of a shared front's update are its patches, by columns."""
    if not update.patches:
        return update_tile(update, row, col, rows, cols)
    cdef Patch tile = update.patches[col // update.width * pieces(update.size, update.width)
                                     + row // update.width]
    return block(tile.values, row - tile.row, col - tile.col, rows, cols)


cdef Overlap _overlap(const Children* children, int k, Need need) noexcept nogil:
    return Overlap(_count_before(children, k, need.top), _count_before(children, k, need.bottom),
                   _count_before(children, k, need.left), _count_before(children, k, need.right))


cdef int _most_patches(const Children* children, int k, Need need) noexcept nogil:
    """That this process gets of a child, for a need."""
    if need.process != children.s.group.me:
        return 0
    cdef Overlap o = _overlap(children, k, need)
    if o.top == o.bottom or o.left == o.right:
        return 0
    cdef int height = _tile_height(children, k), width = children.at[k].width
    return (pieces(o.bottom, height) - o.top // height) * (pieces(o.right, width) - o.left // width)


cdef int _transfer_patches(const Children* children, int k, Need need, Lifetime lifetime,
                           Patch* arriving) noexcept nogil:
    """OUT `arriving`, by the next `wait_all`; returns their count. As scratch, a local one is not copied."""
    cdef const Sharing* s = children.s
    if need.process != s.group.me and not is_held(s, children.at[k].front):
        return 0
    cdef Overlap o = _overlap(children, k, need)
    cdef int source, row, rows, cols, count = 0, col = o.left
    cdef int height = _tile_height(children, k), width = children.at[k].width
    cdef Matrix part
    while col < o.right:
        cols = min(o.right - col, width - col % width)
        row = o.top if s.f.symmetry == GENERAL else max(o.top, col)
        while row < o.bottom:
            rows, source = min(o.bottom - row, height - row % height), _holder(children, k, row, col)
            if source == s.group.me:
                part = _held_part(children.updates + k, row, col, rows, cols)
            if need.process == s.group.me:
                if source != s.group.me:
                    part = new_matrix(rows, cols, s.f.dtype, lifetime)
                elif lifetime != SCRATCH:
                    part = duplicate(part, lifetime)
                arriving[count] = Patch(part, row, col)
                count += 1
            transfer(&s.group, source, need.process, part)
            row += rows
        col += cols
    return count


cdef void assemble_blocks(const Children* children, const Need* needs, const Matrix* blocks,
                          int count) noexcept nogil:
    """OUT this process's `blocks`, one for each need: the extend-add of the children's updates."""
    cdef void* mark = scratch_mark()
    cdef int n, k, end, most = 0, used = 0
    cdef double own_entries = 0
    for n in range(count):
        for k in range(children.count):
            most += _most_patches(children, k, needs[n])
        if needs[n].process == children.s.group.me:
            own_entries += entries(blocks[n])
    cdef Assembly a = Assembly(children, needs, blocks, <Patch*>scratch(most * sizeof(Patch)),
                               <int*>scratch(most * sizeof(int)), <int*>scratch((count + 1) * sizeof(int)))
    for n in range(count):
        a.start[n] = used
        for k in range(children.count):
            end = used + _transfer_patches(children, k, needs[n], SCRATCH, a.patches + used)
            while used < end:
                a.child[used], used = k, used + 1
    a.start[count] = used
    wait_all(&children.s.group)
    parallel_for(count, _assemble_block, &a, ASSEMBLY_COST * own_entries)
    release_scratch(mark)


cdef void _assemble_block(void* context, ptrdiff_t n) noexcept nogil:
    cdef const Assembly* a = <const Assembly*>context
    cdef const int* positions
    cdef Patch patch
    cdef int k
    if a.needs[n].process != a.children.s.group.me:
        return
    set_zero(a.blocks[n])
    for k in range(a.start[n], a.start[n + 1]):
        patch, positions = a.patches[k], _positions(a.children, a.child[k])
        extend_add(patch.values, Places(positions + patch.row, a.needs[n].top),
                   Places(positions + patch.col, a.needs[n].left), a.blocks[n],
                   WHOLE if a.children.s.f.symmetry == GENERAL else patch.col - patch.row)


cdef void fetch_patches(const Children* children, const Need* needs, int count, int pivots) noexcept nogil:
    """Make each child's update the patches that this process needs, until `free_patches`.

    The needs of one process do not overlap, and together they cover the front's first `pivots` columns.
    """
    cdef Update* arrived
    cdef int k, n, turn, most
    for k in range(children.count):
        most = 0
        for turn in range(TURNS + 1):
            for n in range(count):
                most += _most_patches(children, k, _in_turn(needs[n], turn, pivots))
        arrived = &children.s.f.fronts[children.at[k].front].update
        arrived.size, arrived.patches = _size(children, k), <Patch*>borrow(most * sizeof(Patch))
    for turn in range(TURNS + 1):
        for k in range(children.count):
            arrived = &children.s.f.fronts[children.at[k].front].update
            for n in range(count):
                arrived.patch_count += _transfer_patches(children, k, _in_turn(needs[n], turn, pivots),
                                                         BORROWED, arrived.patches + arrived.patch_count)
        wait_all(&children.s.group)
        release_columns(children, min(pivots * (turn + 1) // TURNS, pivots))


cdef inline Need _in_turn(Need need, int turn, int pivots) noexcept nogil:
    """Its part in a share of the pivots' columns. A last turn has the other columns."""
    need.left = max(need.left, pivots * turn // TURNS)
    if turn < TURNS:
        need.right = min(need.right, pivots * (turn + 1) // TURNS)
    need.right = max(need.right, need.left)
    return need


cdef void free_patches(const Children* children) noexcept nogil:
    cdef int k
    for k in range(children.count):
        free_update(&children.s.f.fronts[children.at[k].front].update)
        children.s.f.fronts[children.at[k].front].update = _empty_update(children.s)


cdef void replicate_updates(const Sharing* s, int front) noexcept nogil:
    """Give every process each child's whole update, from which a randomized front takes elements at will."""
    cdef Children children = take_children(s, front)
    cdef int k
    for k in range(children.count):
        if children.at[k].nodes:
            _replicate_structured(s, children.at[k], children.updates + k)
        else:
            _replicate_dense(&children, k)
        s.f.fronts[children.at[k].front].update = children.updates[k]


cdef void _replicate_dense(const Children* children, int k) noexcept nogil:
    cdef const Sharing* s = children.s
    cdef int i, j, row, col, source, size = _size(children, k)
    cdef int height = _tile_height(children, k), width = children.at[k].width
    cdef Update whole = new_update(size, size, s.f.dtype, False)
    cdef Matrix tile
    allocate_columns(&whole, 0)
    for j in range(pieces(size, width)):
        for i in range(pieces(size, height)):
            row, col = i * height, j * width
            source = _holder(children, k, row, col)
            tile = update_tile(&whole, row, col, min(height, size - row), min(width, size - col))
            if s.group.me == source:
                copy(_held_part(children.updates + k, row, col, tile.rows, tile.cols), tile)
            transfer(&s.group, source, EVERYONE, tile)
        wait_all(&s.group)
    free_update(children.updates + k)
    children.updates[k] = whole


cdef void _replicate_structured(const Sharing* s, Child child, Update* update) noexcept nogil:
    cdef int k, source = s.holders[child.front].first - s.group.first
    cdef int size = update_count(&s.f.tree, child.front)
    cdef Hss hss
    if s.group.me != source:
        free_update(update)
        memset(&hss, 0, sizeof(hss))
        hss.dtype, hss.tree.count = s.f.dtype, child.nodes
        hss.tree.at = <Cluster*>keep(child.nodes * sizeof(Cluster))
        hss.nodes = <Node*>memset(borrow(child.nodes * sizeof(Node)), 0, child.nodes * sizeof(Node))
        update[0] = new_structured(hss, size, child.low_rank, NULL)
    cdef Structured* structured = update.structured
    cdef int* sources = <int*>scratch(child.nodes * sizeof(int))
    for k in range(child.nodes):
        sources[k] = source
    transfer_bytes(&s.group, source, EVERYONE, structured.hss.tree.at, child.nodes * sizeof(Cluster))
    for k in range(2):
        transfer(&s.group, source, EVERYONE, structured.factors[k])
    wait_all(&s.group)
    share_generators(&structured.hss, Owners(&s.group, sources), structured.hss.tree.at[UPDATE_NODE].start)
    s.f.records[child.front].hss_rank = child.hss_rank
