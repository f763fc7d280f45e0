from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.layout cimport Factorization


cdef double largest_near_null(const Factorization* f, int side, int front, int first,
                              int count) noexcept nogil
cdef void load_near_null(const Factorization* f, int side, int front, int first, double unit,
                         Matrix part) noexcept nogil
cdef Matrix near_null_basis(const Factorization* f, int front, int side, int first, int count) noexcept nogil
