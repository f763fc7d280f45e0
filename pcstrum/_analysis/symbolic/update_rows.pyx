"""Symbolic factorization: the update rows of every front."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t

from pcstrum._analysis.ordering.domain cimport look_ahead

cdef enum:
    SUBTREES_PER_THREAD = 4

cdef struct RowSearch:
    const int64_t *indptr
    const int32_t *indices
    const int32_t *weight
    const int32_t *order
    const int32_t *vertex_start
    const int32_t *pivot_start
    const int32_t *parent
    const int32_t *front_of  # each vertex
    const int32_t *entry  # the first front on the way up from each that is in no subtree
    int32_t *last_visitor  # of each front
    int64_t *end  # of each front's list so far
    int32_t *update_index


cdef inline void visit_rows(RowSearch walk, int32_t front, int32_t first, int32_t limit,
                            bint top) noexcept nogil:
    """Append the pivots of `front` to the lists of the fronts in first:limit that they update."""
    cdef int32_t i, v, below, member, row = walk.pivot_start[front]
    cdef int64_t k
    for i in range(walk.vertex_start[front], walk.vertex_start[front + 1]):
        look_ahead(walk.indptr, walk.indices, walk.order, i, walk.vertex_start[front + 1])
        v = walk.order[i]
        for k in range(walk.indptr[v], walk.indptr[v + 1]):
            below = walk.front_of[walk.indices[k]]
            if top:
                below = walk.entry[below]
            while first <= below < limit and walk.last_visitor[below] != v:
                walk.last_visitor[below] = v
                for member in range(walk.weight[v]):
                    walk.update_index[walk.end[below] + member] = row + member
                walk.end[below] += walk.weight[v]
                below = walk.parent[below]
        row += walk.weight[v]


cdef void fill_subtree(RowSearch walk, int32_t first, int32_t root) noexcept nogil:
    cdef int32_t front
    for front in range(first, root + 1):
        visit_rows(walk, front, first, front, False)
    front = walk.parent[root]
    while front >= 0:
        visit_rows(walk, front, first, root + 1, False)
        front = walk.parent[front]


cdef void fill_top(RowSearch walk, int32_t fronts) noexcept nogil:
    cdef int32_t front
    for front in range(fronts):
        if walk.entry[front] == front:
            visit_rows(walk, front, 0, front, True)


def _share_out(const int32_t[::1] parent, int threads):
    """The first and last fronts of subtrees that can be filled independently, and `RowSearch.entry`."""
    cdef int32_t f, fronts = parent.shape[0], largest = fronts // (SUBTREES_PER_THREAD * threads)
    cdef int32_t[::1] size = np.ones(fronts, np.int32), entry = np.arange(fronts, dtype=np.int32)
    for f in range(fronts):
        if parent[f] >= 0:
            size[parent[f]] += size[f]
    subtrees = []
    f = fronts - 1
    while f >= 0 and threads > 1:
        if largest // 8 < size[f] <= largest:
            subtrees.append((f + 1 - size[f], f))
            entry[f + 1 - size[f] : f + 1] = parent[f]
            f -= size[f]
        else:
            f -= 1
    return np.array(subtrees, np.int32).reshape(-1, 2), entry


def update_indices(
    graph,
    const int32_t[::1] order,
    const int32_t[::1] vertex_start,
    const int32_t[::1] pivot_start,
    const int32_t[::1] parent,
    const int64_t[::1] update_start,
    int threads,
):
    """The update rows of all fronts, where front f holds the vertices order[vertex_start[f]:...[f + 1]].

    A row belongs to the fronts on the paths from its earlier neighbours up to its own front. Visiting
    the rows in order leaves every list sorted.
    """
    cdef const int64_t[::1] indptr = graph.indptr
    cdef const int32_t[::1] indices = graph.indices, weight = graph.weight, entry
    cdef const int32_t[:, ::1] subtrees
    cdef int32_t f, i, task, fronts = parent.shape[0]
    rows = np.empty(update_start[fronts], np.int32)
    cdef int32_t[::1] update_index = rows, front_of = np.empty(order.shape[0], np.int32)
    cdef int32_t[::1] last_visitor = np.full(fronts, -1, np.int32)
    cdef int64_t[::1] end = np.array(update_start)
    subtrees, entry = _share_out(parent, threads)
    cdef RowSearch walk = RowSearch(
        &indptr[0], &indices[0], &weight[0], &order[0], &vertex_start[0], &pivot_start[0], &parent[0],
        &front_of[0], &entry[0], &last_visitor[0], &end[0], &update_index[0],
    )
    for f in range(fronts):
        for i in range(vertex_start[f], vertex_start[f + 1]):
            front_of[order[i]] = f
    for task in prange(subtrees.shape[0] + 1, nogil=True, num_threads=threads, schedule="dynamic"):
        if task == 0:
            fill_top(walk, fronts)
        else:
            fill_subtree(walk, subtrees[task - 1, 0], subtrees[task - 1, 1])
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
