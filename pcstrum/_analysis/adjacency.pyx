"""Kernels that turn a sparsity pattern into a graph of distinguishable vertices."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint64_t


cdef inline uint64_t scramble(uint64_t vertex) noexcept nogil:
    vertex = (vertex + 1) * 0x9E3779B97F4A7C15ULL
    return (vertex ^ (vertex >> 29)) * vertex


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
                for k in range(indptr[members[member]], indptr[members[member] + 1]):
                    u = vertex_of[indices[k]]
                    neighbour[count] = u
                    count += seen_by[u] != v
                    seen_by[u] = v
            start[v + 1] = count
    return starts, neighbours[:count]
