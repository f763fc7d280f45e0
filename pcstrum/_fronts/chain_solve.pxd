from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.layout cimport Chain, Factorization


cdef void forward_chain(const Factorization* f, const Chain* chain, int side, Matrix x,
                        Matrix rest) noexcept nogil
cdef void backward_chain(const Factorization* f, const Chain* chain, int side, Matrix x,
                         Matrix rest) noexcept nogil
