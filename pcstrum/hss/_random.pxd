from pcstrum._dense.matrix cimport Matrix


cdef void fill_random(Matrix r, const int* labels, int first_column, int seed, bint uniform) noexcept nogil
