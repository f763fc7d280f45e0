from pcstrum._dense.matrix cimport Lifetime, Matrix


cdef struct Basis:      # interpolative: U[order[:rank]] = I and U[order[rank:]] = E
    int size
    int rank
    int* order          # ascends within the first `rank`
    Matrix e
    int slot            # where this basis's coefficients lie among those of the whole tree


cdef bint interpolate_rows(Matrix samples, double rtol, double atol, int most, Basis* basis) noexcept nogil
cdef Basis copy_basis(Basis basis, Lifetime lifetime) noexcept nogil
cdef void free_basis(Basis basis) noexcept nogil
cdef void reduce_by(Basis basis, Matrix x, Matrix reduced) noexcept nogil
cdef void add_expanded(Basis basis, Matrix reduced, Matrix y) noexcept nogil
cdef Matrix dense_basis(Basis basis) noexcept nogil
cdef Matrix nested_basis(Basis basis, Matrix first, Matrix second) noexcept nogil
