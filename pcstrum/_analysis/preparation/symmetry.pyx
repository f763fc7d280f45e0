"""Symmetry of a CSR matrix, read from its entries.

Seeking each entry's mirror image would miss the cache every time. So one pass compares A x with A^T x for a
random x, and only the rows in which they differ are compared entry by entry.
"""

from typing import NamedTuple

import numpy as np

from pcstrum._analysis.preparation.magnitudes import diagonal_moduli

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t, uint8_t
from libc.string cimport memcpy

from pcstrum._analysis.preparation.entries cimport find_entry, modulus, scalar

cdef enum:
    MOST_PARTS = 4  # of the rows, each of which needs its own A^T x
    SYMMETRIC = 1  # flags
    HERMITIAN = 2

cdef double ROUNDING_ERRORS = 48  # how many an assembled entry may carry

Symmetry = NamedTuple("Symmetry", [("pattern", bool), ("symmetric", bool), ("hermitian", bool)])


cdef struct RowSize:
    double scale  # s_i, such that a_ij / (s_i s_j) does not change under a symmetric scaling
    double root_of_maximum


cdef struct Difference:  # an entry of (A - A^T) x, or one part's share of it
    uint64_t pattern  # with ones for the entries, and the bits of x as integers
    double real


cdef struct Comparison:
    const int64_t* indptr
    const int32_t* indices
    RowSize* sizes
    double tolerance
    bint pattern  # these three only ever change to false
    bint symmetric
    bint hermitian


def find_symmetry(const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data, int threads):
    """Whether the stored pattern is symmetric, whether A = A^T and whether A = A^H.

    Values are compared up to the round-off of assembly, and a missing entry counts as zero.
    """
    cdef int64_t row, size = indptr.shape[0] - 1
    cdef int part, parts = min(threads, <int>MOST_PARTS)
    cdef const double[::1] roots = np.sqrt(diagonal_moduli(indptr.base, indices.base, data.base, threads))
    cdef double[:, ::1] sizes = np.empty((size, 2))
    cdef double tolerance = ROUNDING_ERRORS * float(np.finfo(np.asarray(data).dtype).eps)
    cdef Comparison state = Comparison(
        &indptr[0], &indices[0], <RowSize*> &sizes[0, 0], tolerance, True, True, True
    )
    cdef Comparison* shared = &state
    cdef double[::1] x = np.random.default_rng(0).uniform(1, 2, size)
    for row in prange(size, nogil=True, schedule="static", chunksize=1024, num_threads=threads):
        shared.sizes[row] = row_size(shared, &data[0], &roots[0], row)
        x[row] /= unit_of(shared.sizes[row])

    cdef int64_t[::1] starts = np.searchsorted(indptr, np.linspace(0, indptr[size], parts + 1))
    cdef double[:, :, ::1] differences = np.zeros((parts, size, 2))
    cdef bint is_complex = np.iscomplexobj(data.base)
    cdef double[:, :, ::1] imaginary = np.zeros((parts, size if is_complex else 0, 2))  # of A x and A^T x
    for part in prange(parts, nogil=True, schedule="static", num_threads=parts):
        for row in range(starts[part], starts[part + 1]):
            add_row(shared, &data[0], row, &x[0], <Difference*> &differences[part, 0, 0],
                    &imaginary[part, 0, 0])
    cdef uint8_t[::1] suspect = np.empty(size, np.uint8)
    for row in prange(size, nogil=True, schedule="static", num_threads=threads):
        suspect[row] = broken_symmetries(shared, row, <Difference*> &differences[0, 0, 0],
                                         &imaginary[0, 0, 0] if is_complex else NULL, size, parts)
    for row in prange(size, nogil=True, schedule="static", chunksize=1024, num_threads=threads):
        compare_row(shared, &data[0], row, &suspect[0])
    return Symmetry(state.pattern, state.symmetric, state.hermitian)


cdef inline double unit_of(RowSize size) noexcept nogil:
    """No difference below the tolerance times the units of its row and column counts."""
    return min(size.scale, size.root_of_maximum)


cdef inline uint64_t bits_of(double value) noexcept nogil:
    cdef uint64_t bits = 0
    memcpy(&bits, &value, sizeof(bits))
    return bits


cdef inline void add_row(const Comparison* state, const scalar* data, int64_t row, const double* x,
                         Difference* differences, double* imaginary) noexcept nogil:
    cdef int64_t k, column
    cdef Difference own = Difference(0, 0)
    cdef double real, own_imaginary = 0, weight = x[row]
    for k in range(state.indptr[row], state.indptr[row + 1]):
        column = state.indices[k]
        if scalar is float or scalar is double:
            real = data[k] if column != row else 0
        else:
            real = data[k].real if column != row else 0
            own_imaginary += data[k].imag * x[column]
            imaginary[2 * column + 1] += data[k].imag * weight
        own.pattern += bits_of(x[column])
        own.real += real * x[column]
        differences[column].pattern -= bits_of(weight)
        differences[column].real -= real * weight
    differences[row].pattern += own.pattern
    differences[row].real += own.real
    if scalar is not float and scalar is not double:
        imaginary[2 * row] = own_imaginary


cdef uint8_t broken_symmetries(Comparison* state, int64_t row, const Difference* differences,
                               const double* imaginary, int64_t size, int parts) noexcept nogil:
    """Flags for those that the row may break. Sees to the pattern itself."""
    cdef uint64_t pattern = 0
    cdef double real = 0, of_row = 0, of_column = 0, bound = state.tolerance * unit_of(state.sizes[row])
    cdef int64_t part, at
    for part in range(parts):
        at = part * size + row
        pattern += differences[at].pattern
        real += differences[at].real
        if imaginary:
            of_row += imaginary[2 * at]
            of_column += imaginary[2 * at + 1]
    if pattern and state.pattern:  # writing a shared flag again would take its line from the other threads
        state.pattern = False
    return (
        SYMMETRIC * (not abs(real) + abs(of_row - of_column) <= bound)
        + HERMITIAN * (not abs(real) + abs(of_row + of_column) <= bound)
    )


cdef void compare_row(Comparison* state, const scalar* data, int64_t row,
                      const uint8_t* suspect) noexcept nogil:
    """An entry that differs from its mirror image makes its row and its column suspect."""
    cdef int64_t k, column, mirror
    cdef uint8_t doubts = suspect[row] & (SYMMETRIC * state.symmetric + HERMITIAN * state.hermitian)
    cdef scalar zero = 0
    for k in range(state.indptr[row], state.indptr[row + 1] if doubts else 0):
        column = state.indices[k]
        if suspect[column] & doubts:
            mirror = find_entry(state.indptr, state.indices, column, row)
            compare(state, row, column, <scalar> data[k], <scalar> data[mirror] if mirror >= 0 else zero)


cdef inline void compare(
    Comparison* state, int64_t row, int64_t column, scalar entry, scalar mirror
) noexcept nogil:
    if state.symmetric and entry != mirror and differ(state, row, column, entry, mirror):
        state.symmetric = False
        if scalar is float or scalar is double:
            state.hermitian = False
    if scalar is not float and scalar is not double:
        mirror = mirror.conjugate()
        if state.hermitian and entry != mirror and differ(state, row, column, entry, mirror):
            state.hermitian = False


cdef bint differ(
    const Comparison* state, int64_t row, int64_t column, scalar entry, scalar mirror
) noexcept nogil:
    cdef double excess = modulus(<scalar> (entry - mirror)) / state.tolerance
    if excess <= min(modulus(entry), modulus(mirror)):
        return False
    # An entry in which terms cancel carries the round-off of the larger entries around it.
    cdef RowSize first = state.sizes[row], second = state.sizes[column]
    return excess > min(first.scale * second.scale, first.root_of_maximum * second.root_of_maximum)


cdef RowSize row_size(
    const Comparison* state, const scalar* data, const double* roots, int64_t row
) noexcept nogil:
    """The scale is the largest |a_ij| / |a_jj|^1/2 with |a_jj| >= |a_ii|: |a_ii|^1/2 if A is definite."""
    cdef int64_t position
    cdef double entry, root, own = roots[row], scale = own, largest = 0
    for position in range(state.indptr[row], state.indptr[row + 1]):
        entry = modulus(<scalar> data[position])
        largest = max(largest, entry)
        if entry > scale * own:
            root = roots[state.indices[position]]
            if root > 0 and root >= own:
                scale = max(scale, entry / root)
    largest = max(sqrt(largest), 1e-200)
    return RowSize(scale if scale > 0 else largest, largest)
