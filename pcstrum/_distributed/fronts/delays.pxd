from pcstrum._distributed.fronts.redistribution cimport Children
from pcstrum._distributed.fronts.tiles cimport Tiles
from pcstrum._distributed.letters cimport Inbox, Letter
from pcstrum._fronts.dense.elimination cimport Panel
from pcstrum._fronts.dense.stage cimport Stage


cdef struct Arrivals:   # the delayed pivots that have reached a stage's owner
    int count
    Letter* letters


cdef int send_from_children(const Tiles* t, Inbox* inbox, const Children* children) noexcept nogil
cdef void send_from_stage(const Tiles* t, Inbox* inbox, int stage, const Stage* sender) noexcept nogil
cdef bint receive_delayed(Inbox* inbox, int stage, Arrivals* arrivals) noexcept nogil
cdef void place_arrivals(const Tiles* t, int stage, const Arrivals* arrivals, Stage* receiver,
                         Panel panel) noexcept nogil
cdef void release_arrivals(Arrivals* arrivals) noexcept nogil
