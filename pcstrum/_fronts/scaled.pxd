from pcstrum._fronts.layout cimport Factorization


cdef void factor_scaled(const Factorization* f, int front) noexcept nogil
