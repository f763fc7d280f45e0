"""Kernels that turn a sparsity pattern into a graph of distinguishable vertices."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint64_t, uint8_t

from pcstrum._analysis.ordering.domain cimport look_ahead, scramble

import numpy as np


cdef uint64_t fingerprint(const int32_t *row, int64_t length, int32_t vertex) noexcept nogil:
    """A hash of the closed neighbourhood that does not depend on its order."""
    cdef uint64_t total = scramble(vertex)
    cdef int64_t k
    for k in range(length):
        if row[k] != vertex:
            total += scramble(row[k])
    return total


cdef int32_t first_twin(
    const int32_t *row, int64_t length, int32_t vertex, const uint64_t *fingerprints
) noexcept nogil:
    cdef int32_t first = vertex
    cdef int64_t k
    for k in range(length):
        if row[k] < first and fingerprints[row[k]] == fingerprints[vertex]:
            first = row[k]
    return first


def first_twins(const int64_t[::1] indptr, const int32_t[::1] indices, int threads):
    """For each vertex, the first one whose closed neighbourhood has the same 64-bit hash."""
    cdef int32_t v, n = indptr.shape[0] - 1
    cdef uint64_t[::1] fingerprints = np.empty(n, np.uint64)
    twins = np.empty(n, np.int32)
    cdef int32_t[::1] twin = twins
    for v in prange(n, nogil=True, num_threads=threads, schedule="static"):
        fingerprints[v] = fingerprint(&indices[indptr[v]], indptr[v + 1] - indptr[v], v)
    for v in prange(n, nogil=True, num_threads=threads, schedule="static"):
        twin[v] = first_twin(&indices[indptr[v]], indptr[v + 1] - indptr[v], v, &fingerprints[0])
    for v in range(n):
        twin[v] = twin[twin[v]]
    return twins


cdef int32_t count_blocks(const int32_t *row, int64_t length, int32_t block_size) noexcept nogil:
    """The runs of entries in one block of columns."""
    cdef int32_t count = 0
    cdef int64_t k, first = -block_size
    for k in range(length):
        if not first <= row[k] < first + block_size:
            first, count = row[k] - row[k] % block_size, count + 1
    return count


def blocks_per_row(const int64_t[::1] indptr, const int32_t[::1] indices, int32_t block_size, int threads):
    """For each block of rows, the most blocks of columns that one of them meets."""
    cdef int32_t v, n = indptr.shape[0] - 1
    counts = np.empty(n, np.int32)
    cdef int32_t[::1] count = counts
    for v in prange(n, nogil=True, num_threads=threads, schedule="static"):
        count[v] = count_blocks(&indices[indptr[v]], indptr[v + 1] - indptr[v], block_size)
    return np.maximum.reduceat(counts, np.arange(0, n, block_size))


def drop_diagonal(const int64_t[::1] indptr, const int32_t[::1] indices):
    """The same pattern without its diagonal."""
    cdef int32_t v, n = indptr.shape[0] - 1
    cdef int64_t k, count = 0
    starts, neighbours = np.zeros(n + 1, np.int64), np.empty(indptr[n], np.int32)
    cdef int64_t[::1] start = starts
    cdef int32_t[::1] neighbour = neighbours
    with nogil:
        for v in range(n):
            for k in range(indptr[v], indptr[v + 1]):
                neighbour[count] = indices[k]
                count += indices[k] != v
            start[v + 1] = count
    return starts, neighbours[:count]


def breadth_first_order(const int64_t[::1] indptr, const int32_t[::1] indices):
    """An order in which neighbours are close together."""
    cdef int32_t source, head = 0, tail = 0, n = indptr.shape[0] - 1
    cdef int64_t k
    orders = np.zeros(n + 1, np.int32)
    cdef int32_t[::1] queue = orders
    cdef uint8_t[::1] unseen = np.ones(n, np.uint8)
    with nogil:
        for source in range(n):
            queue[tail] = source
            tail += unseen[source]
            unseen[source] = False
            while head < tail:
                look_ahead(&indptr[0], &indices[0], &queue[0], head, tail)
                for k in range(indptr[queue[head]], indptr[queue[head] + 1]):
                    queue[tail] = indices[k]
                    tail += unseen[indices[k]]
                    unseen[indices[k]] = False
                head += 1
    return orders[:n]


def group(const int32_t[::1] group_of, int32_t groups):
    """Sort items by group, stably. Returns where each group starts, and the items."""
    cdef int32_t i
    starts, items = np.zeros(groups + 1, np.int32), np.empty(group_of.shape[0], np.int32)
    cdef int32_t[::1] start = starts, item = items
    for i in range(group_of.shape[0]):
        start[group_of[i]] += 1
    for i in range(groups):
        start[i + 1] += start[i]
    for i in range(group_of.shape[0] - 1, -1, -1):
        start[group_of[i]] -= 1
        item[start[group_of[i]]] = i
    return starts, items


def quotient(
    const int64_t[::1] indptr,
    const int32_t[::1] indices,
    const int32_t[::1] vertex_of,
    const int32_t[::1] member_start,
    const int32_t[::1] members,
):
    """The graph that joins two groups of unknowns wherever any of their members are joined."""
    cdef int32_t v, u, member, n = member_start.shape[0] - 1
    cdef int64_t k, count = 0
    # Only the pages that are written take memory.
    starts, neighbours = np.zeros(n + 1, np.int64), np.empty(indices.shape[0] + 1, np.int32)
    cdef int64_t[::1] start = starts
    cdef int32_t[::1] neighbour = neighbours, seen_by = np.full(n, -1, np.int32)
    with nogil:
        for v in range(n):
            seen_by[v] = v
            for member in range(member_start[v], member_start[v + 1]):
                look_ahead(&indptr[0], &indices[0], &members[0], member, members.shape[0])
                for k in range(indptr[members[member]], indptr[members[member] + 1]):
                    u = vertex_of[indices[k]]
                    neighbour[count] = u
                    count += seen_by[u] != v
                    seen_by[u] = v
            start[v + 1] = count
    return starts, neighbours[:count]


# How well square blocks of one size fit a pattern.

cdef struct Seen:   # of the blocks in one column of blocks, the latest
    int32_t sample  # counted from 1
    int32_t row
    int32_t entries


def count_node_blocks(const int64_t[::1] indptr, const int32_t[::1] indices, int64_t columns, int size,
                      const int64_t[::1] nodes, int64_t longest):
    """Off the diagonal, in the rows of these nodes: the blocks with entries, the full ones, and their rows
    with entries. Only the first `longest` entries of a row count.
    """
    cdef int32_t[::1] room = np.zeros(3 * (columns // size + 1), np.int32)
    cdef Seen* seen
    cdef int64_t sample, row, k, blocks = 0, full_blocks = 0, block_rows = 0
    for sample in range(nodes.shape[0]):
        for row in range(nodes[sample] * size, (nodes[sample] + 1) * size):
            for k in range(indptr[row], min(indptr[row + 1], indptr[row] + longest)):
                if indices[k] // size == nodes[sample]:
                    continue
                seen = <Seen*>&room[0] + indices[k] // size
                if seen.sample != sample + 1:
                    seen[0] = Seen(<int32_t>sample + 1, -1, 0)
                    blocks += 1
                block_rows += seen.row != row
                seen.row, seen.entries = <int32_t>row, seen.entries + 1
                full_blocks += seen.entries == size * size
    return blocks, full_blocks, block_rows
