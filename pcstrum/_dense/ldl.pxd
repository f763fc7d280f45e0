from pcstrum._dense.matrix cimport Matrix, Symmetry
from pcstrum._dense.pivots cimport Pivot


cdef void factor_ldl(Matrix a, Symmetry symmetry, Pivot* pivots) noexcept nogil
cdef void solve_below(Matrix lower, Symmetry symmetry, const Pivot* pivots, Matrix below) noexcept nogil
cdef Matrix mirrored_factor(Matrix below, Symmetry symmetry, const Pivot* pivots) noexcept nogil
