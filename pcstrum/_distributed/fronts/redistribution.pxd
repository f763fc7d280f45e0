from pcstrum._distributed.fronts.sharing cimport Sharing


cdef struct Need:       # a block of a front that a process assembles
    int process
    int top
    int bottom
    int left
    int right


cdef void fetch_updates(const Sharing* s, int front, const Need* needs, int count) noexcept nogil
cdef void replicate_updates(const Sharing* s, int front) noexcept nogil
