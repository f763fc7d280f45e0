"""The updates of a shared front's children, on their way from the ranks that formed them to its own."""

from libc.string cimport memset

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.group cimport EVERYONE, add_up_counts, dealt_to, deliver, post, post_bytes
from pcstrum._dense.indexed cimport count_below
from pcstrum._dense.matrix cimport BORROWED, GENERAL, Matrix, new_matrix, pieces
from pcstrum._fronts.layout cimport is_held, positions_in_parent, update_count
from pcstrum._fronts.update cimport (
    UPDATE_NODE,
    Patch,
    Structured,
    Update,
    allocate_columns,
    free_columns,
    free_update,
    new_structured,
    new_update,
    update_tile,
)
from pcstrum._runtime.team cimport borrow, keep, scratch
from pcstrum.hss._clusters cimport Cluster, Owners
from pcstrum.hss._generators cimport Hss, Node, number_slots
from pcstrum.hss._sharing cimport share_generators

cdef enum:
    TURNS = 6   # in which an update leaves, so that what arrives can take its place


cdef struct Child:      # what its first rank tells the others
    int front
    int width           # of its block columns
    int nodes           # of its HSS tree, if its update is structured
    int rank
    int low_rank


cdef struct Children:
    Child* at
    int count


cdef Children _children(const Factorization* f, int front) noexcept nogil:
    cdef Children children = Children(NULL, 0)
    cdef int k, child = f.tree.first_child[front]
    cdef Update* update
    while child >= 0:
        children.count, child = children.count + 1, f.tree.next_sibling[child]
    children.at = <Child*>memset(scratch(children.count * sizeof(Child)), 0, children.count * sizeof(Child))
    child = f.tree.first_child[front]
    for k in range(children.count):
        update = &f.fronts[child].update
        if not is_held(f, child):
            update[0] = new_update(0, 0, f.kind, False)
        elif f.rank == f.holders[child].first:
            children.at[k].width = update.width
            if update.structured:
                children.at[k].nodes = update.structured.hss.tree.count
                children.at[k].rank = f.records[child].rank
                children.at[k].low_rank = update.structured.factors[0].cols
        child = f.tree.next_sibling[child]
    add_up_counts(&f.group, <int*>children.at, children.count * sizeof(Child) // sizeof(int))
    child = f.tree.first_child[front]
    for k in range(children.count):
        children.at[k].front, child = child, f.tree.next_sibling[child]
    return children


cdef inline int _holder(const Factorization* f, int child, int column_block) noexcept nogil:
    return f.holders[child].first - f.group.first + dealt_to(column_block, f.holders[child].count)


cdef void fetch_updates(const Factorization* f, int front, const Need* needs, int count) noexcept nogil:
    """Replace each child's dense update by the patches of it that this rank needs; they must not overlap."""
    cdef Children children = _children(f, front)
    cdef Update* arrived = <Update*>scratch(children.count * sizeof(Update))
    cdef Update* leaving
    cdef int k, turn, j, n, blocks, own = 0
    for n in range(count):
        own += needs[n].rank == f.group.rank
    for k in range(children.count):
        arrived[k] = new_update(0, 0, f.kind, f.symmetry != GENERAL)
        arrived[k].size = update_count(&f.tree, children.at[k].front)
        arrived[k].patches = <Patch*>borrow(sizeof(Patch) * own * _blocks(f, children.at[k]))
    for turn in range(TURNS):
        for k in range(children.count):
            blocks = _blocks(f, children.at[k])
            for j in range(blocks * turn // TURNS, blocks * (turn + 1) // TURNS):
                for n in range(count):
                    _post_patch(f, children.at[k], j, needs[n], arrived + k)
        deliver(&f.group)
        for k in range(children.count):
            leaving = &f.fronts[children.at[k].front].update
            free_columns(leaving, _blocks(f, children.at[k]) * (turn + 1) // TURNS * children.at[k].width)
    for k in range(children.count):
        free_update(&f.fronts[children.at[k].front].update)
        f.fronts[children.at[k].front].update = arrived[k]


cdef inline int _blocks(const Factorization* f, Child child) noexcept nogil:
    return pieces(update_count(&f.tree, child.front), child.width)


cdef void _post_patch(const Factorization* f, Child child, int column_block, Need need,
                      Update* arrived) noexcept nogil:
    cdef int source = _holder(f, child.front, column_block), size = arrived.size
    if f.group.rank not in (source, need.rank):
        return
    cdef const int* positions = positions_in_parent(&f.tree, child.front)
    cdef int left = max(count_below(positions, size, need.left), column_block * child.width)
    cdef int cols = min(count_below(positions, size, need.right), (column_block + 1) * child.width) - left
    cdef int top = max(count_below(positions, size, need.top), left * arrived.lower)
    cdef int rows = count_below(positions, size, need.bottom) - top
    cdef Matrix sent, received
    if rows <= 0 or cols <= 0:
        return
    if f.group.rank == source:
        sent = update_tile(&f.fronts[child.front].update, top, left, rows, cols)
        post(&f.group, source, need.rank, sent)
    if f.group.rank == need.rank:
        received = new_matrix(rows, cols, f.kind, BORROWED)
        arrived.patches[arrived.patch_count] = Patch(received, top, left)
        arrived.patch_count += 1
        post(&f.group, source, need.rank, received)
        if source == need.rank:
            copy(sent, received)


cdef void replicate_updates(const Factorization* f, int front) noexcept nogil:
    """Give every rank each child's whole update, from which a randomized front takes elements at will."""
    cdef Children children = _children(f, front)
    cdef int k
    for k in range(children.count):
        if children.at[k].nodes:
            _replicate_structured(f, children.at[k])
        else:
            _replicate_dense(f, children.at[k])


cdef void _replicate_dense(const Factorization* f, Child child) noexcept nogil:
    cdef int j, size = update_count(&f.tree, child.front)
    cdef Update whole = new_update(size, size, f.kind, False)
    cdef Update* update = &f.fronts[child.front].update
    cdef Matrix columns
    allocate_columns(&whole, 0)
    for j in range(_blocks(f, child)):
        columns = update_tile(&whole, 0, j * child.width, size, min(child.width, size - j * child.width))
        if f.group.rank == _holder(f, child.front, j):
            copy(update_tile(update, 0, j * child.width, size, columns.cols), columns)
        post(&f.group, _holder(f, child.front, j), EVERYONE, columns)
    deliver(&f.group)
    free_update(update)
    update[0] = whole


cdef void _replicate_structured(const Factorization* f, Child child) noexcept nogil:
    cdef int k, source = _holder(f, child.front, 0), size = update_count(&f.tree, child.front)
    cdef Update* update = &f.fronts[child.front].update
    cdef Hss hss
    if f.group.rank != source:
        free_update(update)
        memset(&hss, 0, sizeof(hss))
        hss.kind, hss.tree.count = f.kind, child.nodes
        hss.tree.at = <Cluster*>keep(child.nodes * sizeof(Cluster))
        hss.nodes = <Node*>memset(borrow(child.nodes * sizeof(Node)), 0, child.nodes * sizeof(Node))
        update[0] = new_structured(hss, size, child.low_rank, NULL)
    cdef Structured* structured = update.structured
    cdef int* sources = <int*>scratch(child.nodes * sizeof(int))
    for k in range(child.nodes):
        sources[k] = source
    post_bytes(&f.group, source, EVERYONE, structured.hss.tree.at, child.nodes * sizeof(Cluster))
    for k in range(2):
        post(&f.group, source, EVERYONE, structured.factors[k])
    deliver(&f.group)
    share_generators(&structured.hss, Owners(&f.group, sources), structured.hss.tree.at[UPDATE_NODE].start)
    number_slots(&structured.hss)
    f.records[child.front].rank = child.rank
