from pcstrum._distributed.fronts.tiles cimport Tiles
from pcstrum._distributed.packets cimport Inbox, Packet
from pcstrum._fronts.blr.product cimport Term


cdef struct Reach:      # the last block that the processes have tiles in, or -1
    int* of_column      # by grid column
    int* of_row[2]      # by grid row, in the columns of the least height and in the taller ones


cdef struct ReceivedTerm:   # with empty skeletons for the clusters that this process has no use for
    Term term
    int delayed             # the pivots that its stage has left to the next
    Packet* packets[2]      # that it lies in; NULL until they come


cdef Reach new_reach(const Tiles* t) noexcept nogil
cdef int received_terms(const Tiles* t, const Reach* reach) noexcept nogil
cdef void send_term(const Tiles* t, const Reach* reach, Inbox* inbox, int stage, const Term* term,
                    int delayed) noexcept nogil
cdef bint receive_term(const Tiles* t, Inbox* inbox, int stage, ReceivedTerm* received) noexcept nogil
cdef void release_term(ReceivedTerm* received) noexcept nogil
