from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.layout cimport Factorization


cdef void factor_randomized(const Factorization* f, int front) noexcept nogil
cdef void forward_randomized(const void* factors, int side, Matrix x, Matrix rest) noexcept nogil
cdef void backward_randomized(const void* factors, int side, Matrix x, Matrix rest) noexcept nogil
