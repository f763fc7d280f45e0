from pcstrum._runtime.platform cimport Body


cdef struct Cluster:    # a range of indices
    int start
    int size
    int left            # the children are left and left + 1; 0 for a leaf


cdef struct Clusters:   # a binary tree, breadth first from the root at 0
    Cluster* at
    int count


cdef struct NodeRange:  # the nodes of a subtree on one level
    int first
    int count


cdef enum:              # the flops of a typical node, by which a sweep decides to use threads
    FACTOR_NODE_COST = 10000000     # to compress or factor it
    SOLVE_NODE_COST = 200000        # in the time that reading its factors takes


cdef enum Direction:
    UP                  # children first
    DOWN


# The size of a range's first part, or 0 to make it a leaf.
ctypedef int (*Splitter)(void* context, int start, int size) noexcept nogil

cdef Clusters split_recursively(int size, Splitter split, void* context) noexcept nogil
cdef NodeRange children_of(Clusters tree, NodeRange nodes) noexcept nogil
cdef void sweep(Clusters tree, int top, Direction direction, Body body, void* context,
                double node_cost) noexcept nogil
