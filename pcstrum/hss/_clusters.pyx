"""The tree of index ranges under an HSS matrix, and its traversal in parallel."""

from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy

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


cdef NodeRange children_of(Clusters tree, NodeRange nodes) noexcept nogil:
    cdef NodeRange children = NodeRange(0, 0)
    cdef int node
    for node in range(nodes.first + nodes.count - 1, nodes.first - 1, -1):
        if tree.at[node].left:
            children = NodeRange(tree.at[node].left, children.count + 2)
    return children


cdef struct LevelVisit:
    NodeRange nodes
    Body body
    void* context


cdef void sweep(Clusters tree, int top, Direction direction, Body body, void* context,
                double node_cost) noexcept nogil:
    """Call `body(context, node)` on the subtree of `top`, the nodes of each level as parallel tasks."""
    _sweep(tree, LevelVisit(NodeRange(top, 1), body, context), direction, node_cost)


cdef void _sweep(Clusters tree, LevelVisit level, Direction direction, double node_cost) noexcept nogil:
    cdef LevelVisit below = LevelVisit(children_of(tree, level.nodes), level.body, level.context)
    if below.nodes.count and direction == UP:
        _sweep(tree, below, direction, node_cost)
    parallel_for(level.nodes.count, _visit, &level, level.nodes.count * node_cost)
    if below.nodes.count and direction == DOWN:
        _sweep(tree, below, direction, node_cost)


cdef void _visit(void* context, ptrdiff_t index) noexcept nogil:
    cdef LevelVisit* level = <LevelVisit*>context
    level.body(level.context, level.nodes.first + index)
