from pcstrum._dense.matrix cimport Matrix


cdef void factor_qr(Matrix a, int columns, Matrix r) noexcept nogil
cdef void eigenvectors(Matrix a, double* values) noexcept nogil
