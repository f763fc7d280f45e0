from libc.stdint cimport int8_t, int64_t

from pcstrum._dense.matrix cimport Dtype, Matrix, double_complex


cdef struct Pivot:      # what step k of a factorization did to the rows
    int swap            # row k changed places with row k + swap;
    int partner         # then, unless this is 0, row k + partner was added to row k
    int8_t phase        # times i^phase.
    int8_t sign         # J[k, k] of a symmetric factorization


cdef struct PivotRule:  # what a factorization does with tiny pivots
    double tiny         # 0 for the rule that bounds the growth
    double replacement
    int64_t* replaced   # counts them, unless it is NULL


cdef void apply_pivots(const Pivot* pivots, int count, Matrix a) noexcept nogil
cdef void apply_pivots_transposed(const Pivot* pivots, int count, Matrix a) noexcept nogil
cdef void apply_signs(const Pivot* pivots, Matrix a) noexcept nogil
cdef int count_negative(const Pivot* pivots, int count) noexcept nogil
cdef bint are_trivial(const Pivot* pivots, int count) noexcept nogil
cdef double tiny_pivot(PivotRule rule, Dtype dtype) noexcept nogil
cdef double_complex safe_pivot(PivotRule rule, double_complex pivot, Dtype dtype) noexcept nogil
cdef void count_replaced(PivotRule rule) noexcept nogil


cdef inline double_complex power_of_i(int phase) noexcept nogil:
    cdef double_complex unit = 1
    if phase & 1:
        unit = 1j
    return -unit if phase & 2 else unit
