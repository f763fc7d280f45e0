from libc.stdint cimport int64_t

from pcstrum._dense.matrix cimport Matrix
from pcstrum.hss._basis cimport Basis
from pcstrum.hss._clusters cimport Clusters, Owners
from pcstrum.hss._generators cimport Hss


cdef struct Step:       # what one node eliminates
    Basis[2] basis
    Matrix[2] coupling
    Matrix solution     # [G N]
    Matrix response     # [W G; V^T G]
    int offset          # where its right-hand sides wait between the two sweeps


cdef struct Ulv:        # kept, and independent of the HSS matrix
    Clusters tree
    Owners owners       # each has the steps of its nodes, and the shapes of all
    int top
    Step* steps
    int[2] slots
    int64_t entries


cdef Ulv factor_ulv(const Hss* hss, Owners owners, int top, Matrix schur) noexcept nogil
