"""The updates of a shared front's children, on their way from the processes that formed them to its own."""

from libc.string cimport memset

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.indexed cimport count_below
from pcstrum._dense.matrix cimport BORROWED, GENERAL, Matrix, new_matrix, pieces
from pcstrum._distributed.fronts.sharing cimport is_held
from pcstrum._distributed.hss.compress cimport share_generators
from pcstrum._distributed.hss.sweep cimport Owners
from pcstrum._distributed.messages cimport (EVERYONE, allreduce_ints, cyclic_owner, transfer, transfer_bytes,
                                            wait_all)
from pcstrum._fronts.layout cimport positions_in_parent, update_count
from pcstrum._fronts.update cimport (UPDATE_NODE, Patch, Structured, Update, allocate_columns, free_columns,
                                     free_update, new_structured, new_update, update_tile)
from pcstrum._runtime.team cimport borrow, keep, scratch
from pcstrum.hss._clusters cimport Cluster
from pcstrum.hss._generators cimport Hss, Node

cdef enum:
    TURNS = 6   # in which an update leaves, so that what arrives can take its place


cdef struct Child:      # what its first process tells the others
    int front
    int width           # of its block columns
    int nodes           # of its HSS tree, if its update is structured
    int hss_rank
    int low_rank        # the columns of theta and phi


cdef struct Children:
    Child* at
    int count


cdef Children _children(const Sharing* s, int front) noexcept nogil:
    cdef Children children = Children(NULL, 0)
    cdef int k, child = s.f.tree.first_child[front]
    cdef Update* update
    while child >= 0:
        children.count, child = children.count + 1, s.f.tree.next_sibling[child]
    children.at = <Child*>memset(scratch(children.count * sizeof(Child)), 0, children.count * sizeof(Child))
    child = s.f.tree.first_child[front]
    for k in range(children.count):
        update = &s.f.fronts[child].update
        if not is_held(s, child):
            update[0] = new_update(0, 0, s.f.dtype, False)
        elif s.process == s.holders[child].first:
            children.at[k].width = update.width
            if update.structured:
                children.at[k].nodes = update.structured.hss.tree.count
                children.at[k].hss_rank = s.f.records[child].hss_rank
                children.at[k].low_rank = update.structured.factors[0].cols
        child = s.f.tree.next_sibling[child]
    allreduce_ints(&s.group, <int*>children.at, children.count * sizeof(Child) // sizeof(int))
    child = s.f.tree.first_child[front]
    for k in range(children.count):
        children.at[k].front, child = child, s.f.tree.next_sibling[child]
    return children


cdef inline int _holder(const Sharing* s, int child, int column_block) noexcept nogil:
    return s.holders[child].first - s.group.first + cyclic_owner(column_block, s.holders[child].count)


cdef void fetch_updates(const Sharing* s, int front, const Need* needs, int count) noexcept nogil:
    """Replace each child's dense update by the patches that this process needs; they must not overlap."""
    cdef Children children = _children(s, front)
    cdef Update* arrived = <Update*>scratch(children.count * sizeof(Update))
    cdef Update* leaving
    cdef int k, turn, j, n, blocks, own = 0
    for n in range(count):
        own += needs[n].process == s.group.me
    for k in range(children.count):
        arrived[k] = new_update(0, 0, s.f.dtype, s.f.symmetry != GENERAL)
        arrived[k].size = update_count(&s.f.tree, children.at[k].front)
        arrived[k].patches = <Patch*>borrow(sizeof(Patch) * own * _blocks(s, children.at[k]))
    for turn in range(TURNS):
        for k in range(children.count):
            blocks = _blocks(s, children.at[k])
            for j in range(blocks * turn // TURNS, blocks * (turn + 1) // TURNS):
                for n in range(count):
                    _transfer_patch(s, children.at[k], j, needs[n], arrived + k)
        wait_all(&s.group)
        for k in range(children.count):
            leaving = &s.f.fronts[children.at[k].front].update
            free_columns(leaving, _blocks(s, children.at[k]) * (turn + 1) // TURNS * children.at[k].width)
    for k in range(children.count):
        free_update(&s.f.fronts[children.at[k].front].update)
        s.f.fronts[children.at[k].front].update = arrived[k]


cdef inline int _blocks(const Sharing* s, Child child) noexcept nogil:
    return pieces(update_count(&s.f.tree, child.front), child.width)


cdef void _transfer_patch(const Sharing* s, Child child, int column_block, Need need,
                          Update* arrived) noexcept nogil:
    cdef int source = _holder(s, child.front, column_block), size = arrived.size
    if s.group.me not in (source, need.process):
        return
    cdef const int* positions = positions_in_parent(&s.f.tree, child.front)
    cdef int left = max(count_below(positions, size, need.left), column_block * child.width)
    cdef int cols = min(count_below(positions, size, need.right), (column_block + 1) * child.width) - left
    cdef int top = max(count_below(positions, size, need.top), left * arrived.lower)
    cdef int rows = count_below(positions, size, need.bottom) - top
    cdef Matrix sent, received
    if rows <= 0 or cols <= 0:
        return
    if s.group.me == source:
        sent = update_tile(&s.f.fronts[child.front].update, top, left, rows, cols)
        transfer(&s.group, source, need.process, sent)
    if s.group.me == need.process:
        received = new_matrix(rows, cols, s.f.dtype, BORROWED)
        arrived.patches[arrived.patch_count] = Patch(received, top, left)
        arrived.patch_count += 1
        transfer(&s.group, source, need.process, received)
        if source == need.process:
            copy(sent, received)


cdef void replicate_updates(const Sharing* s, int front) noexcept nogil:
    """Give every process each child's whole update, from which a randomized front takes elements at will."""
    cdef Children children = _children(s, front)
    cdef int k
    for k in range(children.count):
        if children.at[k].nodes:
            _replicate_structured(s, children.at[k])
        else:
            _replicate_dense(s, children.at[k])


cdef void _replicate_dense(const Sharing* s, Child child) noexcept nogil:
    cdef int j, size = update_count(&s.f.tree, child.front)
    cdef Update whole = new_update(size, size, s.f.dtype, False)
    cdef Update* update = &s.f.fronts[child.front].update
    cdef Matrix columns
    allocate_columns(&whole, 0)
    for j in range(_blocks(s, child)):
        columns = update_tile(&whole, 0, j * child.width, size, min(child.width, size - j * child.width))
        if s.group.me == _holder(s, child.front, j):
            copy(update_tile(update, 0, j * child.width, size, columns.cols), columns)
        transfer(&s.group, _holder(s, child.front, j), EVERYONE, columns)
    wait_all(&s.group)
    free_update(update)
    update[0] = whole


cdef void _replicate_structured(const Sharing* s, Child child) noexcept nogil:
    cdef int k, source = _holder(s, child.front, 0), size = update_count(&s.f.tree, child.front)
    cdef Update* update = &s.f.fronts[child.front].update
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
