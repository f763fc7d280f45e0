from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.archive cimport Archive
from pcstrum._fronts.layout cimport Factorization


cdef struct Vectors:    # what a front sees of a solve: double precision, with contiguous rows
    int side            # 0 if the factors are symmetric
    Matrix pivot        # x1, a part of `whole`
    Matrix update       # x2, the front's own copy
    Matrix whole        # in the order of elimination


cdef class FrontKind:
    cdef bint delays_pivots     # its fronts pass delayed pivots to each other: see dense/stage.pyx
    cdef bint is_shared         # by several processes, which must all take each step
    cdef bint samples_children  # it multiplies by their updates, so a dense one must be a single block

    cdef void factor(self, const Factorization* f, int front) noexcept nogil
    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil
    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil
    cdef void archive(self, const Factorization* f, int front, Archive* a) noexcept nogil
    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil
    cdef list hss_blocks(self, const Factorization* f, int front)
