from pcstrum._dense.matrix cimport Matrix
from pcstrum._dense.pivots cimport Pivot, PivotRule


cdef void factor_lu(Matrix a, PivotRule rule, Pivot* pivots) noexcept nogil
