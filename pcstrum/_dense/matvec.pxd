from pcstrum._dense.matrix cimport Matrix


cdef void add_matvec(double alpha, Matrix a, const void* x, void* y) noexcept nogil
cdef void add_matvec_by_quads(double alpha, Matrix a, const void* x, void* y) noexcept nogil
