from pcstrum._distributed.messages cimport Group

cdef enum:
    PACKET_ALIGNMENT = 64   # of a payload


cdef struct Packet:     # borrowed, with its payload after it
    Packet* next        # in an inbox
    size_t size         # of the payload
    int label
    int source          # the process that it last came from
    int users           # the mailbox and the reader; the last to let go frees it


cdef struct Inbox:
    const Group* group
    Packet* arrived
    int last_label      # later packets wait with their senders


cdef Inbox open_inbox(const Group* group) noexcept nogil
cdef void close_inbox(Inbox* inbox) noexcept nogil
cdef Packet* new_packet(int label, size_t size) noexcept nogil
cdef void post(Inbox* inbox, Packet* packet, const int* targets, int count) noexcept nogil
cdef void poll(Inbox* inbox) noexcept nogil
cdef Packet* take_packet(Inbox* inbox, int label) noexcept nogil
cdef void release_packet(Packet* packet) noexcept nogil


cdef inline char* payload(const Packet* packet) noexcept nogil:
    return <char*>packet + PACKET_ALIGNMENT
