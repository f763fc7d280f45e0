from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t

from pcstrum._dense.matrix cimport Matrix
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
    Ulv ulv
    Matrix* remainders  # borrowed: [W N; V^T N], for every node
    int64_t rows_placed


cdef Ulv factor_ulv(const Hss* hss, int top, Matrix inner) noexcept nogil

# Its steps
cdef UlvFactoring begin_factoring(const Hss* hss, int top) noexcept nogil
cdef void factor_node(void* context, ptrdiff_t node) noexcept nogil
cdef void end_factoring(UlvFactoring* f, Matrix inner) noexcept nogil
