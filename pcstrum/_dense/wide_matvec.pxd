from pcstrum._dense.matrix cimport Matrix


cdef void add_wide_matvec(double alpha, Matrix a, const void* x, void* y) noexcept nogil
