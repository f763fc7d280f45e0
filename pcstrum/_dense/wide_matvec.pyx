# distutils: define_macros=PCS_WIDE=1
"""`add_matvec` on the vectors of AVX-512, for processors that have them."""

include "matvec.pxi"


cdef void add_wide_matvec(double alpha, Matrix a, const void* x, void* y) noexcept nogil:
    _by_dtype(alpha, a, x, y)
