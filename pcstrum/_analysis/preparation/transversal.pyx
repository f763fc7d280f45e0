"""A largest set of nonzeros in distinct rows and columns: Pothen and Fan's depth-first searches."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t

from pcstrum._analysis.preparation.entries cimport find_entry, scalar


cdef struct Search:
    const int64_t* indptr
    const int32_t* indices
    int32_t* row_of  # per column: its matched row, or -1
    int32_t* visited  # per column: the last phase that reached it
    int32_t* looked  # per row: how many of its entries are known not to offer a free column
    int32_t* path  # per depth: the row,
    int32_t* tried  # how many of its entries were followed,
    int32_t* taken  # and the column through which the path leaves it


def transversal(const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data):
    """The row of each column, or -1. Explicit zeros do not count."""
    cdef int64_t row, position, k, size = indptr.shape[0] - 1, free_count = 0, still_free
    cdef int32_t phase = 0
    cdef int32_t[::1] row_of = np.empty(size, np.int32), free_rows = np.empty(size, np.int32)
    cdef int32_t[:, ::1] work = np.zeros((5, size), np.int32)
    cdef Search search = Search(
        &indptr[0], &indices[0], &row_of[0], &work[0, 0], &work[1, 0], &work[2, 0], &work[3, 0], &work[4, 0]
    )
    with nogil:
        for row in range(size):
            position = find_entry(&indptr[0], &indices[0], row, row)
            if position >= 0 and data[position] != 0:
                row_of[row] = <int32_t> row
            else:
                row_of[row] = -1
                free_rows[free_count] = <int32_t> row
                free_count += 1
        # The paths of one phase are disjoint, so that a phase reads the matrix once at most.
        while free_count:
            phase += 1
            still_free = 0
            for k in range(free_count):
                if not augment(&search, &data[0], free_rows[k], phase):
                    free_rows[still_free] = free_rows[k]
                    still_free += 1
            if still_free == free_count:
                break
            free_count = still_free
            with gil:
                PyErr_CheckSignals()
    return row_of.base


cdef bint augment(Search* search, const scalar* data, int32_t start, int32_t phase) noexcept nogil:
    """Match the row `start` along an alternating path that ends in a free column, if there is one."""
    cdef int64_t depth = 0, k
    cdef int32_t column
    search.path[0], search.tried[0] = start, 0
    while depth >= 0:
        column = free_column(search, data, search.path[depth])
        if column < 0:
            column = unvisited_column(search, data, depth, phase)
        if column < 0:
            depth -= 1
            continue
        search.visited[column], search.taken[depth] = phase, column
        if search.row_of[column] < 0:
            for k in range(depth + 1):
                search.row_of[search.taken[k]] = search.path[k]
            return True
        depth += 1
        search.path[depth], search.tried[depth] = search.row_of[column], 0
    return False


cdef inline int32_t free_column(Search* search, const scalar* data, int32_t row) noexcept nogil:
    """A matched column stays matched, so each entry is looked at once in all."""
    cdef int64_t position
    for position in range(search.indptr[row] + search.looked[row], search.indptr[row + 1]):
        search.looked[row] += 1
        if search.row_of[search.indices[position]] < 0 and data[position] != 0:
            return search.indices[position]
    return -1


cdef inline int32_t unvisited_column(
    Search* search, const scalar* data, int64_t depth, int32_t phase
) noexcept nogil:
    """Rows are read forwards and backwards in turn, which keeps the number of phases small."""
    cdef int64_t position
    cdef int64_t first = search.indptr[search.path[depth]], last = search.indptr[search.path[depth] + 1]
    while search.tried[depth] < last - first:
        position = first + search.tried[depth] if phase & 1 else last - 1 - search.tried[depth]
        search.tried[depth] += 1
        if search.visited[search.indices[position]] != phase and data[position] != 0:
            return search.indices[position]
    return -1
