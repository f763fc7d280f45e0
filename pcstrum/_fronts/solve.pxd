from libc.stddef cimport ptrdiff_t

from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.layout cimport Factorization


cdef struct TreeSolve:  # all vectors are in double precision
    const Factorization* f
    int side
    Matrix given        # IN: the right-hand sides, in the caller's order
    Matrix result       # OUT
    Matrix x            # in the order of elimination, with contiguous rows
    int spare_rows      # that x has after those, for the pivots that other processes delay
    char** carried      # by front, its [x1; x2] while x2 waits for the parent; or NULL


cdef void take_given(void* solve, ptrdiff_t _) noexcept nogil
cdef void forward_front(void* solve, ptrdiff_t front) noexcept nogil
cdef void conjugate_between_sweeps(void* solve, ptrdiff_t _) noexcept nogil
cdef void backward_front(void* solve, ptrdiff_t front) noexcept nogil
cdef void give_result(void* solve, ptrdiff_t _) noexcept nogil
