from pcstrum._dense.matrix cimport Matrix


cdef void factor_qr(Matrix a, int columns, Matrix r) noexcept nogil
