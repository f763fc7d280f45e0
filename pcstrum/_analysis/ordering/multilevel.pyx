"""A first separator for any domain: coarsen it, bisect the coarsest graph, and refine on the way back."""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from pcstrum._analysis.ordering.domain cimport (LOWER, SEPARATOR, UPPER, count_edges, cut_cost, take,
                                                take_integers)

cdef enum:
    UNGROUPED = 0x7FFFFFFF
    STAR = 16  # the most vertices that the first coarsening merges
    LEAST_STARS = 20  # that it leaves of a small domain
    TRIAL_SIZE = 1500  # vertices, from which on down the coarsening is tried several times
    COARSEST = 24  # vertices, at which it ends

cdef struct Groups:
    int32_t count
    int32_t *group_of
    int32_t *first  # the members of each group are a linked list
    int32_t *next


cdef inline void join(Groups *groups, int32_t group, int32_t member) noexcept nogil:
    groups.next[member], groups.first[group] = groups.first[group], member


cdef int contract(
    const Coarse *fine, const int32_t *vertices, int64_t edges, const Groups *groups, Coarse *coarse,
    Scratch *scratch
) except -1 nogil:
    """Merge each group into one vertex. The members index `vertices`, if given, and then edges weigh one."""
    cdef int32_t group, member, v, u, i, count, n = groups.count
    cdef int64_t k, end = 0
    cdef const int32_t *group_of = groups.group_of
    cdef float *total = <float *> take(scratch, (n + 1) * sizeof(float)) + 1  # removed vertices add to [-1]
    cdef int32_t *found = take_integers(scratch, n + 2)
    edges = min(edges, <int64_t> n * n) + 1
    coarse.size, coarse.weight, coarse.side = n, take_integers(scratch, n), <uint8_t *> take(scratch, n)
    coarse.start = <int64_t *> take(scratch, (n + 1) * sizeof(int64_t))
    coarse.neighbours = take_integers(scratch, edges)
    coarse.strength = <float *> take(scratch, edges * sizeof(float))
    memset(total, 0, n * sizeof(float))
    coarse.start[0], (total - 1)[0] = 0, 1
    for group in range(n):
        member, count, coarse.weight[group], total[group] = groups.first[group], 0, 0, 1
        while member >= 0:
            v = member if vertices == NULL else vertices[member]
            coarse.weight[group] += fine.weight[v]
            for k in range(fine.start[v], fine.start[v + 1]):
                u = group_of[fine.neighbours[k]]
                found[count] = u
                count += total[u] == 0
                total[u] += fine.strength[k] if vertices == NULL else 1
            member = groups.next[member]
        for i in range(count):
            coarse.neighbours[end + i], coarse.strength[end + i] = found[i], total[found[i]]
            total[found[i]] = 0
        end += count
        coarse.start[group + 1], total[group] = end, 0
    return 0


cdef int gather_stars(
    Dissection *graph, const Domain *domain, Groups *groups, Scratch *scratch
) except -1 nogil:
    """Group each free vertex with its free neighbours. One that has none joins a neighbour's group."""
    cdef int32_t i, v, u, size, beside, limit = max(1, min(STAR, domain.size // LEAST_STARS))
    cdef int32_t *label = graph.label
    cdef int64_t k
    groups[0] = Groups(0, label, take_integers(scratch, domain.size), take_integers(scratch, domain.size))
    for i in range(domain.size):
        label[domain.vertices[i]] = UNGROUPED
    for i in range(domain.size):
        v = domain.vertices[i]
        if label[v] == UNGROUPED:
            size, beside = 1, -1
            for k in range(graph.indptr[v], graph.indptr[v + 1]):
                if size == limit:
                    break
                u = graph.indices[k]
                if label[u] == UNGROUPED:
                    label[u] = groups.count
                    size += 1
                else:
                    beside = max(beside, label[u])
            if size == 1 and beside >= 0:
                label[v] = beside
            else:
                label[v], groups.first[groups.count] = groups.count, -1
                groups.count += 1
        join(groups, label[v], i)
    return 0


cdef int gather_pairs(const Coarse *graph, int32_t offset, Groups *groups, Scratch *scratch) except -1 nogil:
    """Pair each vertex with the free neighbour to which it is tied most strongly for that one's weight."""
    cdef int32_t i, v, u, partner, n = graph.size
    cdef int64_t k
    cdef float tie, strongest
    groups[0] = Groups(0, take_integers(scratch, n), take_integers(scratch, n), take_integers(scratch, n))
    memset(groups.group_of, -1, n * sizeof(int32_t))
    for i in range(n):
        v = (<int64_t> i + offset) % n
        if groups.group_of[v] >= 0:
            continue
        partner, strongest = v, 0
        for k in range(graph.start[v], graph.start[v + 1]):
            u = graph.neighbours[k]
            tie = graph.strength[k] / graph.weight[u] * (groups.group_of[u] < 0)
            if tie > strongest:
                partner, strongest = u, tie
        groups.group_of[v] = groups.group_of[partner] = groups.count
        groups.first[groups.count] = -1
        join(groups, groups.count, v)
        if partner != v:
            join(groups, groups.count, partner)
        groups.count += 1
    return 0


cdef double bisect_once(Coarse *graph, int trial, int trials, Scratch *scratch) except -1 nogil:
    """Returns the cost. The graph shrinks by a tenth or more with each call, which bounds the recursion."""
    cdef Groups groups
    cdef Coarse coarse
    cdef int32_t v, offset = (<int64_t> (trial * 2654435761U) * graph.size) >> 32
    if graph.size > COARSEST:
        gather_pairs(graph, offset, &groups, scratch)
    if graph.size > COARSEST and groups.count < 0.9 * graph.size:
        contract(graph, NULL, graph.start[graph.size], &groups, &coarse, scratch)
        bisect(&coarse, trial, trials, scratch)
        for v in range(graph.size):
            graph.side[v] = coarse.side[groups.group_of[v]]
    else:
        grow(graph, offset, scratch)
    return improve(graph, scratch)


cdef int bisect(Coarse *graph, int trial, int trials, Scratch *scratch) except -1 nogil:
    """Coarsen until trials are cheap, and there keep the best of them."""
    if trials == 1 or graph.size > TRIAL_SIZE:
        bisect_once(graph, trial, trials, scratch)
        return 0
    cdef double cost, least = 0
    cdef uint8_t *best = <uint8_t *> take(scratch, graph.size)
    for trial in range(trials):
        cost = bisect_once(graph, trial, 1, scratch)
        if trial == 0 or cost < least:
            least = cost
            memcpy(best, graph.side, graph.size)
    graph.side = best
    return 0


cdef int cut_by_coarsening(
    Dissection *graph, const Domain *domain, int trials, Scratch *scratch
) except -1 nogil:
    """Split the domain by a small edge cut. The separator is the boundary of the heavier side."""
    cdef Groups stars
    cdef Coarse coarse
    cdef Coarse fine = Coarse(
        0, <int64_t *> graph.indptr, <int32_t *> graph.indices, NULL, <int32_t *> graph.weight, NULL
    )
    cdef int32_t i, v, star, member, heavier
    cdef int64_t k, excess = 0, edges = count_edges(graph, domain.vertices, domain.size)
    cdef bint touches
    gather_stars(graph, domain, &stars, scratch)
    contract(&fine, domain.vertices, edges, &stars, &coarse, scratch)
    bisect(&coarse, 0, trials, scratch)
    for i in range(domain.size):
        graph.side[domain.vertices[i]] = coarse.side[graph.label[domain.vertices[i]]]
    for star in range(coarse.size):
        excess += coarse.weight[star] if coarse.side[star] == UPPER else -coarse.weight[star]
    heavier = UPPER if excess > 0 else LOWER
    for star in range(coarse.size):
        touches = False
        if coarse.side[star] == heavier:
            for k in range(coarse.start[star], coarse.start[star + 1]):
                touches |= coarse.side[coarse.neighbours[k]] != heavier
        member = stars.first[star] if touches else -1
        while member >= 0:
            v = domain.vertices[member]
            for k in range(graph.indptr[v], graph.indptr[v + 1]):
                if graph.side[graph.indices[k]] == 1 - heavier:
                    graph.side[v] = SEPARATOR
                    break
            member = stars.next[member]
    return 0


# Bisection of a weighted graph by moving one vertex at a time (Fiduccia and Mattheyses).

cdef enum:
    IDLE = -1
    LOCKED = -2
    MAX_PASSES = 4

cdef struct Candidate:
    float gain
    int32_t vertex

cdef struct Mover:
    Coarse *graph
    float *gain  # by how much the cut shrinks if the vertex changes sides
    float *degree
    int32_t *slot  # in its side's heap, or IDLE or LOCKED
    Candidate *heap[2]
    int32_t[2] heap_size
    double[2] weights
    double cut


cdef inline void settle(Mover *mover, int side, int32_t slot, Candidate entry) noexcept nogil:
    """Put an entry into a vacant slot of a heap, and sift it to its place."""
    cdef Candidate *heap = mover.heap[side]
    cdef int32_t child, size = mover.heap_size[side]
    while slot > 0 and heap[(slot - 1) >> 1].gain <= entry.gain:
        heap[slot] = heap[(slot - 1) >> 1]
        mover.slot[heap[slot].vertex] = slot
        slot = (slot - 1) >> 1
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += child + 1 < size and heap[child + 1].gain > heap[child].gain
        if heap[child].gain <= entry.gain:
            break
        heap[slot] = heap[child]
        mover.slot[heap[slot].vertex] = slot
        slot = child
    heap[slot], mover.slot[entry.vertex] = entry, slot


cdef inline void offer(Mover *mover, int32_t v) noexcept nogil:
    cdef int side = mover.graph.side[v]
    if mover.slot[v] == IDLE:
        mover.slot[v] = mover.heap_size[side]
        mover.heap_size[side] += 1
    if mover.slot[v] != LOCKED:
        settle(mover, side, mover.slot[v], Candidate(mover.gain[v], v))


cdef inline int32_t pop(Mover *mover, int side) noexcept nogil:
    cdef int32_t v = mover.heap[side][0].vertex
    mover.heap_size[side] -= 1
    settle(mover, side, 0, mover.heap[side][mover.heap_size[side]])
    mover.slot[v] = LOCKED
    return v


cdef inline void move(Mover *mover, int32_t v, bint offer_neighbours) noexcept nogil:
    cdef Coarse *graph = mover.graph
    cdef int side = graph.side[v]
    cdef int32_t u
    cdef int64_t k
    graph.side[v] = 1 - side
    mover.weights[side] -= graph.weight[v]
    mover.weights[1 - side] += graph.weight[v]
    mover.cut -= mover.gain[v]
    mover.gain[v] = -mover.gain[v]
    for k in range(graph.start[v], graph.start[v + 1]):
        u = graph.neighbours[k]
        mover.gain[u] += (4 * (graph.side[u] == side) - 2) * graph.strength[k]
        if offer_neighbours:
            offer(mover, u)


cdef int prepare(Mover *mover, Coarse *graph, Scratch *scratch) except -1 nogil:
    cdef int32_t v, side, n = graph.size
    cdef int64_t k
    cdef float degree, across
    mover.graph, mover.slot, mover.cut = graph, take_integers(scratch, n), 0
    mover.gain = <float *> take(scratch, 2 * sizeof(float) * n)
    mover.degree = mover.gain + n
    for side in range(2):
        mover.heap[side] = <Candidate *> take(scratch, n * sizeof(Candidate))
        mover.weights[side] = mover.heap_size[side] = 0
    for v in range(n):
        degree = across = 0
        for k in range(graph.start[v], graph.start[v + 1]):
            degree += graph.strength[k]
            across += graph.strength[k] * (graph.side[graph.neighbours[k]] ^ graph.side[v])
        mover.gain[v], mover.degree[v], mover.slot[v] = 2 * across - degree, degree, IDLE
        mover.cut += across / 2
        mover.weights[graph.side[v]] += graph.weight[v]
    return 0


cdef inline double cost_after(const Mover *mover, int side) noexcept nogil:
    """The cost once the best vertex of this side has moved."""
    if mover.heap_size[side] == 0:
        return INFINITY
    cdef Candidate top = mover.heap[side][0]
    cdef double cut = max(mover.cut - top.gain, 0), weight = mover.graph.weight[top.vertex]
    return cut_cost(cut, mover.weights[side] - weight, mover.weights[1 - side] + weight)


cdef double improve(Coarse *graph, Scratch *scratch) except -1 nogil:
    """Make the best moves, uphill too, and return to the cheapest cut on the way. Returns its cost."""
    cdef Mover mover
    cdef int32_t v, moves, kept, patience
    cdef int32_t *moved = take_integers(scratch, graph.size)
    cdef double from_lower, from_upper, before
    prepare(&mover, graph, scratch)
    cdef double least = cut_cost(mover.cut, mover.weights[LOWER], mover.weights[UPPER])
    for _ in range(MAX_PASSES):
        mover.heap_size[LOWER] = mover.heap_size[UPPER] = moves = kept = 0
        for v in range(graph.size):
            mover.slot[v] = IDLE
            if mover.gain[v] > -mover.degree[v]:
                offer(&mover, v)
        before, patience = least, 4 + (mover.heap_size[LOWER] + mover.heap_size[UPPER]) // 4
        while moves - kept < patience:
            from_lower, from_upper = cost_after(&mover, LOWER), cost_after(&mover, UPPER)
            if min(from_lower, from_upper) == INFINITY:
                break
            moved[moves] = pop(&mover, from_upper < from_lower)
            move(&mover, moved[moves], True)
            moves += 1
            if min(from_lower, from_upper) < least:
                least, kept = min(from_lower, from_upper), moves
        while moves > kept:
            moves -= 1
            move(&mover, moved[moves], False)
        if least > 0.99 * before:
            break
    return least


cdef int grow(Coarse *graph, int32_t seed, Scratch *scratch) except -1 nogil:
    """Bisect by growing one side greedily from `seed`, and from further seeds if its component runs out."""
    cdef Mover mover
    memset(graph.side, LOWER, graph.size)
    prepare(&mover, graph, scratch)
    for _ in range(graph.size - 1):
        if mover.heap_size[LOWER] == 0:
            if 2 * mover.weights[UPPER] > mover.weights[LOWER]:
                break
            while mover.slot[seed] == LOCKED:
                seed = (seed + 1) % graph.size
            offer(&mover, seed)
        move(&mover, pop(&mover, LOWER), True)
        if mover.weights[UPPER] >= mover.weights[LOWER]:
            break
    return 0
