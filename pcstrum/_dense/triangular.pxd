from pcstrum._dense.matrix cimport Matrix


cdef enum Shape:
    LOWER
    UNIT_LOWER
    UPPER


cdef void solve_triangular(Matrix triangle, Shape shape, Matrix b) noexcept nogil
