"""The smallest separator within a band around a given cut.

By Menger's theorem its size is the number of disjoint paths across the band. These are a bipartite matching:
every vertex has an exit (a row) and an entrance (a column), a path matches each exit to the next entrance,
and a vertex on no path is matched to itself. The first layer has no entrances and the last no exits. The
matching is found by push-relabel, and the separator is the vertex cover of Koenig's theorem.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t

from pcstrum._analysis.ordering.domain cimport (LOWER, SEPARATOR, UPPER, Dissection, Domain, Scratch,
                                                count_edges, cut_cost, look_ahead, take, take_integers,
                                                weigh_sides)

cdef enum:
    OUTSIDE = 0x7FFFFFFF
    FREE = -1
    ABSENT = -2
    FAR = 0x3FFFFFFF

cdef double LEAST_SHARE = 0.3  # of the domain, that the band leaves to each side

cdef struct Band:
    int32_t size
    int32_t *vertices
    int64_t *start
    int32_t *neighbours  # each vertex among its own
    int32_t *column_of  # the match of each row
    int32_t *row_of
    int32_t *height  # of a column: at most the length of an alternating path to a free column
    int32_t *queue


cdef int select_band(
    Dissection *graph, const Domain *domain, int depth, const int64_t *weights, Band *band, Scratch *scratch
) except -1 nogil:
    """Collect the separator and up to `depth` layers on each side, and mark the outermost ones."""
    cdef int32_t *label = graph.label
    cdef int32_t *vertices = take_integers(scratch, domain.size)
    cdef int32_t i, v, u, side, layer, begin, end, core, size = 0
    cdef int32_t[2] rim_begin, rim_end
    cdef int64_t k, left
    for i in range(domain.size):
        v = domain.vertices[i]
        label[v] = OUTSIDE
        if graph.side[v] == SEPARATOR:
            label[v], vertices[size] = size, v
            size += 1
    core = size
    for side in range(2):
        begin, end, left = 0, core, weights[side]
        for layer in range(depth):
            rim_begin[side] = size
            for i in range(begin, end):
                look_ahead(graph.indptr, graph.indices, vertices, i, end)
                for k in range(graph.indptr[vertices[i]], graph.indptr[vertices[i] + 1]):
                    u = graph.indices[k]
                    if label[u] == OUTSIDE and graph.side[u] == side:
                        label[u], vertices[size] = size, u
                        size += 1
                        left -= graph.weight[u]
            if size == rim_begin[side] and layer > 0:
                rim_begin[side] = begin
                break
            begin, end = rim_begin[side], size
            if left < LEAST_SHARE * (weights[LOWER] + weights[UPPER]):
                break
        rim_end[side] = size
    band.size, band.vertices = size, vertices
    band.column_of, band.row_of = take_integers(scratch, size), take_integers(scratch, size)
    for i in range(size):
        band.column_of[i] = band.row_of[i] = i
    for i in range(rim_begin[LOWER], rim_end[LOWER]):
        band.column_of[i], band.row_of[i] = FREE, ABSENT
    for i in range(rim_begin[UPPER], rim_end[UPPER]):
        band.column_of[i], band.row_of[i] = ABSENT, FREE
    return 0


cdef int connect_band(const Dissection *graph, Band *band, Scratch *scratch) except -1 nogil:
    cdef int32_t i, u
    cdef int64_t k, count = 0, edges = count_edges(graph, band.vertices, band.size)
    cdef int32_t *neighbours = take_integers(scratch, edges + band.size)
    band.start = <int64_t *> take(scratch, (band.size + 1) * sizeof(int64_t))
    band.start[0], band.neighbours = 0, neighbours
    for i in range(band.size):
        look_ahead(graph.indptr, graph.indices, band.vertices, i, band.size)
        neighbours[count] = i
        count += 1
        for k in range(graph.indptr[band.vertices[i]], graph.indptr[band.vertices[i] + 1]):
            u = graph.label[graph.indices[k]]
            neighbours[count] = u
            count += <unsigned int> u < <unsigned int> band.size
        band.start[i + 1] = count
    return 0


cdef void alternate(
    const Band *band, const int32_t *own_match, const int32_t *other_match, int32_t *height, uint8_t *met
) noexcept nogil:
    """Search along alternating paths from the free columns, or with the matches swapped from the free rows.

    Sets the heights of that kind, and `met` for the other kind.
    """
    cdef int32_t i, u, found, head = 0, tail = 0
    cdef int32_t *queue = band.queue
    cdef const int32_t *neighbours = band.neighbours
    cdef int64_t k
    for i in range(band.size):
        height[i], met[i] = FAR, other_match[i] == ABSENT
        if own_match[i] == FREE:
            height[i], queue[tail] = 0, i
            tail += 1
    while head < tail:
        i = queue[head]
        head += 1
        found = tail
        for k in range(band.start[i], band.start[i + 1]):  # without branches, which would be mispredicted
            u = neighbours[k]
            queue[found] = u
            found += 1 - met[u]
            met[u] = True
        for k in range(tail, found):
            u = other_match[queue[k]]
            if u >= 0:
                height[u], queue[tail] = height[i] + 1, u
                tail += 1


cdef void match(Band *band, int32_t *active, uint8_t *met) noexcept nogil:
    """Each free row takes its lowest column, and frees that one's row. Ends with exact heights."""
    cdef int32_t i, row, column, lowest, second, h, count, kept, budget
    cdef int32_t *height = band.height
    cdef const int32_t *neighbours = band.neighbours
    cdef int64_t k
    while True:
        alternate(band, band.row_of, band.column_of, height, met)
        count, budget = 0, band.size
        for i in range(band.size):
            active[count] = i
            count += band.column_of[i] == FREE and met[i] != 0
        if count == 0:
            return
        while count > 0 and budget > 0:
            budget -= count
            kept = 0
            for i in range(count):
                row, lowest, second, column = active[i], FAR, FAR, 0
                for k in range(band.start[row], band.start[row + 1]):
                    h = height[neighbours[k]]
                    second = min(second, max(h, lowest))
                    column = neighbours[k] if h < lowest else column
                    lowest = min(lowest, h)
                if lowest == FAR:
                    continue
                if band.row_of[column] != FREE:
                    band.column_of[band.row_of[column]], active[kept] = FREE, band.row_of[column]
                    kept += 1
                band.row_of[column], band.column_of[row] = row, column
                height[column] = min(second + 1, <int32_t> FAR)
            count = kept


cdef double read_cut(
    const Dissection *graph, const Band *band, uint8_t near, const int64_t *weights, uint8_t *met
) noexcept nogil:
    """Turn the result of `alternate` from the side `near` into sides, in `met`. Returns their cost."""
    cdef int64_t[3] changed = [weights[0], weights[1], weights[2]]
    cdef int32_t i
    for i in range(band.size):
        if band.height[i] < FAR:
            met[i] = near
        elif met[i]:
            met[i] = SEPARATOR
        else:
            met[i] = 1 - near
        changed[graph.side[band.vertices[i]]] -= graph.weight[band.vertices[i]]
        changed[met[i]] += graph.weight[band.vertices[i]]
    return cut_cost(changed[SEPARATOR], changed[LOWER], changed[UPPER])


cdef double tighten(Dissection *graph, const Domain *domain, int depth, Scratch *scratch) except -1 nogil:
    """Move the separator to the smallest one within `depth` edges. Returns the share of cost saved."""
    cdef Band band
    cdef int64_t[3] weights
    cdef int32_t i
    weigh_sides(graph, domain, weights)
    select_band(graph, domain, depth, weights, &band, scratch)
    connect_band(graph, &band, scratch)
    band.height = take_integers(scratch, band.size)
    band.queue = take_integers(scratch, 2 * band.size + 1)
    cdef uint8_t *sides = <uint8_t *> take(scratch, band.size)
    cdef uint8_t *other_sides = <uint8_t *> take(scratch, band.size)
    match(&band, take_integers(scratch, band.size + 1), sides)
    cdef double cost = read_cut(graph, &band, UPPER, weights, sides)
    alternate(&band, band.column_of, band.row_of, band.height, other_sides)
    cdef double other_cost = read_cut(graph, &band, LOWER, weights, other_sides)
    if other_cost < cost:
        cost, sides = other_cost, other_sides
    cdef double before = cut_cost(weights[SEPARATOR], weights[LOWER], weights[UPPER])
    if cost >= before:
        return 0
    for i in range(band.size):
        graph.side[band.vertices[i]] = sides[i]
    return 1 - cost / before
