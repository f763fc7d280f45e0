from pcstrum._dense.matrix cimport Matrix


cdef void add_mixed_product(double alpha, Matrix a, Matrix b, Matrix c) noexcept nogil
