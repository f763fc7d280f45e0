"""Facts about the finished factors of a front."""

from libc.math cimport sqrt

from pcstrum._dense.group cimport Group
from pcstrum._dense.matrix cimport Matrix, get, squared
from pcstrum._fronts.chain cimport link_owner
from pcstrum._fronts.directions cimport Level
from pcstrum._fronts.layout cimport RANDOMIZED, Chain, is_held, pivot_count
from pcstrum._fronts.randomized cimport Factors
from pcstrum.hss._ulv cimport Ulv


cdef double largest_multiplier(const Factorization* f, int front) noexcept:
    """Under the pivot block of a front, or under this rank's links of a shared one."""
    if not is_held(f, front):
        return 0
    if f.forms[front] == RANDOMIZED:
        return (<const Factors*>f.fronts[front].compressed).growth
    cdef const Chain* chain = f.fronts[front].chain
    if not chain:
        return _largest(f.fronts[front].elimination.border[0])
    cdef Group group = Group(f.holders[front].count, f.rank - f.holders[front].first, 0, NULL)
    cdef double largest = 0
    cdef int link
    for link in range(chain.count):
        if link_owner(chain, &group, link) == group.rank:
            largest = max(largest, _largest(chain.links[link].border[0]))
    return largest


cdef double _largest(Matrix a) noexcept:
    cdef double square = 0
    cdef int i, j
    for j in range(a.cols):
        for i in range(a.rows):
            square = max(square, squared(get(a, i, j)))
    return sqrt(square)


cdef list hss_blocks(const Factorization* f, int front):
    cdef const void* compressed = f.fronts[front].compressed
    if not compressed:
        return []
    if f.forms[front] == RANDOMIZED:
        return _randomized_blocks(&(<const Factors*>compressed).ulv, pivot_count(&f.tree, front))
    return _scaled_blocks(<const Level*>compressed)


cdef list _randomized_blocks(const Ulv* ulv, int pivots):
    blocks = []
    for node in range(1, ulv.tree.count):
        start, stop = ulv.tree.at[node].start, ulv.tree.at[node].start + ulv.tree.at[node].size
        if stop <= pivots:
            blocks.append((start, stop, max(ulv.steps[node].basis[0].rank, ulv.steps[node].basis[1].rank)))
    return blocks


cdef list _scaled_blocks(const Level* level):
    cdef const Level* leaves = level
    cdef int c, span
    while leaves.finer:
        leaves = leaves.finer
    blocks = []
    while level:
        span = leaves.count // level.count
        for c in range(level.count):
            blocks.append((leaves.before[c * span], leaves.before[(c + 1) * span], level.clusters[c].kept))
        level = level.finer
    return blocks
