"""Separators from distance fields.

The vertices at one distance from a source separate the nearer ones from the farther ones, in the whole graph
and in every part of it. So a few fields offer separators to all smaller domains, and choosing among them
takes a histogram and reads no edges.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint16_t, uint32_t, uint8_t
from libc.string cimport memset

from pcstrum._analysis.ordering.domain cimport (LOWER, MAX_FIELDS, SEPARATOR, UPPER, cut_cost, look_ahead,
                                                take_integers)

from pcstrum._policy import thresholds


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


# Distance fields, from which `level_sets` draws separators.
#
# A level is twice the distance, plus one if the vertex has a farther neighbour: only those vertices separate.

cdef enum:
    UNSEEN = 0x7FFFFFFF
    MAX_LEVEL = 0x7FFE  # all that lies farther shares this level
    RIM_SHARE = 7  # the first and last seventh of a field's range count as its ends
    PROBED_EDGES = 4096  # sampled to tell a lattice

cdef double SHALLOW_SHARE = 0.3  # of the vertices: with more at one distance, the graph is no mesh
cdef double LAYERED_SHARE = thresholds.LAYERED_SHARE
cdef double LATTICE_DEGREE = thresholds.LATTICE_DEGREE
cdef double PARALLEL_GROWTH = 1.15  # the most by which the planes beside a flat separator exceed it


cdef inline void forget(Dissection *graph, const Domain *domain) noexcept nogil:
    cdef int32_t i
    for i in range(domain.size):
        graph.label[domain.vertices[i]] = UNSEEN


cdef int32_t search(Dissection *graph, int32_t *queue, int32_t sources) noexcept nogil:
    """Label the unseen vertices with their levels from queue[:sources]. Returns how many it reached."""
    cdef int32_t *level = graph.label
    cdef const int32_t *indices = graph.indices
    cdef int32_t i, v, u, seen, farther, highest, head = 0, tail = sources
    cdef int64_t k
    for i in range(sources):
        level[queue[i]] = 0
    while head < tail:
        look_ahead(graph.indptr, indices, queue, head, tail)
        v = queue[head]
        head += 1
        farther, highest = level[v] + 2, 0
        for k in range(graph.indptr[v], graph.indptr[v + 1]):
            u = indices[k]
            seen = level[u]
            highest = max(highest, seen)
            if seen == UNSEEN:
                level[u], queue[tail] = farther, u
                tail += 1
        level[v] += highest >= farther
    return tail


cdef void keep_field(Dissection *graph, Domain *domain) noexcept nogil:
    cdef int32_t i, level
    cdef int64_t v
    for i in range(domain.size):
        v = domain.vertices[i]
        level = 0 if graph.label[v] == UNSEEN else graph.label[v]
        graph.levels[MAX_FIELDS * v + domain.fields] = min(level, <int32_t> MAX_LEVEL)
    domain.fields += 1


cdef inline int32_t scattered_vertex(const Domain *domain, uint32_t draw) noexcept nogil:
    return domain.vertices[(<int64_t> (draw * 2654435761U) * domain.size) >> 32]


cdef int32_t inner_vertex(const Dissection *graph, const Domain *domain) noexcept nogil:
    """Of a few vertices the one with most neighbours, which is unlikely to be on the boundary."""
    cdef int32_t v, draw, best = scattered_vertex(domain, 1)
    for draw in range(2, 10):
        v = scattered_vertex(domain, draw)
        if graph.indptr[v + 1] - graph.indptr[v] > graph.indptr[best + 1] - graph.indptr[best]:
            best = v
    return best


cdef void share_out_components(
    Dissection *graph, const Domain *domain, int32_t *queue, int32_t reached
) noexcept nogil:
    """Put each component on the side that has less, beginning with the one in the queue."""
    cdef int32_t i, lower_excess = 0, candidate = 0
    while True:
        for i in range(reached):
            graph.side[queue[i]] = lower_excess > 0
        lower_excess += -reached if lower_excess > 0 else reached
        while candidate < domain.size and graph.label[domain.vertices[candidate]] != UNSEEN:
            candidate += 1
        if candidate == domain.size:
            return
        queue[0] = domain.vertices[candidate]
        reached = search(graph, queue, 1)


cdef bint is_shallow(const Dissection *graph, const int32_t *queue, int32_t size) noexcept nogil:
    cdef int32_t i, percent, width = <int32_t> (SHALLOW_SHARE * size)
    for percent in range(100):
        i = <int64_t> (size - width) * percent // 100
        if graph.label[queue[i]] >> 1 == graph.label[queue[i + width]] >> 1:
            return True
    return False


cdef bint is_layered(const Dissection *graph, const Domain *domain) noexcept nogil:
    """Whether edges lead from level to level, and along many paths: a tree's do not."""
    cdef int32_t v, draw = 0
    cdef int64_t k, edges = 0, flat = 0
    while edges < PROBED_EDGES:
        v = scattered_vertex(domain, draw)
        draw += 1
        for k in range(graph.indptr[v], graph.indptr[v + 1]):
            flat += graph.label[graph.indices[k]] >> 1 == graph.label[v] >> 1
            edges += 1
    return flat < LAYERED_SHARE * edges and edges > LATTICE_DEGREE * draw


cdef bint at_an_end(const uint16_t *levels, const int32_t *highest, int32_t fields) noexcept nogil:
    cdef int32_t f
    for f in range(fields):
        if RIM_SHARE * min(<int32_t> levels[f] & ~1, highest[f] - levels[f]) <= highest[f]:
            return True
    return False


cdef int measure_from_corners(
    Dissection *graph, Domain *domain, int32_t *queue, int32_t wanted, Scratch *scratch
) except -1 nogil:
    """The corners are the dead ends of the search in the queue. One field serves two opposite corners."""
    cdef int32_t *corners = take_integers(scratch, domain.size)
    cdef int32_t[MAX_FIELDS] highest
    cdef int32_t i, count = 0
    domain.fields = 0
    for i in range(domain.size - 1, -1, -1):
        corners[count] = queue[i]
        count += graph.label[queue[i]] % 2 == 0
    for i in range(count):
        if not at_an_end(graph.levels + <int64_t> MAX_FIELDS * corners[i], highest, domain.fields):
            forget(graph, domain)
            queue[0] = corners[i]
            search(graph, queue, 1)
            highest[domain.fields] = min(graph.label[queue[domain.size - 1]], <int32_t> MAX_LEVEL)
            keep_field(graph, domain)
            if domain.fields == wanted:
                break
    return 0


cdef int explore(Dissection *graph, Domain *domain, bint all_corners, Scratch *scratch) except -1 nogil:
    """Find the domain's shape by a search from inside, and measure fields from its corners.

    A layered domain gets all of them, a mesh only one unless `all_corners` is set.
    """
    cdef int32_t *queue = take_integers(scratch, domain.size)
    forget(graph, domain)
    queue[0] = inner_vertex(graph, domain)
    cdef int32_t reached = search(graph, queue, 1)
    if reached < domain.size:
        share_out_components(graph, domain, queue, reached)
        return DISCONNECTED
    if is_shallow(graph, queue, reached):
        return SHALLOW
    cdef bint layered = is_layered(graph, domain)
    measure_from_corners(graph, domain, queue, MAX_FIELDS if layered or all_corners else 1, scratch)
    return LAYERED if layered else MESH


cdef int learn_from_separator(Dissection *graph, Domain *domain, Scratch *scratch) except -1 nogil:
    """Add the distance from the separator as a field, if the nearby levels are about as small as it is.

    They are when it is a plane of a lattice. Returns whether the field was added.
    """
    cdef int32_t *queue = take_integers(scratch, domain.size + 1)
    cdef int32_t i, level, sources = 0, beside = 0
    forget(graph, domain)
    for i in range(domain.size):
        queue[sources] = domain.vertices[i]
        sources += graph.side[domain.vertices[i]] == SEPARATOR
    for i in range(search(graph, queue, sources)):
        level = graph.label[queue[i]]
        if level > 5:
            break
        beside += level == 5  # separating vertices two edges away, on both sides
    if sources == 0 or beside > 2 * PARALLEL_GROWTH * sources:
        return False
    keep_field(graph, domain)
    return True
