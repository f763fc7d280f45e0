"""Passes over the moduli of a CSR matrix's entries. No result depends on the number of threads."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport hypot, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t

from pcstrum._analysis.preparation.entries cimport modulus, modulus_at, scalar


# A sum of squares in three ranges, so that it neither overflows nor underflows (Blue's algorithm).
cdef struct Squares:
    double small
    double medium
    double large


cdef inline void add_square(Squares* squares, double term) noexcept nogil:
    if term > 1e140:
        squares.large += (term * 1e-170) * (term * 1e-170)
    elif term < 1e-140:
        squares.small += (term * 1e170) * (term * 1e170)
    else:
        squares.medium += term * term


cdef inline double square_root(const Squares* squares) noexcept nogil:
    if squares.large > 0:
        return hypot(sqrt(squares.large) * 1e170, sqrt(squares.medium))
    if squares.small > 0:
        return hypot(sqrt(squares.small) * 1e-170, sqrt(squares.medium))
    return sqrt(squares.medium)


def diagonal_moduli(
    const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data, int threads,
    const int32_t[::1] column_order=None,
):
    """The moduli on the diagonal of A, or of A[:, column_order]."""
    cdef int64_t row, size = indptr.shape[0] - 1
    cdef bint permuted = column_order is not None
    cdef double[::1] moduli = np.empty(size)
    for row in prange(size, nogil=True, schedule="static", num_threads=threads):
        moduli[row] = modulus_at(
            &indptr[0], &indices[0], &data[0], row, column_order[row] if permuted else row
        )
    return moduli.base


def row_maxima(
    const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data, int threads,
    const double[::1] weights,
):
    """The largest modulus in each row of A diag(weights)."""
    cdef int64_t row, position, size = indptr.shape[0] - 1
    cdef double largest
    cdef double[::1] maxima = np.empty(size)
    for row in prange(size, nogil=True, schedule="static", num_threads=threads):
        largest = 0
        for position in range(indptr[row], indptr[row + 1]):
            largest = max(largest, modulus(data[position]) * weights[indices[position]])
        maxima[row] = largest
    return maxima.base


def off_diagonal_maxima(
    const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data,
    const double[::1] row_scale, const double[::1] column_scale, double enough, bint has_diagonal,
):
    """The largest scaled modulus off the diagonal in each row, or `enough` if it reaches that."""
    cdef int64_t row, position, column, size = indptr.shape[0] - 1
    cdef double entry, largest
    cdef double[::1] maxima = np.zeros(size)
    with nogil:
        for row in range(size):
            largest = 0
            for position in range(indptr[row], indptr[row + 1]):
                column = indices[position]
                if column != row or not has_diagonal:
                    entry = row_scale[row] * modulus(data[position]) * column_scale[column]
                    largest = max(largest, entry)
                    if largest >= enough:
                        break
            maxima[row] = min(largest, enough)
    return maxima.base


cdef inline double weighted_norm(
    const int32_t* indices, const scalar* data, int64_t first, int64_t last, const double* weights
) noexcept nogil:
    cdef Squares squares = Squares(0, 0, 0)
    cdef int64_t position
    for position in range(first, last):
        add_square(&squares, modulus(<scalar> data[position]) * weights[indices[position]])
    return square_root(&squares)


def row_norms(
    const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data, int threads,
    const double[::1] weights, const int64_t[::1] rows,
):
    """The 2-norms of the listed rows of A diag(weights)."""
    cdef int64_t k
    cdef double[::1] norms = np.empty(rows.shape[0])
    for k in prange(rows.shape[0], nogil=True, schedule="static", num_threads=threads):
        norms[k] = weighted_norm(&indices[0], &data[0], indptr[rows[k]], indptr[rows[k] + 1], &weights[0])
    return norms.base


def column_norms(
    const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data,
    const double[::1] weights, const int64_t[::1] columns, int64_t width,
):
    """The 2-norms of the listed columns of diag(weights) A; rows of weight zero are not read."""
    cdef int64_t row, position, k, size = indptr.shape[0] - 1
    cdef double[::1] norms = np.empty(columns.shape[0])
    cdef double[:, ::1] storage = np.zeros((width, 3))
    cdef Squares* squares = <Squares*> &storage[0, 0]
    with nogil:
        for row in range(size):
            if weights[row] != 0:
                for position in range(indptr[row], indptr[row + 1]):
                    add_square(&squares[indices[position]], weights[row] * modulus(data[position]))
        for k in range(columns.shape[0]):
            norms[k] = square_root(&squares[columns[k]])
    return norms.base


def tiny_diagonals(
    const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data, int threads,
    const double[::1] inverse_roots, double bound,
):
    """Flag the rows whose diagonal entry must stay below 1 if all scaled entries are to be below `bound`.

    `inverse_roots` is |a_ii|^-1/2, and 0 for a zero. No scaling changes |a_ij a_ji| / |a_ii a_jj|, so where
    that exceeds bound^2, one of the two diagonal entries has to yield. The smaller does, and so does the
    other if it is of similar size and also small against the coupling.
    """
    cdef int64_t row, column, position, size = indptr.shape[0] - 1
    cdef double own
    cdef uint8_t[::1] tiny = np.zeros(size, np.uint8)
    for row in prange(size, nogil=True, schedule="static", num_threads=threads):
        own = inverse_roots[row]
        if own == 0:
            tiny[row] = True
            continue
        for position in range(indptr[row], indptr[row + 1]):
            column = indices[position]
            if modulus(data[position]) * own * inverse_roots[column] > bound and must_yield(
                modulus(data[position]), modulus_at(&indptr[0], &indices[0], &data[0], column, row), own,
                inverse_roots[column], bound
            ):
                tiny[row] = True
                break
    return tiny.base.view(bool)


cdef inline bint must_yield(
    double entry, double mirror, double own, double other, double bound
) noexcept nogil:
    return sqrt(entry) * sqrt(mirror) * own * min(own, other) > bound and other < 30 * own


def yielding_rows(const double[:, ::1] couplings, double bound):
    """The test of `tiny_diagonals`, for columns that hold |a_ij|, |a_ji| and the inverse roots of i and j."""
    cdef uint8_t[::1] flags = np.empty(couplings.shape[1], np.uint8)
    cdef int64_t k
    for k in range(couplings.shape[1]):
        flags[k] = must_yield(couplings[0, k], couplings[1, k], couplings[2, k], couplings[3, k], bound)
    return flags.base.view(bool)
