from pcstrum._distributed.messages cimport Group
from pcstrum._runtime.platform cimport Body
from pcstrum.hss._clusters cimport Clusters, Direction


cdef struct Owners:     # who works on each node
    const Group* group
    const int* of


# Transfers what passes between a node and its parent on another process; all processes call it.
ctypedef void (*Carrier)(void* context, const Group* group, int node, int source, int target) noexcept nogil

cdef void sweep_shared(Clusters tree, Owners owners, int top, Direction direction, Body body, Carrier carry,
                       void* context, double node_cost) noexcept nogil
