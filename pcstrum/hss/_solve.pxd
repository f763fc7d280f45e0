from pcstrum._dense.matrix cimport Matrix
from pcstrum._runtime.platform cimport Body
from pcstrum.hss._ulv cimport Ulv


cdef struct UlvSolve:   # one sweep in progress
    const Ulv* ulv
    Body visit          # the work at a node
    Matrix by_index     # b or x
    Matrix by_step      # b0
    Matrix skeleton     # right-hand sides of the remaining rows, or the unknowns y
    Matrix known        # V^T times the part of x that is known


cdef void ulv_forward(const Ulv* ulv, int side, Matrix x, Matrix outgoing) noexcept nogil
cdef void ulv_backward(const Ulv* ulv, int side, Matrix x, Matrix incoming) noexcept nogil

# Their steps
cdef UlvSolve begin_forward(const Ulv* ulv, int side, Matrix x) noexcept nogil
cdef void end_forward(UlvSolve* s, int side, Matrix outgoing) noexcept nogil
cdef UlvSolve begin_backward(const Ulv* ulv, int side, Matrix x, Matrix incoming) noexcept nogil
