# distutils: define_macros=CYTHON_CLINE_IN_TRACEBACK=1
# Without that, an exception in a prange passes on a line number that was never set.
"""Parallel nested dissection for meshes and lattices.

A domain is cut at a level of a distance field where that has proved good, which costs very little.
Otherwise it is coarsened and bisected, and the separator is tightened by a minimum cut. What happens to a
domain depends on nothing outside it, so the order is the same for any number of threads.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, log, pow
from libc.stdint cimport int32_t, int64_t, uint16_t, uint8_t
from libc.string cimport memcpy

from pcstrum._analysis.ordering.level_sets cimport (DISCONNECTED, LAYERED, SHALLOW, LevelCut, cut_at_level,
                                                    explore, find_level_cut, learn_from_separator)
from pcstrum._analysis.ordering.domain cimport (LOWER, MAX_FIELDS, REMOVED, SEPARATOR, UPPER, Dissection,
                                                Domain, Scratch, current_cost, release, reset, take_integers)
from pcstrum._analysis.ordering.minimum_cut cimport tighten
from pcstrum._analysis.ordering.minimum_degree cimport order_by_degree
from pcstrum._analysis.ordering.multilevel cimport cut_by_coarsening

from pcstrum._policy import thresholds

cdef enum:
    LEAF = 64  # vertices that are left to minimum degree; twice as many where cuts are dear
    LARGE = 2000  # vertices, from which a domain repays a wider search for its cut
    DECISIVE_PARTS = 6  # a domain is decisive if fewer than this many of its size make up the graph
    LEAST_DECISIVE = 500  # vertices; a smaller domain is factored sooner than its cut is improved
    TRIALS = 4  # of the coarsening, in a decisive domain
    ROUNDS = 3  # of its maximum flow
    SPARE_TRIES = 2  # separators that may fail to give a useful distance field
    DOMAINS_PER_THREAD = 16  # enough for the threads to end together

cdef double WORTH_ANOTHER_ROUND = thresholds.WORTH_ANOTHER_ROUND
cdef double LEVEL_CUT_SLACK = thresholds.LEVEL_CUT_SLACK
cdef double LEVEL_CUT_TIE = thresholds.LEVEL_CUT_TIE


class _NoMesh(Exception):
    pass


cdef int cut_afresh(Dissection *graph, const Domain *domain, Scratch *scratch) except -1 nogil:
    """The few largest separators cause most of the arithmetic, and get most of the effort."""
    cdef bint decisive = domain.size > max(graph.size // DECISIVE_PARTS, LEAST_DECISIVE)
    cdef int depth = 1 + (domain.size >= LARGE) + decisive
    cut_by_coarsening(graph, domain, TRIALS if decisive else 1, scratch)
    for _ in range(ROUNDS if decisive else 1):
        reset(scratch)
        if tighten(graph, domain, depth, scratch) < WORTH_ANOTHER_ROUND:
            break
    return 0


cdef int trust_levels(Dissection *graph, Domain *domain, LevelCut cut, Scratch *scratch) except -1 nogil:
    domain.exponent = log(cut.cost) / log(cut.weight)
    return cut_at_level(graph, domain, cut, scratch)


cdef int distrust_levels(Dissection *graph, Domain *domain, Scratch *scratch) except -1 nogil:
    """The fields lack the direction of the separator that beat them."""
    domain.exponent = 0
    if domain.spare_tries > 0 and domain.fields < MAX_FIELDS and domain.size >= LARGE:
        domain.spare_tries -= not learn_from_separator(graph, domain, scratch)
    return 0


cdef int separate_first(Dissection *graph, Domain *domain, Scratch *scratch) except -1 nogil:
    """Split a domain of which nothing is known: into components, or by the method that suits its shape."""
    cdef LevelCut cut
    cdef int shape = explore(graph, domain, False, scratch)
    if shape == DISCONNECTED:
        return 0
    if shape == SHALLOW and domain.size >= LARGE:
        with gil:
            raise _NoMesh
    domain.explored = True
    reset(scratch)
    find_level_cut(graph, domain, &cut, scratch)
    if shape != LAYERED or cut.cost == INFINITY:
        cut_afresh(graph, domain, scratch)
        if LEVEL_CUT_TIE * cut.cost >= current_cost(graph, domain):
            domain.fields = 0
            return distrust_levels(graph, domain, scratch)
        reset(scratch)
        explore(graph, domain, True, scratch)  # one corner's field won, so the others are worth measuring
        find_level_cut(graph, domain, &cut, scratch)
    return trust_levels(graph, domain, cut, scratch)


cdef int separate(Dissection *graph, Domain *domain, Scratch *scratch) except -1 nogil:
    """Give each vertex of the domain a side."""
    cdef LevelCut cut
    if not domain.explored:
        return separate_first(graph, domain, scratch)
    find_level_cut(graph, domain, &cut, scratch)
    if cut.cost <= LEVEL_CUT_SLACK * pow(cut.weight, domain.exponent):
        return cut_at_level(graph, domain, cut, scratch)
    cut_afresh(graph, domain, scratch)
    if cut.cost < LEVEL_CUT_TIE * current_cost(graph, domain):
        return trust_levels(graph, domain, cut, scratch)
    return distrust_levels(graph, domain, scratch)


cdef int split(Dissection *graph, Domain *domain, Domain *halves, Scratch *scratch) except -1 nogil:
    """Order a leaf, or move a separator to the domain's end. Returns the number of domains left to order."""
    cdef int32_t i, v, lower = 0, upper = 0, separated = 0
    cdef uint8_t side
    reset(scratch)
    if domain.size <= (LEAF if domain.exponent > 0 else 2 * LEAF):
        order_by_degree(graph, domain, scratch)
        return 0
    separate(graph, domain, scratch)
    reset(scratch)
    cdef int32_t *uppers = take_integers(scratch, domain.size)
    cdef int32_t *separator = take_integers(scratch, domain.size)
    for i in range(domain.size):
        v = domain.vertices[i]
        side = graph.side[v]
        domain.vertices[lower] = uppers[upper] = separator[separated] = v
        lower += side == LOWER
        upper += side == UPPER
        separated += side == SEPARATOR
    memcpy(domain.vertices + lower, uppers, upper * sizeof(int32_t))
    memcpy(domain.vertices + lower + upper, separator, separated * sizeof(int32_t))
    for i in range(separated):
        graph.side[separator[i]], graph.label[separator[i]] = REMOVED, -1
    if max(lower, upper) == domain.size:
        return 0
    halves[0] = halves[1] = domain[0]
    halves[0].size, halves[1].size, halves[1].vertices = lower, upper, domain.vertices + lower
    return 2


cdef int finish(Dissection *graph, Domain domain, Scratch *scratch) except -1 nogil:
    """Order a domain completely. Only the smaller half recurses, so the depth is logarithmic."""
    cdef Domain[2] halves
    cdef int smaller
    while split(graph, &domain, halves, scratch):
        smaller = halves[1].size < halves[0].size
        finish(graph, halves[smaller], scratch)
        domain = halves[1 - smaller]
    return 0


cdef int dissect_in_parallel(Dissection *graph, Domain whole, Scratch *scratch, int threads) except -1:
    """Split the large domains round by round, and finish the small ones as they appear."""
    cdef int32_t i, produced, count = 1, small = whole.size // (DOMAINS_PER_THREAD * threads)
    cdef size_t capacity = 2 * (whole.size // (small + 1)) + 1  # only large domains have halves
    cdef uint8_t[::1] storage = np.empty(3 * capacity * sizeof(Domain), np.uint8)
    cdef Domain *domains = <Domain *> &storage[0]
    cdef Domain *halves = domains + capacity
    domains[0] = whole
    while count:
        for i in prange(count, nogil=True, num_threads=threads if count > 1 else 1, schedule="dynamic"):
            if threadid() == 0:
                with gil:
                    PyErr_CheckSignals()
            halves[2 * i].size = halves[2 * i + 1].size = 0
            if domains[i].size > small:
                split(graph, &domains[i], &halves[2 * i], &scratch[threadid()])
            else:
                finish(graph, domains[i], &scratch[threadid()])
        produced, count = 2 * count, 0
        for i in range(produced):
            if halves[i].size:
                domains[count] = halves[i]
                count += 1
    return 0


def dissect(graph, int threads, subdomain=None):
    """The vertices in their order of elimination, or None if the graph is nothing like a mesh.

    Given a `Subdomain`, this goes on from the dissection that made it, and its halo stays last.
    """
    cdef const int64_t[::1] indptr = graph.indptr
    cdef const int32_t[::1] indices = graph.indices, weight = graph.weight
    is_hub = np.diff(graph.indptr) > graph.hub_degree
    fields = np.zeros((graph.vertices, MAX_FIELDS), np.uint16)
    cdef Domain start = Domain(NULL, 0, 0, SPARE_TRIES, False, 0)
    if subdomain:
        is_hub[subdomain.size:] = True
        start.fields, start.exponent = subdomain.levels.shape[1], subdomain.exponent
        start.explored = start.fields > 0
        fields[:subdomain.size, :start.fields] = subdomain.levels
    orders = np.argsort(is_hub, kind="stable").astype(np.int32)
    cdef int32_t[::1] order = orders, label = -is_hub.astype(np.int32)
    cdef uint8_t[::1] side = is_hub * np.uint8(REMOVED)
    cdef uint16_t[::1] levels = fields.reshape(-1)
    cdef uint8_t[::1] storage = np.zeros(threads * sizeof(Scratch), np.uint8)
    cdef Scratch *scratch = <Scratch *> &storage[0]
    cdef Dissection whole = Dissection(
        subdomain.whole_size if subdomain else graph.vertices, &indptr[0], &indices[0], &weight[0], &side[0],
        &label[0], &levels[0]
    )
    cdef int thread
    start.vertices, start.size = &order[0], np.count_nonzero(~is_hub)
    try:
        dissect_in_parallel(&whole, start, scratch, threads)
    except _NoMesh:
        return None
    finally:
        for thread in range(threads):
            release(&scratch[thread])
    return orders
