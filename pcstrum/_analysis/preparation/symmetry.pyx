"""Symmetry of a CSR matrix, read from its entries."""

from typing import NamedTuple

import numpy as np

from pcstrum._analysis.preparation.magnitudes import diagonal_moduli

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t

from pcstrum._analysis.preparation.entries cimport modulus, scalar
from pcstrum._runtime.platform cimport prefetch

cdef enum:
    BATCH = 64  # entries of a row whose mirrors are sought at once

cdef double ROUNDING_ERRORS = 48  # how many an assembled entry may carry

Symmetry = NamedTuple("Symmetry", [("pattern", bool), ("symmetric", bool), ("hermitian", bool)])


cdef struct RowSize:
    double scale  # s_i, such that a_ij / (s_i s_j) does not change under a symmetric scaling
    double root_of_maximum


cdef struct Comparison:
    const int64_t* indptr
    const int32_t* indices
    const double* diagonal  # moduli
    RowSize* sizes  # zero until needed; threads that meet here write the same values
    double tolerance
    bint pattern  # these three only ever change to false
    bint symmetric
    bint hermitian


def find_symmetry(const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data, int threads):
    """Whether the stored pattern is symmetric, whether A = A^T and whether A = A^H.

    Values are compared up to the round-off of assembly, and a missing entry counts as zero.
    """
    cdef int64_t row, size = indptr.shape[0] - 1, unpaired = 0
    cdef const double[::1] diagonal = diagonal_moduli(indptr.base, indices.base, data.base, threads)
    cdef double[:, ::1] sizes = np.zeros((size, 2))
    cdef double tolerance = ROUNDING_ERRORS * float(np.finfo(np.asarray(data).dtype).eps)
    cdef Comparison state = Comparison(
        &indptr[0], &indices[0], &diagonal[0], <RowSize*> &sizes[0, 0], tolerance, True, True, True
    )
    cdef Comparison* shared = &state

    for row in prange(size, nogil=True, schedule="static", chunksize=1024, num_threads=threads):
        if shared.pattern or shared.symmetric or shared.hermitian:
            unpaired += compare_upper(shared, &data[0], row)
    if unpaired:
        state.pattern = False
        for row in prange(size, nogil=True, schedule="static", chunksize=1024, num_threads=threads):
            if shared.symmetric or shared.hermitian:
                compare_unpaired_lower(shared, &data[0], row)
    return Symmetry(state.pattern, state.symmetric, state.hermitian)


cdef int64_t compare_upper(Comparison* state, const scalar* data, int64_t row) noexcept nogil:
    """Compare a row from its diagonal on with the column; return its entries below less its pairs above."""
    cdef int64_t k, count, column, start = state.indptr[row], end = state.indptr[row + 1], unpaired = 0
    cdef int64_t[BATCH] mirrors
    cdef scalar zero = 0
    while start < end and state.indices[start] < row:
        start, unpaired = start + 1, unpaired + 1
    while start < end:
        count = min(end - start, <int64_t>BATCH)
        find_mirrors(state, data, row, state.indices + start, count, mirrors)
        for k in range(count):
            column = state.indices[start + k]
            if mirrors[k] >= 0:
                unpaired -= column != row
                if state.symmetric or state.hermitian:
                    compare(state, data, row, column, <scalar> data[start + k], <scalar> data[mirrors[k]])
            else:
                if state.pattern:  # writing a shared flag again would take its line from the other threads
                    state.pattern = False
                compare(state, data, row, column, <scalar> data[start + k], zero)
        start += count
    return unpaired


cdef inline void find_mirrors(const Comparison* state, const scalar* data, int64_t row,
                              const int32_t* columns, int64_t count, int64_t* mirrors) noexcept nogil:
    """OUT the positions of the entries (column, row), or -1. The bisections take their steps together, so
    that their loads from memory overlap.
    """
    cdef int64_t[BATCH] left
    cdef int64_t k, half, longest = 0
    for k in range(count):
        mirrors[k] = state.indptr[columns[k]]
        left[k] = state.indptr[columns[k] + 1] - mirrors[k]
        longest = max(longest, left[k])
    while longest > 1:
        for k in range(count):
            half = left[k] >> 1
            if half:
                mirrors[k] += half * (state.indices[mirrors[k] + half] <= row)
            left[k] -= half
        longest -= longest >> 1
    for k in range(count):
        prefetch(data + mirrors[k])
        if left[k] == 0 or state.indices[mirrors[k]] != row:
            mirrors[k] = -1


cdef void compare_unpaired_lower(Comparison* state, const scalar* data, int64_t row) noexcept nogil:
    cdef int64_t k, count, start = state.indptr[row], end = start
    cdef int64_t[BATCH] mirrors
    cdef scalar zero = 0
    while end < state.indptr[row + 1] and state.indices[end] < row:
        end += 1
    while start < end:
        count = min(end - start, <int64_t>BATCH)
        find_mirrors(state, data, row, state.indices + start, count, mirrors)
        for k in range(count):
            if mirrors[k] < 0:
                compare(state, data, row, state.indices[start + k], <scalar> data[start + k], zero)
        start += count


cdef inline void compare(
    Comparison* state, const scalar* data, int64_t row, int64_t column, scalar entry, scalar mirror
) noexcept nogil:
    if state.symmetric and entry != mirror and differ(state, data, row, column, entry, mirror):
        state.symmetric = False
        if scalar is float or scalar is double:
            state.hermitian = False
    if scalar is not float and scalar is not double:
        mirror = mirror.conjugate()
        if state.hermitian and entry != mirror and differ(state, data, row, column, entry, mirror):
            state.hermitian = False


cdef bint differ(
    Comparison* state, const scalar* data, int64_t row, int64_t column, scalar entry, scalar mirror
) noexcept nogil:
    cdef double excess = modulus(<scalar> (entry - mirror)) / state.tolerance
    if excess <= min(modulus(entry), modulus(mirror)):
        return False
    # An entry in which terms cancel carries the round-off of the larger entries around it.
    cdef RowSize first = row_size(state, data, row), second = row_size(state, data, column)
    return excess > min(first.scale * second.scale, first.root_of_maximum * second.root_of_maximum)


cdef RowSize row_size(Comparison* state, const scalar* data, int64_t row) noexcept nogil:
    """The scale is the largest |a_ij| / |a_jj|^1/2 with |a_jj| >= |a_ii|: |a_ii|^1/2 if A is definite."""
    cdef RowSize size = state.sizes[row]
    cdef int64_t position
    cdef double entry, pivot, largest = 0
    if size.scale > 0 and size.root_of_maximum > 0:
        return size
    for position in range(state.indptr[row], state.indptr[row + 1]):
        entry, pivot = modulus(<scalar> data[position]), state.diagonal[state.indices[position]]
        largest = max(largest, entry)
        if pivot > 0 and pivot >= state.diagonal[row]:
            size.scale = max(size.scale, entry / sqrt(pivot))
    size.root_of_maximum = max(sqrt(largest), 1e-200)  # positive, which marks it as known
    if size.scale == 0:
        size.scale = size.root_of_maximum
    state.sizes[row] = size
    return size
