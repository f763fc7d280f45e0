from libc.stddef cimport ptrdiff_t

from pcstrum._dense.matrix cimport Dtype, Matrix
from pcstrum._fronts.blr.clusters cimport Clusters


cdef struct Basis:      # T, with one diagonal block for each cluster of a border
    int first           # of those clusters; the arrays count from there
    int* start          # of each cluster's rows in the skeleton
    Matrix* blocks      # without data for the identity
    Matrix values       # of all the blocks, as one column


cdef Basis new_basis(const Clusters* clusters, int first, int* start, Dtype dtype) noexcept nogil
cdef ptrdiff_t basis_entries(const Clusters* clusters, int first, const int* start) noexcept nogil
cdef void place_blocks(const Clusters* clusters, Basis basis) noexcept nogil
cdef Basis conjugated_basis(const Clusters* clusters, Basis basis) noexcept nogil
cdef void expand(const Clusters* clusters, const Basis* basis, int first, int end, Matrix skeleton,
                 Matrix whole) noexcept nogil
