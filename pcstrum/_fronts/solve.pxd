from libc.stddef cimport ptrdiff_t

from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.layout cimport Factorization


cdef struct Solve:      # all vectors are in double precision
    const Factorization* f
    int side
    Matrix given        # the right-hand sides, in the caller's order
    Matrix result
    Matrix x            # in the order of elimination, with contiguous rows
    char** carried      # by front, the rows that wait for its parent


cdef void take_given(Solve* s) noexcept nogil
cdef void give_result(Solve* s) noexcept nogil
cdef void forward_front(void* solve, ptrdiff_t front) noexcept nogil
cdef void backward_front(void* solve, ptrdiff_t front) noexcept nogil
