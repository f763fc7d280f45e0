from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.layout cimport Factorization
from pcstrum._fronts.sparse cimport Rows
from pcstrum.hss._clusters cimport Clusters


cdef struct ImplicitFront:
    const Factorization* f
    int front
    int size
    int* labels         # the place of each row in the whole elimination
    Rows[2] sparse


cdef ImplicitFront implicit_front(const Factorization* f, int front) noexcept nogil
cdef Clusters cluster_tree(ImplicitFront* implicit) noexcept nogil
cdef void multiply_front(void* context, int side, Matrix x, Matrix y) noexcept nogil
cdef void extract_from_front(void* context, const int* rows, const int* cols, Matrix result) noexcept nogil
