from pcstrum._dense.group cimport Group
from pcstrum._runtime.platform cimport Body


cdef struct Cluster:    # a range of indices
    int start
    int size
    int left            # the children are left and left + 1; 0 for a leaf


cdef struct Clusters:   # a binary tree, breadth first from the root at 0
    Cluster* at
    int count


cdef struct Owners:     # who works on each node
    const Group* group
    const int* of       # NULL on a single rank


cdef enum Direction:
    UP                  # children first
    DOWN


# The size of a range's first part, or 0 to make it a leaf.
ctypedef int (*Splitter)(void* context, int start, int size) noexcept nogil

# Posts what passes between a node and its parent on another rank; all ranks call it.
ctypedef void (*Carrier)(void* context, int node, int source, int target) noexcept nogil

cdef Clusters split_recursively(int size, Splitter split, void* context) noexcept nogil
cdef void sweep(Clusters tree, int top, Direction direction, Body body, void* context,
                double node_cost) noexcept nogil
cdef void sweep_shared(Clusters tree, Owners owners, int top, Direction direction, Body body, Carrier carry,
                       void* context, double node_cost) noexcept nogil
