from pcstrum._fronts.layout cimport Factorization


cdef bint factor_scaled(const Factorization* f, int front) noexcept nogil
