"""The assignment problem for the costs -log|a_ij|, by shortest augmenting paths (Duff and Koster).

The duals are the logarithms of row and column scales. They keep every slack, -log|a_ij| less the duals of
row i and column j, at or above zero, and at zero on the matched entries.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t, int64_t

from pcstrum._analysis.entries cimport modulus, modulus_at, scalar

cdef double TIGHT = 1e-12  # a slack that is only round-off
cdef int64_t ENTRIES_BETWEEN_SIGNAL_CHECKS = 1 << 22

cdef enum:
    NONE = -1  # no partner; no place in the heap
    SETTLED = -2  # in place of a place in the heap: the distance is final


cdef struct Column:
    double dual
    double distance  # from the row being matched; infinite between searches
    int32_t row  # its partner
    int32_t reached_from
    int32_t place  # in the heap


cdef struct Assignment:
    const int64_t* indptr
    const int32_t* indices
    Column* columns
    double* row_duals
    int32_t* column_of
    int32_t* heap  # matched columns, the nearest first
    int64_t heap_size
    int32_t* reached  # all matched columns that this search has given a distance
    int64_t reached_count
    int32_t end  # the nearest free column so far
    double length  # its distance
    int64_t entries_read


def solve_assignment(
    const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data,
    const double[::1] column_guess,
):
    """Each row's column in a matching of maximum product, with the row and the column duals.

    The matrix must have full structural rank. `column_guess` estimates the column duals. The result is the
    identity whenever that is optimal.
    """
    cdef int64_t row, column, size = indptr.shape[0] - 1
    cdef double[::1] row_duals = np.empty(size), column_duals = np.empty(size), scratch = np.empty(size)
    cdef int32_t[::1] column_of = np.full(size, NONE, np.int32)
    cdef int32_t[:, ::1] lists = np.empty((2, size), np.int32)
    cdef double[::1] storage = np.empty(size * sizeof(Column) // sizeof(double) + 1)
    cdef Assignment state = Assignment(
        &indptr[0], &indices[0], <Column*> &storage[0], &row_duals[0], &column_of[0],
        &lists[0, 0], 0, &lists[1, 0], 0, NONE, INFINITY, 0,
    )
    with nogil:
        start_duals(&state, &data[0], size, &column_guess[0], &scratch[0])
        match_greedily(&state, &data[0], size)
        for row in range(size):
            if column_of[row] == NONE:
                find_shortest_path(&state, &data[0], <int32_t> row)
                if state.end == NONE:
                    with gil:
                        raise np.linalg.LinAlgError("the matrix is structurally singular")
                update_duals(&state, <int32_t> row)
                flip_path(&state)
            if state.entries_read > ENTRIES_BETWEEN_SIGNAL_CHECKS:
                state.entries_read = 0
                with gil:
                    PyErr_CheckSignals()
        prefer_identity(&state, &data[0], size)
        for column in range(size):
            column_duals[column] = state.columns[column].dual
    return column_of.base, row_duals.base, column_duals.base


cdef inline double cost(scalar entry) noexcept nogil:
    return -log(min(modulus(entry), 1.7e308)) if entry != 0 else INFINITY


cdef inline double diagonal_slack(Assignment* state, const scalar* data, int64_t row) noexcept nogil:
    cdef double entry = modulus_at(state.indptr, state.indices, data, row, row)
    return cost(entry) - state.row_duals[row] - state.columns[row].dual


cdef void start_duals(
    Assignment* state, const scalar* data, int64_t size, const double* guess, double* costs
) noexcept nogil:
    """Scale the largest entry of each row to 1, then that of each column, and note in which row that lies."""
    cdef int64_t row, k, first, count
    cdef double dual
    cdef Column* column
    for k in range(size):
        state.columns[k] = Column(INFINITY, INFINITY, NONE, NONE, NONE)
    for row in range(size):
        first = state.indptr[row]
        count = state.indptr[row + 1] - first
        dual = INFINITY
        for k in range(count):
            costs[k] = cost(<scalar> data[first + k])
            dual = min(dual, costs[k] - guess[state.indices[first + k]])
        state.row_duals[row] = dual
        for k in range(count):
            column = &state.columns[state.indices[first + k]]
            if costs[k] - dual < column.dual:
                column.dual, column.reached_from = costs[k] - dual, <int32_t> row


cdef void match_greedily(Assignment* state, const scalar* data, int64_t size) noexcept nogil:
    """Match entries without slack: on the diagonal first, then the largest of each column."""
    cdef int32_t row, column
    for row in range(size):
        if diagonal_slack(state, data, row) <= TIGHT:
            state.column_of[row] = state.columns[row].row = row
    for column in range(size):
        row = state.columns[column].reached_from
        if state.columns[column].row == NONE and row != NONE and state.column_of[row] == NONE:
            state.column_of[row], state.columns[column].row = column, row


cdef void find_shortest_path(Assignment* state, const scalar* data, int32_t start) noexcept nogil:
    """Dijkstra's search, with slacks for lengths, from a free row to the nearest free column."""
    cdef Column* nearest
    state.heap_size = state.reached_count = 0
    state.end, state.length = NONE, INFINITY
    relax_row(state, data, start, 0)
    while state.heap_size and state.columns[state.heap[0]].distance < state.length - TIGHT:
        nearest = &state.columns[pop_nearest(state)]
        relax_row(state, data, nearest.row, nearest.distance)


cdef inline void relax_row(Assignment* state, const scalar* data, int32_t row, double base) noexcept nogil:
    cdef int64_t position
    cdef int32_t index
    cdef double distance
    cdef Column* column
    state.entries_read += state.indptr[row + 1] - state.indptr[row]
    for position in range(state.indptr[row], state.indptr[row + 1]):
        index = state.indices[position]
        column = &state.columns[index]
        if column.distance <= base:
            continue
        distance = base + max(cost(<scalar> data[position]) - state.row_duals[row] - column.dual, 0.0)
        if not distance < min(column.distance, state.length):
            continue
        column.reached_from = row
        if column.row == NONE:
            state.end, state.length = index, distance
            continue
        if column.place == NONE:
            state.reached[state.reached_count] = index
            state.reached_count += 1
            column.place = <int32_t> state.heap_size
            state.heap_size += 1
        column.distance = distance
        sift_up(state, index, column.place)


cdef void update_duals(Assignment* state, int32_t start) noexcept nogil:
    """Take the slack out of the shortest path, and forget the search."""
    cdef int64_t k
    cdef Column* column
    state.row_duals[start] += state.length
    for k in range(state.reached_count):
        column = &state.columns[state.reached[k]]
        if column.place == SETTLED:
            column.dual -= state.length - column.distance
            state.row_duals[column.row] += state.length - column.distance
        column.distance, column.place = INFINITY, NONE


cdef void flip_path(Assignment* state) noexcept nogil:
    cdef int32_t row, column = state.end
    while column != NONE:
        row = state.columns[column].row = state.columns[column].reached_from
        column, state.column_of[row] = state.column_of[row], column


cdef void prefer_identity(Assignment* state, const scalar* data, int64_t size) noexcept nogil:
    """Under optimal duals, every matching without slack is optimal."""
    cdef int32_t row
    for row in range(size):
        if state.column_of[row] != row and diagonal_slack(state, data, row) > 100 * TIGHT:
            return
    for row in range(size):
        state.column_of[row] = row


cdef inline void put(Assignment* state, int32_t column, int64_t place) noexcept nogil:
    state.heap[place] = column
    state.columns[column].place = <int32_t> place


cdef inline void sift_up(Assignment* state, int32_t column, int64_t place) noexcept nogil:
    cdef int64_t parent
    while place > 0:
        parent = (place - 1) >> 1
        if state.columns[state.heap[parent]].distance <= state.columns[column].distance:
            break
        put(state, state.heap[parent], place)
        place = parent
    put(state, column, place)


cdef inline int32_t pop_nearest(Assignment* state) noexcept nogil:
    """The gap at the top sinks to a leaf, and the last column rises from there."""
    cdef int32_t nearest = state.heap[0]
    cdef int64_t gap = 0, child = 1
    state.heap_size -= 1
    while child < state.heap_size:
        if child + 1 < state.heap_size:
            child += state.columns[state.heap[child + 1]].distance < state.columns[state.heap[child]].distance
        put(state, state.heap[child], gap)
        gap, child = child, 2 * child + 1
    sift_up(state, state.heap[state.heap_size], gap)
    state.columns[nearest].place = SETTLED
    return nearest
