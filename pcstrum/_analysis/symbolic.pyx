"""Symbolic factorization: the update rows of every front."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t

from pcstrum._analysis.domain cimport look_ahead


def update_indices(
    graph,
    const int32_t[::1] order,
    const int32_t[::1] vertex_start,
    const int32_t[::1] parent,
    const int64_t[::1] update_start,
):
    """The update rows of all fronts, where front f holds the vertices order[vertex_start[f]:...[f + 1]].

    A row belongs to the fronts on the paths from its earlier neighbours up to its own front. Visiting
    the rows in order leaves every list sorted.
    """
    cdef const int64_t[::1] indptr = graph.indptr
    cdef const int32_t[::1] indices = graph.indices, weight = graph.weight
    cdef int32_t f, below, i, v, member, row = 0, fronts = parent.shape[0]
    cdef int64_t k
    rows = np.empty(update_start[fronts], np.int32)
    cdef int32_t[::1] update_index = rows, front_of = np.empty(order.shape[0], np.int32)
    cdef int32_t[::1] last_visitor = np.full(fronts, -1, np.int32)
    cdef int64_t[::1] end = np.array(update_start)
    with nogil:
        for f in range(fronts):
            for i in range(vertex_start[f], vertex_start[f + 1]):
                front_of[order[i]] = f
        for i in range(order.shape[0]):
            look_ahead(&indptr[0], &indices[0], &order[0], i, order.shape[0])
            v = order[i]
            for k in range(indptr[v], indptr[v + 1]):
                below = front_of[indices[k]]
                while below < front_of[v] and last_visitor[below] != v:
                    last_visitor[below] = v
                    for member in range(weight[v]):
                        update_index[end[below] + member] = row + member
                    end[below] += weight[v]
                    below = parent[below]
            row += weight[v]
    return rows


def update_positions(
    const int32_t[::1] pivot_start,
    const int32_t[::1] parent,
    const int64_t[::1] update_start,
    const int32_t[::1] update_index,
    int threads,
):
    """Where each update row lies in the parent's front: among its pivots, or among its update rows."""
    positions = np.empty(update_index.shape[0], np.int32)
    cdef int32_t[::1] position = positions
    cdef int32_t f, above
    cdef int64_t k, match
    for f in prange(parent.shape[0], nogil=True, num_threads=threads, schedule="dynamic", chunksize=256):
        above = parent[f]
        if above < 0:
            continue
        match = update_start[above]
        for k in range(update_start[f], update_start[f + 1]):
            if update_index[k] < pivot_start[above + 1]:
                position[k] = update_index[k] - pivot_start[above]
            else:
                while update_index[match] < update_index[k]:
                    match = match + 1
                position[k] = pivot_start[above + 1] - pivot_start[above] + match - update_start[above]
                match = match + 1
    return positions
