from libc.stddef cimport ptrdiff_t

from pcstrum._dense.matrix cimport Dtype, Matrix
from pcstrum._fronts.blr.clusters cimport Clusters
from pcstrum._fronts.dense.elimination cimport Panel

cdef enum:
    TERM_DEPTH = 100    # the multiplications that a term typically takes for each entry


cdef struct Basis:      # T, with one diagonal block for each cluster of a border
    int first           # of those clusters; the arrays count from there
    int* start          # of each cluster's rows in the skeleton
    Matrix* blocks      # without data for the identity
    Matrix values       # of all the blocks, as one column


cdef struct Term:       # what one stage subtracts from the rest of the front: T0 skeleton0 skeleton1^T T1^T
    Basis[2] basis
    Matrix[2] skeleton


cdef struct Terms:
    const Clusters* clusters
    Term* list
    int count


cdef void subtract_from_panel(const Terms* terms, int stage, Panel panel) noexcept nogil
cdef void set_update_tile(const void* terms, int row, int col, Matrix tile) noexcept nogil
cdef void subtract_terms(const Terms* terms, int side, int row, int col, Matrix target) noexcept nogil
cdef Basis new_basis(const Clusters* clusters, int first, int* start, Dtype dtype) noexcept nogil
cdef ptrdiff_t basis_entries(const Clusters* clusters, int first, const int* start) noexcept nogil
cdef void place_blocks(const Clusters* clusters, Basis basis) noexcept nogil
cdef Basis conjugated_basis(const Clusters* clusters, Basis basis) noexcept nogil
cdef void expand(const Clusters* clusters, const Basis* basis, int first, int end, Matrix skeleton,
                 Matrix whole) noexcept nogil
