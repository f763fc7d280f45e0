from pcstrum._dense.matrix cimport Matrix


cdef Matrix skeleton_of_rows(Matrix a, Matrix favoured, double tolerance, int most,
                             int* skeleton) noexcept nogil
