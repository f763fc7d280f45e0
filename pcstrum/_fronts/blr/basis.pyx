"""The T of a border B ~ T S, in the form that products need while the front is factored."""

from pcstrum._dense.entrywise cimport conjugate, copy
from pcstrum._dense.matrix cimport SCRATCH, address, new_matrix, row_block, view
from pcstrum._dense.product cimport multiply_whole
from pcstrum._runtime.team cimport scratch


cdef Basis new_basis(const Clusters* clusters, int first, int* start, Dtype dtype) noexcept nogil:
    """As scratch, with room for its values."""
    cdef Basis basis = Basis(first, start, <Matrix*>scratch((clusters.count - first) * sizeof(Matrix)),
                             new_matrix(basis_entries(clusters, first, start), 1, dtype, SCRATCH))
    place_blocks(clusters, basis)
    return basis


cdef ptrdiff_t basis_entries(const Clusters* clusters, int first, const int* start) noexcept nogil:
    """A cluster with all its rows in the skeleton has none."""
    cdef int k, rows, rank
    cdef ptrdiff_t total = 0
    for k in range(clusters.count - first):
        rows, rank = clusters.start[first + k + 1] - clusters.start[first + k], start[k + 1] - start[k]
        total += rows * rank * (rank < rows)
    return total


cdef void place_blocks(const Clusters* clusters, Basis basis) noexcept nogil:
    """OUT its `blocks`, one after the other in its `values`."""
    cdef const int* start = clusters.start + basis.first
    cdef ptrdiff_t used = 0
    cdef int k
    for k in range(clusters.count - basis.first):
        basis.blocks[k] = view(NULL, start[k + 1] - start[k], basis.start[k + 1] - basis.start[k],
                               basis.values.dtype)
        if basis.blocks[k].cols < basis.blocks[k].rows:
            basis.blocks[k].data = address(basis.values, used, 0)
            used += basis.blocks[k].rows * basis.blocks[k].cols


cdef Basis conjugated_basis(const Clusters* clusters, Basis basis) noexcept nogil:
    cdef Basis result = new_basis(clusters, basis.first, basis.start, basis.values.dtype)
    copy(basis.values, result.values)
    conjugate(result.values)
    return result


cdef void expand(const Clusters* clusters, const Basis* basis, int first, int end, Matrix skeleton,
                 Matrix whole) noexcept nogil:
    """OUT whole = T skeleton, where both have only the rows of the clusters first:end."""
    cdef const int* start = basis.start - basis.first
    cdef Matrix t, source, target
    cdef int k
    for k in range(first, end):
        t = basis.blocks[k - basis.first]
        source = row_block(skeleton, start[k] - start[first], t.cols)
        target = row_block(whole, clusters.start[k] - clusters.start[first], t.rows)
        if t.data:
            multiply_whole(1, t, source, 0, target)
        else:
            copy(source, target)
