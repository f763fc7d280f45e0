"""A sweep over an HSS tree in which each process visits its own nodes."""

from libc.stddef cimport ptrdiff_t

from pcstrum._distributed.messages cimport wait_all
from pcstrum._runtime.team cimport parallel_for
from pcstrum.hss._clusters cimport DOWN, UP, NodeRange, children_of


cdef struct SharedLevel:
    NodeRange nodes
    Owners owners
    Body body
    Carrier carry
    void* context


cdef void sweep_shared(Clusters tree, Owners owners, int top, Direction direction, Body body, Carrier carry,
                       void* context, double node_cost) noexcept nogil:
    _sweep(tree, SharedLevel(NodeRange(top, 1), owners, body, carry, context), direction, node_cost)


cdef void _sweep(Clusters tree, SharedLevel level, Direction direction, double node_cost) noexcept nogil:
    cdef SharedLevel below = level
    below.nodes = children_of(tree, level.nodes)
    if below.nodes.count and direction == UP:
        _sweep(tree, below, direction, node_cost)
        _cross(tree, level, direction)
    parallel_for(level.nodes.count, _visit_if_own, &level, level.nodes.count * node_cost)
    if below.nodes.count and direction == DOWN:
        _cross(tree, level, direction)
        _sweep(tree, below, direction, node_cost)


cdef void _cross(Clusters tree, SharedLevel level, Direction direction) noexcept nogil:
    """The edges from this level to children on other processes."""
    cdef const int* owner = level.owners.of
    cdef int node, child
    cdef bint crossed = False
    for node in range(level.nodes.first, level.nodes.first + level.nodes.count):
        for child in range(tree.at[node].left, tree.at[node].left + 2 if tree.at[node].left else 0):
            if owner[child] != owner[node]:
                level.carry(level.context, level.owners.group, child,
                            owner[child if direction == UP else node],
                            owner[node if direction == UP else child])
                crossed = True
    if crossed:
        wait_all(level.owners.group)


cdef void _visit_if_own(void* context, ptrdiff_t index) noexcept nogil:
    cdef SharedLevel* level = <SharedLevel*>context
    if level.owners.of[level.nodes.first + index] == level.owners.group.me:
        level.body(level.context, level.nodes.first + index)
