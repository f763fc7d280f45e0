"""Separators from distance fields.

The vertices at one distance from a source separate the nearer ones from the farther ones, in the whole graph
and in every part of it. So a few fields offer separators to all smaller domains, and choosing among them
takes a histogram and reads no edges.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint16_t, uint8_t
from libc.string cimport memset

from pcstrum._analysis.ordering.domain cimport (LOWER, MAX_FIELDS, SEPARATOR, UPPER, Dissection, Domain,
                                                Scratch, cut_cost, take_integers)

cdef extern from * nogil:
    """
    /* Cython cannot ask for the loop over the fields to be one vector instruction. */
    static inline void pcs_widen(const uint16_t *levels, int16_t *low, int16_t *high, int fields) {
        _Pragma("omp simd")
        for (int f = 0; f < fields; f++) {
            int16_t level = (int16_t) levels[f];
            low[f] = level < low[f] ? level : low[f];
            high[f] = level > high[f] ? level : high[f];
        }
    }
    """
    void widen "pcs_widen"(const uint16_t *levels, short *low, short *high, int fields)


cdef int find_level_cut(
    const Dissection *graph, const Domain *domain, LevelCut *best, Scratch *scratch
) except -1 nogil:
    cdef short[MAX_FIELDS] lowest, highest
    cdef int32_t *histogram[MAX_FIELDS]
    cdef const uint16_t *levels
    cdef const int32_t *vertices = domain.vertices
    cdef int32_t i, f, level, weight, below, above, separator, total = 0, fields = domain.fields
    cdef double cost
    best[0] = LevelCut(0, 0, 0, INFINITY)
    if fields == 0:
        return 0
    for f in range(MAX_FIELDS):
        lowest[f], highest[f] = 0x7FFF, 0
    for i in range(domain.size):
        widen(graph.levels + <int64_t> MAX_FIELDS * vertices[i], lowest, highest, MAX_FIELDS)
    for f in range(fields):
        lowest[f] &= ~1
        histogram[f] = take_integers(scratch, highest[f] - lowest[f] + 2)
        memset(histogram[f], 0, (highest[f] - lowest[f] + 2) * sizeof(int32_t))
        histogram[f] -= lowest[f]
    for i in range(domain.size):
        levels, weight = graph.levels + <int64_t> MAX_FIELDS * vertices[i], graph.weight[vertices[i]]
        total += weight
        for f in range(fields):
            histogram[f][levels[f]] += weight
    for f in range(fields):
        below = 0
        for level in range(lowest[f] + 1, highest[f] + 1, 2):
            below += histogram[f][level - 1]
            separator = histogram[f][level]
            above = total - below - separator
            if separator < best.cost and min(below, above) > total // 16:
                cost = cut_cost(separator, below, above)
                if cost < best.cost:
                    best[0] = LevelCut(f, level, total, cost)
            below += separator
    return 0


cdef int cut_at_level(
    Dissection *graph, const Domain *domain, LevelCut cut, Scratch *scratch
) except -1 nogil:
    cdef int32_t *separator = take_integers(scratch, domain.size)
    cdef const int32_t *vertices = domain.vertices
    cdef const uint16_t *levels = graph.levels + cut.field
    cdef uint8_t *side = graph.side
    cdef int32_t i, v, level, touched, count = 0
    cdef int64_t k
    for i in range(domain.size):
        v = vertices[i]
        level = levels[<int64_t> MAX_FIELDS * v]
        side[v], separator[count] = (level > cut.level) + SEPARATOR * (level == cut.level), v
        count += level == cut.level
    for i in range(count):  # along the domain's boundary, a vertex may touch one side only
        v, touched = separator[i], 0
        for k in range(graph.indptr[v], graph.indptr[v + 1]):
            touched |= 1 << side[graph.indices[k]]
        if not touched & (1 << UPPER):
            side[v] = LOWER
        elif not touched & (1 << LOWER):
            side[v] = UPPER
    return 0
