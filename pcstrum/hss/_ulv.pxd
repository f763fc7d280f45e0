from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t

from pcstrum._dense.matrix cimport Matrix
from pcstrum._dense.pivots cimport PivotRule
from pcstrum._runtime.platform cimport Body
from pcstrum.hss._basis cimport Basis
from pcstrum.hss._clusters cimport Clusters
from pcstrum.hss._generators cimport Hss


cdef struct Step:       # what one node eliminates
    Basis[2] basis
    Matrix[2] coupling
    Matrix solution     # [G N]
    Matrix response     # [W G; V^T G]
    int offset          # where its right-hand sides wait between the two sweeps


cdef struct Ulv:        # kept, and independent of the HSS matrix
    Clusters tree
    int top
    Step* steps
    int[2] slots
    int64_t entries


cdef struct UlvFactoring:  # a factorization in progress
    const Hss* hss
    PivotRule rule
    Ulv ulv
    Matrix* remainders  # borrowed: [W N; V^T N], for every node
    int64_t rows_placed


cdef Ulv factor_ulv(const Hss* hss, int top, PivotRule rule, Matrix inner) noexcept nogil

# Its steps
cdef UlvFactoring begin_factoring(const Hss* hss, int top, PivotRule rule) noexcept nogil
cdef void factor_node(void* context, ptrdiff_t node) noexcept nogil
cdef void end_factoring(UlvFactoring* f, Matrix inner) noexcept nogil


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
