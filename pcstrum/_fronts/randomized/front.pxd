from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.archive cimport Archive
from pcstrum._fronts.layout cimport Factorization, update_count
from pcstrum._fronts.update cimport PIVOT_NODE
from pcstrum.hss._compress cimport Sampling
from pcstrum.hss._generators cimport Hss
from pcstrum.hss._ulv cimport Ulv


cdef struct RandomizedFactors:
    Ulv ulv             # of F11
    Matrix[2] border    # U2 B21 and V2 B12^T
    double growth       # the largest row norm of F21 F11^-1 U1, which are the multipliers in that basis


cdef Sampling front_sampling(const Factorization* f, int front) noexcept nogil
cdef void finish_front(const Factorization* f, int front, RandomizedFactors* factors, Hss hss,
                       const Matrix* borders, Matrix inner) noexcept nogil
cdef void archive_randomized(Archive* a, RandomizedFactors* factors) noexcept nogil
cdef list ulv_blocks(const Ulv* ulv, int pivots)


cdef inline int pivot_node(const Factorization* f, int front) noexcept nogil:
    """The node of F11, which is the whole front at a root of the tree."""
    return PIVOT_NODE if update_count(&f.tree, front) else 0
