from pcstrum._distributed.messages cimport Group

cdef enum:
    LETTER_ALIGNMENT = 64   # of a payload


cdef struct Letter:     # borrowed, with its payload after it
    Letter* next        # in an inbox
    size_t size         # of the payload
    int label
    int source          # the process that it last came from
    int users           # the mailbox and the reader; the last to let go frees it


cdef struct Inbox:
    const Group* group
    Letter* arrived
    int last_label      # later letters wait with their senders


cdef Inbox open_inbox(const Group* group) noexcept nogil
cdef void close_inbox(Inbox* inbox) noexcept nogil
cdef Letter* new_letter(int label, size_t size) noexcept nogil
cdef void post(Inbox* inbox, Letter* letter, const int* targets, int count) noexcept nogil
cdef void poll(Inbox* inbox) noexcept nogil
cdef Letter* take_letter(Inbox* inbox, int label) noexcept nogil
cdef void release_letter(Letter* letter) noexcept nogil


cdef inline char* payload(const Letter* letter) noexcept nogil:
    return <char*>letter + LETTER_ALIGNMENT
