from pcstrum._dense.matrix cimport Matrix


cdef int split_spectrum(Matrix gram, double threshold) noexcept nogil
