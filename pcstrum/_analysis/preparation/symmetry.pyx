"""Symmetry of a CSR matrix, read from its entries.

Seeking each entry's mirror image would miss the cache every time. So one pass compares A x with A^T x for a
random x, and only the rows in which they differ are compared entry by entry.
"""

from typing import NamedTuple

import numpy as np

from pcstrum._analysis.preparation.magnitudes import diagonal_moduli
from pcstrum._analysis.preparation.partition import WHOLE

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t, uint8_t
from libc.string cimport memcpy

from pcstrum._analysis.preparation.entries cimport find_entry, modulus, scalar

cdef enum:
    MOST_PARTS = 4  # of the rows, each of which needs its own A^T x
    ROWS_AT_ONCE = 2000  # at least, whose mirror images are fetched from other ranks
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


cdef struct Block:  # of some rows, with what a pass over them needs for each column
    const int64_t* indptr
    const int32_t* indices
    const double* x
    Difference* differences
    double* imaginary  # parts of A x and of A^T x, in pairs


def find_symmetry(const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data, int threads,
                  partition=WHOLE):
    """Whether the stored pattern is symmetric, whether A = A^T and whether A = A^H.

    Values are compared up to the round-off of assembly, and a missing entry counts as zero.
    """
    cdef int64_t row, size = indptr.shape[0] - 1
    cdef int part, parts = min(threads, <int>MOST_PARTS)
    outside = partition.outside
    cdef const double[::1] roots = np.sqrt(diagonal_moduli(indptr.base, indices.base, data.base, threads))
    cdef double[:, ::1] sizes = np.zeros((size, 2))
    cdef double tolerance = ROUNDING_ERRORS * float(np.finfo(np.asarray(data).dtype).eps)
    cdef Comparison state = Comparison(
        &indptr[0], &indices[0], <RowSize*> &sizes[0, 0], tolerance, True, True, True
    )
    cdef Comparison* shared = &state
    cdef double[::1] x = np.random.default_rng(partition.first).uniform(1, 2, size)
    cdef const scalar[::1] outside_data = outside.data if outside else None
    if outside:
        measure_rows(outside_data, threads, shared.sizes, outside.arrays, roots.base,
                     outside.ghosts.fetch(roots.base))
    measure_rows(data, threads, shared.sizes, (indptr, indices), roots.base, roots.base)
    for row in prange(size, nogil=True, schedule="static", num_threads=threads):
        shared.sizes[row] = finished(shared.sizes[row])
        x[row] /= unit_of(shared.sizes[row])

    cdef int64_t[::1] starts = np.searchsorted(indptr, np.linspace(0, indptr[size], parts + 1))
    cdef double[:, :, ::1] differences = np.zeros((parts, size, 2))
    cdef bint is_complex = np.iscomplexobj(data.base)
    cdef double[:, :, ::1] imaginary = np.zeros((parts, size if is_complex else 0, 2))
    cdef Block own
    for part in prange(parts, nogil=True, schedule="static", num_threads=threads):
        own = Block(&indptr[0], &indices[0], &x[0], <Difference*> &differences[part, 0, 0],
                    &imaginary[part, 0, 0])
        for row in range(starts[part], starts[part + 1]):
            add_row(own, own, &data[0], row, row)
    if outside:
        add_outside(outside_data, outside, x.base, differences.base[0], imaginary.base[0])
    cdef uint8_t[::1] suspect = np.empty(size, np.uint8)
    for row in prange(size, nogil=True, schedule="static", num_threads=threads):
        suspect[row] = broken_symmetries(shared, row, <Difference*> &differences[0, 0, 0],
                                         &imaginary[0, 0, 0] if is_complex else NULL, size, parts)
    for row in prange(size, nogil=True, schedule="static", chunksize=1024, num_threads=threads):
        compare_row(shared, &data[0], row, &suspect[0])
    if outside:
        compare_outside(shared, partition, outside_data, suspect.base, sizes.base)
    return Symmetry(*map(partition.ranks.all, (state.pattern, state.symmetric, state.hermitian)))


cdef int add_outside(const scalar[::1] data, outside, own_x, differences, imaginary) except -1:
    """The terms of A^T x go to the owners of the ghosts."""
    cdef const int64_t[::1] indptr = outside.indptr
    cdef const int32_t[::1] indices = outside.indices
    cdef const double[::1] x = own_x, ghost_x = outside.ghosts.fetch(own_x)
    cdef bint is_complex = np.iscomplexobj(data.base)
    cdef double[:, ::1] own_real = differences, ghost_real = np.zeros((len(ghost_x), 2))
    cdef double[:, ::1] own_imaginary = imaginary, ghost_imaginary = np.zeros((len(ghost_x) * is_complex, 2))
    cdef Block rows = Block(NULL, NULL, &x[0], <Difference*> &own_real[0, 0], &own_imaginary[0, 0])
    cdef Block columns = Block(&indptr[0], &indices[0], &ghost_x[0], <Difference*> &ghost_real[0, 0],
                               &ghost_imaginary[0, 0])
    cdef int64_t row
    for row in range(x.shape[0]):
        add_row(rows, columns, &data[0], row, -1)
    outside.ghosts.combine(ghost_real.base.view(np.uint64)[:, 0], np.add, differences.view(np.uint64)[:, 0])
    outside.ghosts.combine(ghost_real.base[:, 1], np.add, differences[:, 1])
    if is_complex:
        outside.ghosts.combine(ghost_imaginary.base[:, 1], np.add, imaginary[:, 1])
    return 0


cdef int compare_outside(Comparison* state, partition, const scalar[::1] data, suspect, sizes) except -1:
    """Some rows at a time, since few are needed to show that a matrix is unsymmetric."""
    cdef const scalar[::1] values, mirrors
    cdef const double[:, :, ::1] pairs
    cdef int64_t k
    ranks, ghosts, block = partition.ranks, partition.outside.ghosts, partition.outside.scipy()
    if not ranks.any(suspect.any()):
        return 0
    of_ghosts, ghost_sizes = ghosts.fetch(suspect), ghosts.fetch(sizes)
    waiting = np.flatnonzero(suspect)
    while True:
        state.symmetric, state.hermitian = ranks.all(state.symmetric), ranks.all(state.hermitian)
        doubts = SYMMETRIC * state.symmetric + HERMITIAN * state.hermitian
        waiting = waiting[suspect[waiting] & doubts > 0]
        if not ranks.any(len(waiting) > 0):
            return 0
        batch, waiting = np.split(waiting, [max(ROWS_AT_ONCE, len(waiting) // 8)])
        entries = block[batch].tocoo()
        open_ = suspect[batch][entries.row] & of_ghosts[entries.col] & doubts > 0
        rows, columns = batch[entries.row[open_]], entries.col[open_]
        values, mirrors = entries.data[open_], partition.mirrors(rows, columns)[0]
        pairs = np.stack([sizes[rows], ghost_sizes[columns]], axis=1)
        for k in range(values.shape[0]):
            compare(state, (<RowSize*> &pairs[k, 0, 0])[0], (<RowSize*> &pairs[k, 1, 0])[0],
                    <scalar> values[k], <scalar> mirrors[k])


cdef inline double unit_of(RowSize size) noexcept nogil:
    """No difference below the tolerance times the units of its row and column counts."""
    return min(size.scale, size.root_of_maximum)


cdef inline uint64_t bits_of(double value) noexcept nogil:
    cdef uint64_t bits = 0
    memcpy(&bits, &value, sizeof(bits))
    return bits


cdef inline void add_row(Block rows, Block columns, const scalar* data, int64_t row,
                         int64_t diagonal) noexcept nogil:
    cdef int64_t k, column
    cdef Difference own = Difference(0, 0)
    cdef double real, own_imaginary = 0, weight = rows.x[row]
    for k in range(columns.indptr[row], columns.indptr[row + 1]):
        column = columns.indices[k]
        if scalar is float or scalar is double:
            real = data[k] if column != diagonal else 0
        else:
            real = data[k].real if column != diagonal else 0
            own_imaginary += data[k].imag * columns.x[column]
            columns.imaginary[2 * column + 1] += data[k].imag * weight
        own.pattern += bits_of(columns.x[column])
        own.real += real * columns.x[column]
        columns.differences[column].pattern -= bits_of(weight)
        columns.differences[column].real -= real * weight
    rows.differences[row].pattern += own.pattern
    rows.differences[row].real += own.real
    if scalar is not float and scalar is not double:
        rows.imaginary[2 * row] += own_imaginary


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
            compare(state, state.sizes[row], state.sizes[column], <scalar> data[k],
                    <scalar> data[mirror] if mirror >= 0 else zero)


cdef inline void compare(
    Comparison* state, RowSize row, RowSize column, scalar entry, scalar mirror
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
    const Comparison* state, RowSize row, RowSize column, scalar entry, scalar mirror
) noexcept nogil:
    cdef double excess = modulus(<scalar> (entry - mirror)) / state.tolerance
    if excess <= min(modulus(entry), modulus(mirror)):
        return False
    # An entry in which terms cancel carries the round-off of the larger entries around it.
    return excess > min(row.scale * column.scale, row.root_of_maximum * column.root_of_maximum)


cdef int measure_rows(const scalar[::1] data, int threads, RowSize* sizes, pattern, of_rows,
                      of_columns) except -1:
    """Raise each row's scale, and its maximum, of which the root is not yet taken.

    The scale is the largest |a_ij| / |a_jj|^1/2 with |a_jj| >= |a_ii|: |a_ii|^1/2 if A is definite.
    """
    cdef const int64_t[::1] indptr = pattern[0]
    cdef const int32_t[::1] indices = pattern[1]
    cdef const double[::1] row_roots = of_rows, column_roots = of_columns
    cdef int64_t row, position
    cdef double entry, root, own, scale, largest
    for row in prange(row_roots.shape[0], nogil=True, schedule="static", chunksize=1024, num_threads=threads):
        own, largest = row_roots[row], sizes[row].root_of_maximum
        scale = max(own, sizes[row].scale)
        for position in range(indptr[row], indptr[row + 1]):
            entry = modulus(<scalar> data[position])
            largest = max(largest, entry)
            if entry > scale * own:
                root = column_roots[indices[position]]
                if root > 0 and root >= own:
                    scale = max(scale, entry / root)
        sizes[row] = RowSize(scale, largest)
    return 0


cdef inline RowSize finished(RowSize size) noexcept nogil:
    cdef double root = max(sqrt(size.root_of_maximum), 1e-200)
    return RowSize(size.scale if size.scale > 0 else root, root)
