from pcstrum._dense.matrix cimport Matrix
from pcstrum._dense.pivots cimport Pivot


cdef void factor_lu(Matrix a, Pivot* pivots) noexcept nogil
