# What the steps of the nested dissection share. No subgraph is ever copied: a domain is a list of vertices,
# and as only separators lie between domains, threads write to disjoint entries of the per-vertex arrays.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint16_t, uint64_t, uint8_t
from libc.stdlib cimport free, malloc


cdef enum:
    LOWER = 0
    UPPER = 1
    SEPARATOR = 2
    REMOVED = 3  # in the separator of a larger domain

cdef enum:
    MAX_FIELDS = 8

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void *address)

cdef struct Dissection:
    int32_t size
    const int64_t *indptr
    const int32_t *indices
    const int32_t *weight
    uint8_t *side
    int32_t *label  # free for each step to use, but negative on removed vertices
    uint16_t *levels  # MAX_FIELDS for each vertex

cdef struct Domain:
    int32_t *vertices
    int32_t size
    int32_t fields  # how many of the vertices' levels are in use
    int32_t spare_tries  # how many more separators may fail to give a useful field
    bint explored
    double exponent  # a level cut is taken on trust if it costs about weight ** exponent

cdef struct Chunk:
    Chunk *next
    size_t size

cdef struct Scratch:  # a thread's work memory, reused from one domain to the next
    Chunk *first
    Chunk *current
    size_t used
    char[104] padding  # no two threads share a cache line


cdef inline void *take(Scratch *scratch, size_t size) except NULL nogil:
    """Memory that lasts until the next `reset`."""
    cdef Chunk **link = &scratch.first if scratch.current == NULL else &scratch.current.next
    size = (size + 15) & ~(<size_t> 15)
    if scratch.current == NULL or scratch.used + size > scratch.current.size:
        while link[0] != NULL and link[0].size < size:
            link = &link[0].next
        if link[0] == NULL:
            link[0] = <Chunk *> malloc(sizeof(Chunk) + 2 * size + (1 << 20))
            if link[0] == NULL:
                with gil:
                    raise MemoryError("not enough memory to order the matrix")
            link[0][0] = Chunk(NULL, 2 * size + (1 << 20))
        scratch.current, scratch.used = link[0], 0
    scratch.used += size
    return <char *> (scratch.current + 1) + scratch.used - size


cdef inline int32_t *take_integers(Scratch *scratch, size_t count) except NULL nogil:
    return <int32_t *> take(scratch, count * sizeof(int32_t))


cdef inline void reset(Scratch *scratch) noexcept nogil:
    scratch.current = NULL


cdef inline void release(Scratch *scratch) noexcept nogil:
    while scratch.first != NULL:
        scratch.current = scratch.first.next
        free(scratch.first)
        scratch.first = scratch.current


cdef inline void look_ahead(
    const int64_t *indptr, const int32_t *indices, const int32_t *vertices, int32_t i, int32_t end
) noexcept nogil:
    """Start to load the rows that follow vertices[i], in an order that the processor cannot foresee."""
    if end - i > 16:
        prefetch(indptr + vertices[i + 16])
        prefetch(indices + indptr[vertices[i + 8]])


cdef inline uint64_t scramble(uint64_t vertex) noexcept nogil:
    vertex = (vertex + 1) * 0x9E3779B97F4A7C15ULL
    return (vertex ^ (vertex >> 29)) * vertex


cdef inline double cut_cost(double cut, double lower, double upper) noexcept nogil:
    """The size of a cut, raised for imbalance: by 4% at 60:40 and by 19% at 70:30."""
    if lower <= 0 or upper <= 0:
        return INFINITY
    return (cut + 0.01) * (lower + upper) * (lower + upper) / (4 * lower * upper)


cdef inline void weigh_sides(const Dissection *graph, const Domain *domain, int64_t *weights) noexcept nogil:
    cdef int32_t i
    cdef int64_t total = 0, upper = 0, separator = 0, weight
    for i in range(domain.size):
        weight = graph.weight[domain.vertices[i]]
        total += weight
        upper += weight * (graph.side[domain.vertices[i]] & UPPER)
        separator += weight * (graph.side[domain.vertices[i]] >> 1)
    weights[LOWER], weights[UPPER], weights[SEPARATOR] = total - upper - separator, upper, separator


cdef inline double current_cost(const Dissection *graph, const Domain *domain) noexcept nogil:
    cdef int64_t[3] weights
    weigh_sides(graph, domain, weights)
    return cut_cost(weights[SEPARATOR], weights[LOWER], weights[UPPER])


cdef inline int64_t count_edges(
    const Dissection *graph, const int32_t *vertices, int32_t size
) noexcept nogil:
    cdef int32_t i
    cdef int64_t edges = 0
    for i in range(size):
        edges += graph.indptr[vertices[i] + 1] - graph.indptr[vertices[i]]
    return edges
