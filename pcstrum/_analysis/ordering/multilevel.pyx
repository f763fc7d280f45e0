"""A first separator for any domain: coarsen it, bisect the coarsest graph, and refine on the way back."""

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from pcstrum._analysis.ordering.domain cimport (LOWER, SEPARATOR, UPPER, Dissection, Domain, Scratch,
                                                count_edges, take, take_integers)
from pcstrum._analysis.ordering.edge_cut cimport Coarse, grow, improve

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
