"""The tree of index ranges under an HSS matrix, and its traversal in parallel."""

from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy

from pcstrum._dense.group cimport deliver
from pcstrum._runtime.team cimport keep, parallel_for, release_scratch, scratch, scratch_mark


cdef Clusters split_recursively(int size, Splitter split, void* context) noexcept nogil:
    """A kept tree over the indices below `size`."""
    cdef void* mark = scratch_mark()
    cdef Cluster* at = <Cluster*>scratch((2 * <size_t>size + 1) * sizeof(Cluster))
    cdef int first, node = 0, count = 1
    at[0] = Cluster(0, size, 0)
    while node < count:
        first = split(context, at[node].start, at[node].size)
        if first:
            at[node].left = count
            at[count] = Cluster(at[node].start, first, 0)
            at[count + 1] = Cluster(at[node].start + first, at[node].size - first, 0)
            count += 2
        node += 1
    cdef Clusters tree = Clusters(<Cluster*>keep(count * sizeof(Cluster)), count)
    memcpy(tree.at, at, count * sizeof(Cluster))
    release_scratch(mark)
    return tree


cdef struct Level:
    int first
    int count
    Owners owners
    Body body
    Carrier carry
    void* context


cdef void sweep(Clusters tree, int top, Direction direction, Body body, void* context,
                double node_cost) noexcept nogil:
    """Call `body(context, node)` on the subtree of `top`, the nodes of each level as parallel tasks."""
    sweep_shared(tree, Owners(NULL, NULL), top, direction, body, NULL, context, node_cost)


cdef void sweep_shared(Clusters tree, Owners owners, int top, Direction direction, Body body, Carrier carry,
                       void* context, double node_cost) noexcept nogil:
    """A sweep in which each rank visits its own nodes."""
    _sweep(tree, Level(top, 1, owners, body, carry, context), direction, node_cost)


cdef void _sweep(Clusters tree, Level level, Direction direction, double node_cost) noexcept nogil:
    cdef Level below = level
    cdef int node
    below.count = 0
    for node in range(level.first + level.count - 1, level.first - 1, -1):
        if tree.at[node].left:
            below.first = tree.at[node].left
            below.count += 2
    if below.count and direction == UP:
        _sweep(tree, below, direction, node_cost)
        _cross(tree, level, direction)
    parallel_for(level.count, _visit, &level, level.count * node_cost)
    if below.count and direction == DOWN:
        _cross(tree, level, direction)
        _sweep(tree, below, direction, node_cost)


cdef void _cross(Clusters tree, Level level, Direction direction) noexcept nogil:
    """The edges from this level to children on other ranks."""
    cdef const int* owner = level.owners.of
    cdef int node, child
    cdef bint crossed = False
    for node in range(level.first, level.first + level.count if owner else 0):
        for child in range(tree.at[node].left, tree.at[node].left + 2 if tree.at[node].left else 0):
            if owner[child] != owner[node]:
                level.carry(level.context, child, owner[child if direction == UP else node],
                            owner[node if direction == UP else child])
                crossed = True
    if crossed:
        deliver(level.owners.group)


cdef void _visit(void* context, ptrdiff_t index) noexcept nogil:
    cdef Level* level = <Level*>context
    if not level.owners.of or level.owners.of[level.first + index] == level.owners.group.rank:
        level.body(level.context, level.first + index)
