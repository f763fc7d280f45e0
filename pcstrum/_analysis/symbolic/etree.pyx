"""The elimination tree of an ordered graph, and its amalgamation into fronts."""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from pcstrum._analysis.ordering.domain cimport look_ahead

from pcstrum._analysis.ordering import adjacency
from pcstrum._policy import thresholds

# The explicit zeros that saving one front is worth: a mean column of the factor, within these bounds.
cdef double LEAST_OVERHEAD = 80, MOST_OVERHEAD = 300
cdef double ZERO_SHARE = thresholds.ZERO_SHARE
# Adding one entry of an update matrix to the parent takes as long as eliminating this many pivots from it.
cdef double ASSEMBLY_COST = 4
# A separator of this many unknowns stays apart from the separator above it.
cdef int32_t LARGE_SEPARATOR = 32


cdef inline int32_t find(int32_t *leader, int32_t v) noexcept nogil:
    while leader[v] != v:
        leader[v] = leader[leader[v]]
        v = leader[v]
    return v


def inverse(const int32_t[::1] order):
    """The inverse of a permutation."""
    positions = np.empty(order.shape[0], np.int32)
    cdef int32_t[::1] position = positions
    cdef int32_t i
    for i in range(order.shape[0]):
        position[order[i]] = i
    return positions


def elimination_tree(graph, const int32_t[::1] order):
    """The parent of each position in `order`, or -1 (Liu's algorithm)."""
    cdef const int64_t[::1] indptr = graph.indptr
    cdef const int32_t[::1] indices = graph.indices, position = inverse(order)
    cdef int32_t i, j, above, n = order.shape[0]
    cdef int64_t k
    parents = np.full(n, -1, np.int32)
    cdef int32_t[::1] parent = parents, ancestor = np.full(n, n, np.int32)
    with nogil:
        for i in range(n):
            look_ahead(&indptr[0], &indices[0], &order[0], i, n)
            for k in range(indptr[order[i]], indptr[order[i] + 1]):
                j = position[indices[k]]
                while j < i:
                    above = ancestor[j]
                    ancestor[j] = i
                    if above == n:
                        parent[j] = i
                    j = above
    return parents


def postorder(const int32_t[::1] parent):
    """A postorder of a forest in which parents follow their children, and the parents renumbered by it."""
    cdef int32_t v, above, n = parent.shape[0]
    orders, parents = np.empty(n, np.int32), np.empty(n, np.int32)
    cdef int32_t[::1] order = orders, new_parent = parents, position = np.empty(n, np.int32)
    cdef int32_t[::1] size = np.ones(n + 1, np.int32)  # of a subtree; later the end of its unfilled part
    with nogil:
        for v in range(n):
            if parent[v] >= 0:
                size[parent[v]] += size[v]
        size[n] = n
        for v in range(n - 1, -1, -1):
            above = parent[v] if parent[v] >= 0 else n
            position[v] = size[above] - 1
            size[above] -= size[v]
            size[v] = position[v]
            order[position[v]] = v
            new_parent[position[v]] = position[above] if above < n else -1
    return orders, parents


def column_counts(graph, const int32_t[::1] order, const int32_t[::1] parent):
    """The unknowns in each column of the Cholesky factor, its own included. The tree is in postorder.

    Row i of the factor is a subtree. Adding its weight at each of its leaves, and subtracting it where two
    successive leaves meet and above i, makes the sums over subtrees the counts (Gilbert, Ng and Peyton).
    """
    cdef const int64_t[::1] indptr = graph.indptr
    cdef const int32_t[::1] indices = graph.indices, weight = graph.weight, position = inverse(order)
    cdef int32_t i, j, n = order.shape[0]
    cdef int64_t k
    counts = np.zeros(n, np.int32)
    cdef int32_t[::1] count = counts, last_seen = np.full(n, -1, np.int32)
    cdef int32_t[::1] first = np.arange(n, dtype=np.int32), leader = np.arange(n, dtype=np.int32)
    with nogil:
        for j in range(n):
            look_ahead(&indptr[0], &indices[0], &order[0], j, n)
            if first[j] == j:
                count[j] += weight[order[j]]
            for k in range(indptr[order[j]], indptr[order[j] + 1]):
                i = position[indices[k]]
                if i > j:
                    if last_seen[i] < first[j]:
                        count[j] += weight[indices[k]]
                        if last_seen[i] >= 0:
                            count[find(&leader[0], last_seen[i])] -= weight[indices[k]]
                    last_seen[i] = j
            if parent[j] >= 0:
                leader[j] = parent[j]
                first[parent[j]] = min(first[parent[j]], first[j])
                count[parent[j]] += count[j] - weight[order[j]]
    return counts


cdef struct Supernode:
    int32_t parent
    int32_t pivots
    int32_t updates
    int32_t below  # unknowns in the subtree, the pivots included
    int32_t own  # pivots before any amalgamation
    float zeros


cdef bint absorb(Supernode *parent, const Supernode *child, double overhead) noexcept nogil:
    """Merge the child into its parent if that pays."""
    cdef double pivots = child.pivots, updates = child.updates, rows = parent.pivots + parent.updates
    cdef double added = pivots * (rows - updates)
    cdef int32_t in_siblings = parent.below - parent.own - child.below
    if child.pivots >= LARGE_SEPARATOR and in_siblings > child.below // 10:
        return False
    if (
        child.zeros + added > overhead + ZERO_SHARE * pivots * (pivots / 2 + updates)
        and (updates < LARGE_SEPARATOR or added * (rows + updates) > ASSEMBLY_COST * updates * updates)
    ):
        return False
    parent.pivots += child.pivots
    parent.zeros += child.zeros + added
    return True


def amalgamate(const int32_t[::1] parent, const int32_t[::1] weight, const int32_t[::1] count):
    """Group the columns of a tree in postorder into fronts, also in postorder.

    Returns the columns sorted by front, and per front its first column, its parent and its update size.
    """
    cdef int32_t j, s, above, n = parent.shape[0], supernodes = 0, fronts = 0
    cdef int32_t[::1] children = np.zeros(n + 1, np.int32), group = np.empty(n, np.int32)
    for j in range(n):
        children[parent[j] + 1] += 1
    for j in range(n):  # fundamental supernodes: chains of columns with one structure
        supernodes += children[j + 1] != 1 or count[j - 1] - weight[j - 1] != count[j]
        group[j] = supernodes - 1

    cdef unsigned char[::1] storage = np.zeros(supernodes * sizeof(Supernode), np.uint8)
    cdef Supernode *node = <Supernode *> &storage[0]
    for j in range(n):
        s = group[j]
        node[s].parent = group[parent[j]] if parent[j] >= 0 else -1
        node[s].updates = count[j] - weight[j]
        node[s].pivots += weight[j]
    for s in range(supernodes):
        node[s].own = node[s].pivots
        node[s].below += node[s].pivots
        if node[s].parent >= 0:
            node[node[s].parent].below += node[s].below

    cdef double overhead = min(max(np.mean(count) if n else 0, LEAST_OVERHEAD), MOST_OVERHEAD)
    cdef int32_t[::1] front = np.full(supernodes, -1, np.int32)
    for s in range(supernodes):
        above = node[s].parent
        if (
            above < 0 and s + 1 < supernodes and node[s].pivots < LARGE_SEPARATOR
            and node[s].updates == node[s + 1].updates == 0
        ):
            above = s + 1  # small components, such as the rows of fixed unknowns, share a front
        if above >= 0 and absorb(&node[above], &node[s], overhead):
            node[s].parent = above
        else:
            front[s] = fronts
            fronts += 1
    parents, update_sizes = np.empty(fronts, np.int32), np.empty(fronts, np.int32)
    cdef int32_t[::1] front_parent = parents, updates = update_sizes
    for s in range(supernodes - 1, -1, -1):
        if front[s] < 0:
            front[s] = front[node[s].parent]
        else:
            front_parent[front[s]] = front[node[s].parent] if node[s].parent >= 0 else -1
            updates[front[s]] = node[s].updates

    for j in range(n):
        group[j] = front[group[j]]
    starts, columns = adjacency.group(group, fronts)
    return columns, starts, parents, update_sizes


def levels(const int32_t[::1] parent):
    """The distance of each node from its root."""
    depths = np.zeros(parent.shape[0], np.int32)
    cdef int32_t[::1] depth = depths
    cdef int32_t f
    for f in range(parent.shape[0] - 1, -1, -1):
        if parent[f] >= 0:
            depth[f] = depth[parent[f]] + 1
    return depths


def subtree_sums(const int32_t[::1] parent, values):
    """For each node of a forest in postorder, the sum over it and its descendants."""
    cdef double[::1] total = np.array(values, float)
    cdef int32_t f
    for f in range(parent.shape[0]):
        if parent[f] >= 0:
            total[parent[f]] += total[f]
    return total.base
