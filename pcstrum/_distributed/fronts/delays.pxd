from pcstrum._dense.matrix cimport Matrix
from pcstrum._distributed.fronts.redistribution cimport Children
from pcstrum._distributed.fronts.sharing cimport Intake, Sharing
from pcstrum._distributed.fronts.tiles cimport Tiles
from pcstrum._distributed.messages cimport Group
from pcstrum._distributed.packets cimport Inbox, Packet
from pcstrum._fronts.archive cimport Archive
from pcstrum._fronts.dense.elimination cimport Panel
from pcstrum._fronts.dense.stage cimport Stage


cdef struct Arrivals:   # the delayed pivots that have reached a stage's owner
    int count
    Packet* packets


cdef int send_from_children(const Tiles* t, Inbox* inbox, const Children* children) noexcept nogil
cdef void send_from_stage(const Tiles* t, Inbox* inbox, int stage, const Stage* sender) noexcept nogil
cdef bint receive_delayed(Inbox* inbox, int stage, Arrivals* arrivals) noexcept nogil
cdef void place_arrivals(const Tiles* t, int stage, const Arrivals* arrivals, Stage* receiver,
                         Panel panel) noexcept nogil
cdef void release_arrivals(Arrivals* arrivals) noexcept nogil
cdef void new_intakes(const Sharing* s, int front, int stages) noexcept nogil
cdef void count_intakes(const Sharing* s, int front, int stages) noexcept nogil
cdef void archive_intakes(Archive* a, const Sharing* s, int front, int stages) noexcept nogil
cdef void sum_for_stage(const Group* group, const Intake* intake, Matrix own, Matrix whole) noexcept nogil
cdef void spread_from_stage(const Group* group, const Intake* intake, Matrix own, Matrix whole) noexcept nogil
