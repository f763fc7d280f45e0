from pcstrum._dense.matrix cimport Matrix
from pcstrum._dense.pivots cimport PivotRule
from pcstrum._distributed.messages cimport Group
from pcstrum._runtime.platform cimport Body
from pcstrum.hss._clusters cimport Clusters, Direction
from pcstrum.hss._compress cimport Sampling, Source
from pcstrum.hss._generators cimport Hss
from pcstrum.hss._ulv cimport Ulv


cdef struct Owners:     # who works on each node
    const Group* group
    const int* of


# Transfers what passes between a node and its parent on another process; all processes call it.
ctypedef void (*Carrier)(void* context, const Group* group, int node, int source, int target) noexcept nogil
cdef Hss compress_shared(Source source, Clusters tree, Sampling sampling, Owners owners,
                         int shared_from) noexcept nogil
cdef void share_generators(Hss* hss, Owners owners, int first) noexcept nogil
cdef Ulv factor_ulv_shared(const Hss* hss, Owners owners, int top, PivotRule rule,
                           Matrix inner) noexcept nogil
cdef void ulv_forward_shared(const Ulv* ulv, Owners owners, int side, Matrix x,
                             Matrix outgoing) noexcept nogil
cdef void ulv_backward_shared(const Ulv* ulv, Owners owners, int side, Matrix x,
                              Matrix incoming) noexcept nogil
