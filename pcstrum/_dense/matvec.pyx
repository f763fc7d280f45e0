"""The product of a matrix in any precision with a vector in double precision: the inner loop of every solve.

Computing in double precision makes narrower factors a linear operator to double-precision accuracy.
"""

from pcstrum._dense.wide_matvec cimport add_wide_matvec

include "matvec.pxi"

cdef bint IS_WIDE = wide_vectors_run()


cdef void add_matvec(double alpha, Matrix a, const void* x, void* y) noexcept nogil:
    """y += alpha a x for contiguous x and y."""
    if IS_WIDE:
        add_wide_matvec(alpha, a, x, y)
    else:
        add_matvec_by_quads(alpha, a, x, y)


cdef void add_matvec_by_quads(double alpha, Matrix a, const void* x, void* y) noexcept nogil:
    _by_dtype(alpha, a, x, y)
