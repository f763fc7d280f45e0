"""Bisection of a weighted graph by moving one vertex at a time (Fiduccia and Mattheyses)."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from pcstrum._analysis.ordering.domain cimport LOWER, UPPER, Scratch, cut_cost, take, take_integers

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
