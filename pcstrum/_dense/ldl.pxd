from pcstrum._dense.matrix cimport Dtype, Matrix, Symmetry, double_complex
from pcstrum._dense.pivots cimport Pivot, PivotRule


cdef void factor_ldl(Matrix a, Symmetry symmetry, PivotRule rule, Pivot* pivots) noexcept nogil
cdef void solve_below(Matrix lower, Symmetry symmetry, const Pivot* pivots, Matrix below) noexcept nogil
cdef Matrix mirrored_factor(Matrix below, Symmetry symmetry, const Pivot* pivots) noexcept nogil
cdef void take_root(Matrix a, int k, Symmetry symmetry, PivotRule rule, Pivot* pivot) noexcept nogil
cdef int best_phase(double_complex pp, double_complex qp, double_complex pq, double_complex qq, Dtype dtype,
                    Symmetry symmetry) noexcept nogil
