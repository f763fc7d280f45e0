"""The updates of a shared front's children, on their way from the processes that formed them to its own.

They travel as patches: the part of one tile of a child that falls into one block of the front. Both ends work
out the same patches in the same order. A child that lies on one process has block columns for tiles.
"""

from libc.stddef cimport ptrdiff_t
from libc.string cimport memset

from pcstrum._dense.entrywise cimport copy, set_zero
from pcstrum._dense.indexed cimport WHOLE, Places, count_below, extend_add
from pcstrum._dense.matrix cimport (BORROWED, GENERAL, SCRATCH, Lifetime, allocate, block, entries, pieces,
                                    view)
from pcstrum._distributed.fronts.grid cimport front_grid, grid_owner
from pcstrum._distributed.fronts.sharing cimport Holders, is_held
from pcstrum._distributed.hss cimport Owners, share_generators
from pcstrum._distributed.messages cimport (EVERYONE, Group, allreduce_ints, byte_count, transfer,
                                            transfer_bytes, wait_all)
from pcstrum._fronts.dense.assembly cimport ASSEMBLY_COST
from pcstrum._fronts.dense.stage cimport delayed_by
from pcstrum._fronts.layout cimport positions_in_parent, update_count
from pcstrum._fronts.update cimport (UPDATE_NODE, Patch, Structured, allocate_columns, free_columns,
                                     free_update, new_structured, new_update, update_tile)
from pcstrum._runtime.team cimport (borrow, give_back, keep, parallel_for, release_scratch, scratch,
                                    scratch_mark)
from pcstrum.hss._clusters cimport Cluster
from pcstrum.hss._generators cimport Hss, Node

cdef enum:
    TURN_COLUMNS = 64   # at least, when patches are fetched


cdef struct Route:      # of a patch that this process has, or needs, or both
    Patch patch
    int child
    int source
    int target


cdef struct Routes:     # by need, and then by child
    Route* list
    int* start          # of each need's
    int count
    char* arrived       # the memory of those that this process has received


cdef struct Assembly:
    const Children* children
    const Request* needs
    const Matrix* blocks
    Routes routes


cdef Children take_children(const Sharing* s, int front) noexcept nogil:
    """The children's fronts are left with empty updates."""
    cdef Children children
    memset(&children, 0, sizeof(children))
    children.s = s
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
            children.at[k] = Child(child, update.width, 0, s.f.records[child].hss_rank, 0, 0)
            if update.structured:
                children.at[k].nodes = update.structured.hss.tree.count
                children.at[k].low_rank = update.structured.factors[0].cols
        children.at[k].delayed = delayed_by(s.f, child)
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


cdef Matrix _held_part(const Children* children, int k, int row, int col, int rows, int cols) noexcept nogil:
    """Of one tile. In a block column of a shared front's update, this process's lie one after the other."""
    cdef const Update* update = children.updates + k
    if children.s.holders[children.at[k].front].count == 1:
        return update_tile(update, row, col, rows, cols)
    cdef int i, edge = update.width, top = row - row % edge, left = col - col % edge
    cdef Matrix tile = view(column_memory(update, col // edge)[0], edge, min(edge, update.size - left),
                            update.dtype)
    for i in range(col // edge * update.lower, row // edge):
        if _holder(children, k, i * edge, col) == children.s.group.me:
            tile.data += byte_count(tile)
    tile.ld = min(edge, update.size - top)
    return block(tile, row - top, col - left, rows, cols)


cdef int _list_routes(const Children* children, int k, Request need, Route* routes) noexcept nogil:
    """OUT `routes`, unless NULL: one child's, with values if they are here. Returns their count."""
    cdef const Sharing* s = children.s
    if need.process != s.group.me and not is_held(s, children.at[k].front):
        return 0
    cdef int top = _count_before(children, k, need.top), bottom = _count_before(children, k, need.bottom)
    cdef int col = _count_before(children, k, need.left), right = _count_before(children, k, need.right)
    cdef int source, row, rows, cols, count = 0
    cdef int height = _tile_height(children, k), width = children.at[k].width
    cdef Matrix part
    while col < right:
        cols = min(right - col, width - col % width)
        row = top if s.f.symmetry == GENERAL else max(top, col)
        while row < bottom:
            rows, source = min(bottom - row, height - row % height), _holder(children, k, row, col)
            if routes and s.group.me in (source, need.process):
                part = view(NULL, rows, cols, s.f.dtype)
                if source == s.group.me:
                    part = _held_part(children, k, row, col, rows, cols)
                routes[count] = Route(Patch(part, row, col), k, source, need.process)
            count += s.group.me in (source, need.process)
            row += rows
        col += cols
    return count


cdef Routes _exchange(const Children* children, const Request* needs, int count,
                      Lifetime lifetime) noexcept nogil:
    """All patches for these needs. As scratch, those that were here already stay where they are."""
    cdef int n, k, total = 0
    for n in range(count):
        for k in range(children.count):
            total += _list_routes(children, k, needs[n], NULL)
    cdef Routes routes = Routes(<Route*>scratch(total * sizeof(Route)),
                                <int*>scratch((count + 1) * sizeof(int)), 0, NULL)
    for n in range(count):
        routes.start[n] = routes.count
        for k in range(children.count):
            routes.count += _list_routes(children, k, needs[n], routes.list + routes.count)
    routes.start[count] = routes.count
    routes.arrived = _transfer_packed(&children.s.group, routes, True, lifetime)
    cdef void* mark = scratch_mark()
    _transfer_packed(&children.s.group, routes, False, SCRATCH)
    wait_all(&children.s.group)
    release_scratch(mark)
    return routes


cdef char* _transfer_packed(const Group* group, Routes routes, bint arriving,
                            Lifetime lifetime) noexcept nogil:
    """The patches that arrive, or those that leave, in one message for each process. Returns their memory."""
    cdef size_t room = (group.size + 1) * sizeof(size_t)
    cdef size_t* start = <size_t*>memset(scratch(room), 0, room)
    cdef int k, other
    for k in range(routes.count):
        other = _other_end(group, routes.list + k, arriving, lifetime)
        if other >= 0:
            start[other + 1] += byte_count(routes.list[k].patch.values)
    for other in range(group.size):
        start[other + 1] += start[other]
    cdef char* packed = <char*>allocate(start[group.size], lifetime)
    for other in range(group.size):
        transfer_bytes(group, other if arriving else group.me, group.me if arriving else other,
                       packed + start[other], start[other + 1] - start[other])
    cdef Matrix values, place
    for k in range(routes.count):
        other, values = _other_end(group, routes.list + k, arriving, lifetime), routes.list[k].patch.values
        if other >= 0:
            place = view(packed + start[other], values.rows, values.cols, values.dtype)
            if routes.list[k].source == group.me:
                copy(values, place)
            routes.list[k].patch.values = place
            start[other] += byte_count(place)
    return packed


cdef inline int _other_end(const Group* group, const Route* route, bint arriving,
                           Lifetime lifetime) noexcept nogil:
    """Or -1 if the patch is not among those that are being packed."""
    if route.source == route.target and lifetime == SCRATCH or (route.target == group.me) != arriving:
        return -1
    return route.source if arriving else route.target


cdef void assemble_blocks(const Children* children, const Request* needs, const Matrix* blocks,
                          int count) noexcept nogil:
    """OUT this process's `blocks`, one for each need: the extend-add of the children's updates."""
    cdef void* mark = scratch_mark()
    cdef Assembly a = Assembly(children, needs, blocks, _exchange(children, needs, count, SCRATCH))
    cdef double own_entries = 0
    cdef int n
    for n in range(count):
        if needs[n].process == children.s.group.me:
            own_entries += entries(blocks[n])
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
    for k in range(a.routes.start[n], a.routes.start[n + 1]):
        patch, positions = a.routes.list[k].patch, _positions(a.children, a.routes.list[k].child)
        extend_add(patch.values, Places(positions + patch.row, a.needs[n].top),
                   Places(positions + patch.col, a.needs[n].left), a.blocks[n],
                   WHOLE if a.children.s.f.symmetry == GENERAL else patch.col - patch.row)


cdef void fetch_patches(Children* children, const Request* needs, int count, int pivots) noexcept nogil:
    """Make each child's update the patches that this process needs, until `free_patches`.

    The needs of one process do not overlap, and together they cover the front's first `pivots` columns.
    """
    cdef int k, n, turn, own, width = max(pieces(pivots, MOST_TURNS - 1), TURN_COLUMNS)
    cdef int turns = pieces(pivots, width) + 1
    cdef Request* parts = <Request*>scratch(turns * count * sizeof(Request))
    for n in range(turns * count):
        parts[n] = _in_turn(needs[n % count], n // count, width, pivots)
    for k in range(children.count):
        own = 0
        for n in range(turns * count):
            if parts[n].process == children.s.group.me:
                own += _list_routes(children, k, parts[n], NULL)
        _front_update(children, k).size = _size(children, k)
        _front_update(children, k).patches = <Patch*>borrow(own * sizeof(Patch))
    cdef void* mark = scratch_mark()
    cdef Routes routes
    for turn in range(turns):
        routes = _exchange(children, parts + turn * count, count, BORROWED)
        children.fetched[turn] = routes.arrived
        _keep_patches(children, routes)
        release_scratch(mark)
        release_columns(children, min((turn + 1) * width, pivots))


cdef inline Update* _front_update(const Children* children, int k) noexcept nogil:
    """Where the serial code looks for a child's."""
    return &children.s.f.fronts[children.at[k].front].update


cdef void _keep_patches(const Children* children, Routes routes) noexcept nogil:
    cdef Update* update
    cdef int k
    for k in range(routes.count):
        if routes.list[k].target == children.s.group.me:
            update = _front_update(children, routes.list[k].child)
            update.patches[update.patch_count] = routes.list[k].patch
            update.patch_count += 1


cdef inline Request _in_turn(Request need, int turn, int width, int pivots) noexcept nogil:
    """Its part in so many of the pivots' columns. The turn after those has all other columns."""
    need.left = max(need.left, min(turn * width, pivots))
    if turn * width < pivots:
        need.right = min(need.right, (turn + 1) * width, pivots)
    return need


cdef void free_patches(Children* children) noexcept nogil:
    cdef int k
    for k in range(children.count):
        free_update(_front_update(children, k))
        _front_update(children, k)[0] = _empty_update(children.s)
    for k in range(MOST_TURNS):
        give_back(children.fetched[k])
        children.fetched[k] = NULL


cdef void replicate_updates(const Sharing* s, int front) noexcept nogil:
    """Give every process each child's whole update, from which a randomized front takes elements at will."""
    cdef Children children = take_children(s, front)
    cdef int k
    for k in range(children.count):
        if children.at[k].nodes:
            _replicate_structured(s, children.at[k], children.updates + k)
        else:
            _replicate_dense(&children, k)
        _front_update(&children, k)[0] = children.updates[k]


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
                copy(_held_part(children, k, row, col, tile.rows, tile.cols), tile)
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
