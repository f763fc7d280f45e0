from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.archive cimport Archive


cdef struct Remainders:     # what rounding to 16 bits has taken from some columns of a border
    Matrix values           # themselves in 16 bits
    float* scales
    int* columns


cdef Remainders* keep_remainders(Matrix exact, Matrix rounded, const float* scales,
                                 const float* mirrored_scales) noexcept nogil
cdef void subtract_remainders(const Remainders* r, Matrix x, Matrix y) noexcept nogil
cdef void subtract_remainders_transposed(const Remainders* r, Matrix x, Matrix y) noexcept nogil
cdef void archive_remainders(Archive* a, Remainders** r, Matrix border) noexcept nogil
