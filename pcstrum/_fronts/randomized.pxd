from pcstrum._dense.group cimport Group
from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.layout cimport Factorization
from pcstrum.hss._ulv cimport Ulv


cdef struct Factors:
    Ulv ulv
    Matrix[2] border    # this rank's rows of U2 B21 and V2 B12^T
    double growth       # the largest row norm of F21 F11^-1 U1, which are the multipliers in that basis


cdef void factor_randomized(const Factorization* f, int front) noexcept nogil
cdef void forward_randomized(const void* factors, const Group* group, int side, Matrix x,
                             Matrix rest) noexcept nogil
cdef void backward_randomized(const void* factors, const Group* group, int side, Matrix x,
                              Matrix rest) noexcept nogil
