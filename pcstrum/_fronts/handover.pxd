from pcstrum._fronts.layout cimport Factorization


cdef struct Need:       # a block of a front that a rank assembles
    int rank
    int top
    int bottom
    int left
    int right


cdef void fetch_updates(const Factorization* f, int front, const Need* needs, int count) noexcept nogil
cdef void replicate_updates(const Factorization* f, int front) noexcept nogil
