"""Interpolative bases, found from samples and applied without forming their identity part."""

from libc.stdlib cimport qsort
from libc.string cimport memcpy

from pcstrum._dense.entrywise cimport duplicate, set_zero
from pcstrum._dense.indexed cimport add_to_rows, count_below, gather_rows, scatter_rows
from pcstrum._dense.qr cimport interpolate_columns
from pcstrum._dense.matrix cimport (BORROWED, SCRATCH, allocate, new_matrix, new_vectors, put, row_block,
                                    rows_from, transposed)
from pcstrum._dense.product cimport multiply
from pcstrum._runtime.team cimport borrow, give_back, scratch


cdef int _compare(const void* a, const void* b) noexcept nogil:
    return (<const int*>a)[0] - (<const int*>b)[0]


cdef bint interpolate_rows(Matrix samples, double rtol, double atol, int most, Basis* basis) noexcept nogil:
    """Find a borrowed U with samples ~ U samples[order[:rank]], unless its rank would exceed `most`."""
    cdef int k, size = samples.rows
    cdef int* pivots = <int*>scratch(size * sizeof(int))
    cdef Matrix coefficients
    cdef int rank = interpolate_columns(transposed(duplicate(samples, SCRATCH)), rtol, atol, most, pivots,
                                        &coefficients)
    if rank < 0:
        return False
    basis[0] = Basis(size, rank, <int*>borrow(size * sizeof(int)),
                     new_matrix(size - rank, rank, samples.dtype, BORROWED), 0)
    # Sorted skeletons let elements be extracted by merging.
    memcpy(basis.order, pivots, size * sizeof(int))
    qsort(basis.order, rank, sizeof(int), _compare)
    for k in range(rank):
        pivots[k] = count_below(basis.order, rank, pivots[k])
    scatter_rows(coefficients, pivots, transposed(basis.e))
    return True


cdef Basis copy_basis(Basis basis, Lifetime lifetime) noexcept nogil:
    cdef int* order = <int*>allocate(basis.size * sizeof(int), lifetime)
    memcpy(order, basis.order, basis.size * sizeof(int))
    return Basis(basis.size, basis.rank, order, duplicate(basis.e, lifetime), basis.slot)


cdef void free_basis(Basis basis) noexcept nogil:
    give_back(basis.order)
    give_back(basis.e.data)


cdef void reduce_by(Basis basis, Matrix x, Matrix reduced) noexcept nogil:
    """reduced = U^T x"""
    cdef Matrix rest = new_vectors(basis.e.rows, x.cols, x.dtype, SCRATCH)
    if basis.rank:
        gather_rows(x, basis.order, reduced)
        gather_rows(x, basis.order + basis.rank, rest)
        multiply(1, transposed(basis.e), rest, 1, reduced)


cdef void add_expanded(Basis basis, Matrix reduced, Matrix y) noexcept nogil:
    """y += U reduced"""
    cdef Matrix rest = new_vectors(basis.e.rows, y.cols, y.dtype, SCRATCH)
    if basis.rank:
        multiply(1, basis.e, reduced, 0, rest)
        add_to_rows(reduced, basis.order, y)
        add_to_rows(rest, basis.order + basis.rank, y)


cdef Matrix dense_basis(Basis basis) noexcept nogil:
    """U, as scratch."""
    cdef Matrix u = new_matrix(basis.size, basis.rank, basis.e.dtype, SCRATCH)
    cdef int k
    set_zero(u)
    for k in range(basis.rank):
        put(u, basis.order[k], k, 1)
    scatter_rows(basis.e, basis.order + basis.rank, u)
    return u


cdef Matrix nested_basis(Basis basis, Matrix first, Matrix second) noexcept nogil:
    """diag(first, second) U, as scratch."""
    cdef Matrix nested = new_matrix(first.rows + second.rows, basis.rank, basis.e.dtype, SCRATCH)
    cdef Matrix u = dense_basis(basis)
    multiply(1, first, row_block(u, 0, first.cols), 0, row_block(nested, 0, first.rows))
    multiply(1, second, rows_from(u, first.cols), 0, rows_from(nested, first.rows))
    return nested
