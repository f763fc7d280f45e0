from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.layout cimport Factorization


cdef void factor_scaled(const Factorization* f, int front) noexcept nogil
cdef Matrix forward_scaled(const void* factors, int side, Matrix x) noexcept nogil
cdef void backward_scaled(const void* factors, int side, Matrix x) noexcept nogil
