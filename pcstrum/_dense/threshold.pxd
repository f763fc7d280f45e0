from pcstrum._dense.matrix cimport Matrix, Symmetry
from pcstrum._dense.pivots cimport Pivot, PivotRule


cdef int factor_with_threshold(Matrix a, Matrix border, Matrix beside, Symmetry symmetry, bint may_delay,
                               PivotRule rule, Pivot* row_pivots, Pivot* column_pivots) noexcept nogil
