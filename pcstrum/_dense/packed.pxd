from pcstrum._dense.matrix cimport Dtype, Matrix


cdef struct Packed:     # a lower triangle
    char* data
    int size
    Dtype dtype


cdef Packed pack_lower(Matrix a, bint unit) noexcept nogil
cdef void solve_packed(Packed lower, Matrix b) noexcept nogil
cdef void solve_packed_transposed(Packed lower, Matrix b) noexcept nogil
