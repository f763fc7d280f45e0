from pcstrum._fronts.layout cimport Factorization


cdef double largest_multiplier(const Factorization* f, int front) noexcept
cdef list hss_blocks(const Factorization* f, int front)
