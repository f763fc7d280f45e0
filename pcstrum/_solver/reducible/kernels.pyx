"""Passes over a CSR matrix as a directed graph, and substitution with its rows."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t

from pcstrum._analysis.preparation.entries cimport scalar

ctypedef fused wide:
    double
    double complex


def strong_components(const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data):
    """The count of the blocks, and that of each row: Tarjan's search, in Pearce's form with one array.

    A row has nonzeros only in its own block and in earlier ones. Explicit zeros do not count.
    """
    cdef int32_t size = indptr.shape[0] - 1, visits = 0, label = size, depth, waiting = 0, start, row, other
    # 0 until a row is visited; then the earliest visit that it is known to reach; at last its block's label.
    cdef int32_t[::1] reach = np.zeros(size, np.int32)
    cdef int32_t[::1] path = np.empty(size, np.int32), visit = np.empty(size, np.int32)
    cdef int32_t[::1] unassigned = np.empty(size, np.int32)
    cdef int64_t[::1] resume = np.empty(size, np.int64)
    cdef int64_t k, end
    cdef int32_t least
    with nogil:
        for start in range(size):
            if reach[start]:
                continue
            visits += 1
            depth, path[0], resume[0], visit[0], reach[start] = 0, start, indptr[start], visits, visits
            while depth >= 0:
                row = path[depth]
                k, end, least = resume[depth], indptr[row + 1], reach[row]
                while k < end:
                    other = reach[indices[k]]
                    if other < least and data[k] != 0:
                        if not other:
                            break
                        least = other
                    k += 1
                reach[row] = least
                if k < end:
                    resume[depth], row = k, indices[k]
                    depth, visits = depth + 1, visits + 1
                    path[depth], resume[depth], visit[depth], reach[row] = row, indptr[row], visits, visits
                    continue
                if least < visit[depth]:
                    unassigned[waiting], waiting = row, waiting + 1
                else:
                    while waiting and reach[unassigned[waiting - 1]] >= least:
                        waiting -= 1
                        reach[unassigned[waiting]] = label
                    reach[row], label, visits = label, label - 1, least - 1
                depth -= 1
    return size - label, size - reach.base


def earliest_steps(const int64_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] owners):
    """The step of each block, given the earlier blocks that it needs.

    A block of one unknown has the rank that owns it, and any other -1. The former take the even steps, in
    which those of one rank may need each other. The latter take the odd steps.
    """
    cdef int32_t[::1] steps = np.empty(owners.shape[0], np.int32)
    cdef int32_t block, step
    cdef int64_t k
    with nogil:
        for block in range(owners.shape[0]):
            step = 0
            for k in range(indptr[block], indptr[block + 1]):
                step = max(step,
                           steps[indices[k]] + (owners[block] < 0 or owners[indices[k]] != owners[block]))
            steps[block] = step + (step % 2 != (owners[block] < 0))
    return steps.base


def flag_equal(const int64_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] of_rows,
               const int32_t[::1] of_columns):
    """The entries whose row and column have the same label."""
    cdef uint8_t[::1] flags = np.empty(indices.shape[0], np.uint8)
    cdef int64_t row, k
    with nogil:
        for row in range(indptr.shape[0] - 1):
            for k in range(indptr[row], indptr[row + 1]):
                flags[k] = of_rows[row] == of_columns[indices[k]]
    return flags.base.view(bool)


def flagged_starts(const int64_t[::1] indptr, const uint8_t[::1] flags):
    """The row starts of the matrix that has the flagged entries alone."""
    cdef int64_t[::1] starts = np.zeros(indptr.shape[0], np.int64)
    cdef int64_t row, k, count = 0
    with nogil:
        for row in range(indptr.shape[0] - 1):
            for k in range(indptr[row], indptr[row + 1]):
                count += flags[k]
            starts[row + 1] = count
    return starts.base


def subtract_rows(const int64_t[::1] indptr, const int32_t[::1] indices, const wide[::1] data,
                  const int32_t[::1] rows, const wide[:, ::1] x, wide[:, ::1] b):
    """b[rows] -= A[rows] x"""
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            _subtract_row(&indices[0], &data[0], indptr[rows[i]], indptr[rows[i] + 1], &x[0, 0],
                          &b[rows[i], 0], b.shape[1])


def subtract_transposed(const int64_t[::1] indptr, const int32_t[::1] indices, const wide[::1] data,
                        const int32_t[::1] rows, const wide[:, ::1] x, wide[:, ::1] b):
    """b -= A[rows]^T x[rows]"""
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            _scatter_row(&indices[0], &data[0], indptr[rows[i]], indptr[rows[i] + 1], &x[rows[i], 0],
                         &b[0, 0], x.shape[1])


def substitute(const int64_t[::1] indptr, const int32_t[::1] indices, const wide[::1] data,
               const int32_t[::1] rows, const int32_t[::1] columns, const wide[::1] pivots, wide[:, ::1] b,
               wide[:, ::1] x, int side):
    """Solve each of these rows for the unknown in its column, in turn; on side 1, the transposed steps.

    The matrix does not have the pivots. Where one is zero, so is its unknown. b is overwritten.
    """
    cdef Py_ssize_t i, j, step, row, known, unknown, width = b.shape[1]
    with nogil:
        for step in range(rows.shape[0]):
            i = rows.shape[0] - 1 - step if side else step
            row = rows[i]
            known, unknown = columns[i] if side else row, row if side else columns[i]
            if not side:
                _subtract_row(&indices[0], &data[0], indptr[row], indptr[row + 1], &x[0, 0], &b[row, 0],
                              width)
            if pivots[i] != 0:
                for j in range(width):
                    x[unknown, j] = b[known, j] / pivots[i]
            if side:
                _scatter_row(&indices[0], &data[0], indptr[row], indptr[row + 1], &x[row, 0], &b[0, 0], width)


cdef inline void _subtract_row(const int32_t* indices, const wide* data, int64_t start, int64_t end,
                               const wide* x, wide* b, Py_ssize_t width) noexcept nogil:
    cdef int64_t k, j
    for k in range(start, end):
        for j in range(width):
            b[j] = b[j] - data[k] * x[indices[k] * width + j]


cdef inline void _scatter_row(const int32_t* indices, const wide* data, int64_t start, int64_t end,
                              const wide* x, wide* b, Py_ssize_t width) noexcept nogil:
    cdef int64_t k, j
    for k in range(start, end):
        for j in range(width):
            b[indices[k] * width + j] = b[indices[k] * width + j] - data[k] * x[j]
