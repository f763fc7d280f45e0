from libc.stdint cimport int64_t

from pcstrum._dense.matrix cimport Matrix, Symmetry
from pcstrum._dense.packed cimport Packed
from pcstrum._dense.pivots cimport Pivot


cdef struct Panels:     # the part of a front that is eliminated
    Matrix pivot        # F11; only its lower triangle if symmetric
    Matrix[2] border    # F21 and F12^T, which are one matrix if symmetric


cdef struct Elimination:
    Pivot* pivots       # NULL if they do nothing
    Packed[2] triangle  # L11 and U11^T
    Matrix[2] border    # L21 and U12^T


cdef Matrix eliminate(Panels panels, Symmetry symmetry, Elimination* result) noexcept nogil
cdef int64_t stored_entries(const Elimination* e, Symmetry symmetry) noexcept nogil
cdef void eliminate_forward(const Elimination* e, int side, Matrix x, Matrix rest) noexcept nogil
cdef void eliminate_backward(const Elimination* e, int side, Matrix x, Matrix rest) noexcept nogil
