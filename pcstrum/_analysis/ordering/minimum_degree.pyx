"""Minimum degree on a small domain, with rows as bit sets. The separators around it count in the degrees."""

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from pcstrum._analysis.ordering.domain cimport Dissection, Domain, Scratch, count_edges, take, take_integers

cdef extern from * nogil:
    int lowest_bit "__builtin_ctzll"(uint64_t word)

cdef enum:
    ELIMINATED = 0x7FFFFFFF


cdef inline int32_t count_bits(uint64_t word) noexcept nogil:
    word -= (word >> 1) & 0x5555555555555555ULL
    word = (word & 0x3333333333333333ULL) + ((word >> 2) & 0x3333333333333333ULL)
    return (((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL) >> 56


cdef int32_t number_neighbours(
    Dissection *graph, const Domain *domain, int64_t edges, int32_t *columns, Scratch *scratch
) except -1 nogil:
    """Number the far end of every edge: the domain first, then its surroundings. Returns how many there are.

    Other threads see the same surroundings, so their numbers go into a hash table and not into the labels.
    """
    cdef int32_t i, u, count = domain.size
    cdef int64_t k, edge = 0
    cdef uint32_t slot, slots = 16
    while slots <= edges:
        slots *= 2
    cdef int32_t *keys = take_integers(scratch, slots)
    cdef int32_t *numbers = take_integers(scratch, slots)
    memset(keys, -1, slots * sizeof(int32_t))
    for i in range(domain.size):
        graph.label[domain.vertices[i]] = i
    for i in range(domain.size):
        for k in range(graph.indptr[domain.vertices[i]], graph.indptr[domain.vertices[i] + 1]):
            u = graph.indices[k]
            columns[edge] = graph.label[u]
            if columns[edge] < 0:
                slot = ((<uint64_t> u * 0x9E3779B97F4A7C15ULL) >> 32) & (slots - 1)
                while keys[slot] >= 0 and keys[slot] != u:
                    slot = (slot + 1) & (slots - 1)
                if keys[slot] < 0:
                    keys[slot], numbers[slot] = u, count
                    count += 1
                columns[edge] = numbers[slot]
            edge += 1
    return count


cdef int order_by_degree(Dissection *graph, const Domain *domain, Scratch *scratch) except -1 nogil:
    """Sort the domain's vertices into their order of elimination."""
    cdef int32_t i, w, v, pivot, least, count, done = 0, n = domain.size
    cdef int64_t k, edges = count_edges(graph, domain.vertices, n)
    if n < 2 or edges == 0:
        return 0
    cdef int32_t *columns = take_integers(scratch, edges)
    cdef int32_t *degree = take_integers(scratch, n)
    cdef int32_t *vertices = take_integers(scratch, n)
    cdef size_t words = (number_neighbours(graph, domain, edges, columns, scratch) + 63) // 64
    cdef uint64_t *rows = <uint64_t *> take(scratch, (n + 1) * words * sizeof(uint64_t))
    cdef uint64_t *remaining = rows + n * words
    cdef uint64_t *row
    cdef uint64_t *clique
    cdef uint64_t members
    memcpy(vertices, domain.vertices, n * sizeof(int32_t))
    memset(rows, 0, n * words * sizeof(uint64_t))
    memset(remaining, -1, words * sizeof(uint64_t))
    for v in range(n):
        row, degree[v] = rows + v * words, 1 + graph.indptr[vertices[v] + 1] - graph.indptr[vertices[v]]
        row[v >> 6] |= 1ULL << (v & 63)
        for k in range(degree[v] - 1):
            row[columns[k] >> 6] |= 1ULL << (columns[k] & 63)
        columns += degree[v] - 1
    while done < n:
        least, pivot = ELIMINATED, 0
        for v in range(n):
            least = min(least, degree[v])
        while degree[pivot] != least:
            pivot += 1
        domain.vertices[done], degree[pivot], clique = vertices[pivot], ELIMINATED, rows + pivot * words
        done += 1
        remaining[pivot >> 6] &= ~(1ULL << (pivot & 63))
        for i in range((n + 63) // 64):
            members = clique[i] & remaining[i]
            while members:
                v = 64 * i + lowest_bit(members)
                if v >= n:
                    break
                members &= members - 1
                row, count = rows + v * words, 0
                for w in range(<int32_t> words):
                    row[w] = (row[w] | clique[w]) & remaining[w]
                    count += count_bits(row[w])
                degree[v] = count
    return 0
