"""Passes over one rank's rows of a distributed graph. Its own vertices come first, then its ghosts."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint16_t, uint64_t, uint8_t

from pcstrum._analysis.ordering.domain cimport LOWER, REMOVED, SEPARATOR, UPPER, look_ahead, scramble


cdef struct Rows:   # of the diagonal block, or of what lies outside it
    const int64_t* indptr
    const int32_t* indices
    int32_t shift   # from an index to the number of its column


ctypedef fused small:
    uint8_t
    uint16_t


cdef int _blocks(matrix, Rows* blocks) except -1:
    cdef const int64_t[::1] indptr
    cdef const int32_t[::1] indices
    for k, block in enumerate(matrix.blocks()):
        indptr, indices = block.indptr, block.indices
        blocks[k] = Rows(&indptr[0], &indices[0], k * matrix.size)
    return 0


def hashes(const int32_t[::1] names):
    cdef uint64_t[::1] result = np.empty(names.shape[0], np.uint64)
    cdef int64_t i
    for i in range(names.shape[0]):
        result[i] = scramble(names[i])
    return result.base


def fingerprints(matrix, const int32_t[::1] names):
    """A hash of each row's closed neighbourhood. `names` are those of the columns."""
    cdef Rows[2] blocks
    _blocks(matrix, blocks)
    cdef uint64_t[::1] result = np.empty(matrix.size, np.uint64)
    cdef const int32_t* name
    cdef uint64_t total
    cdef int32_t row, own, b
    cdef int64_t k
    for row in range(result.shape[0]):
        own = names[row]
        total = scramble(own)
        for b in range(2):
            name = &names[0] + blocks[b].shift
            for k in range(blocks[b].indptr[row], blocks[b].indptr[row + 1]):
                if name[blocks[b].indices[k]] != own:
                    total += scramble(name[blocks[b].indices[k]])
        result[row] = total
    return result.base


def twins(matrix, const int32_t[::1] names, const uint64_t[::1] prints):
    """Among the columns with each row's fingerprint: the leader, the row's rank by name, and their count.

    The leader has the least hash, so that the ranks share the vertices even if each holds one field.
    """
    cdef Rows[2] blocks
    _blocks(matrix, blocks)
    cdef int32_t[:, ::1] result = np.empty((3, matrix.size), np.int32)
    cdef int32_t row, b, column, leader = 0, rank = 0, count = 0
    cdef int64_t k
    for row in range(result.shape[1]):
        if row and prints[row] == prints[row - 1]:
            rank += 1
        else:
            leader, rank, count = row, 0, 1
            for b in range(2):
                for k in range(blocks[b].indptr[row], blocks[b].indptr[row + 1]):
                    column = blocks[b].shift + blocks[b].indices[k]
                    if prints[column] == prints[row] and column != row:
                        rank, count = rank + (names[column] < names[row]), count + 1
                        leader = column if scramble(names[column]) < scramble(names[leader]) else leader
        result[0, row], result[1, row], result[2, row] = leader, rank, count
    return result.base


def ends_of_rows(matrix, const int32_t[::1] vertex_of):
    """For each row a hash of the vertices of its first and last entries."""
    cdef Rows[2] blocks
    _blocks(matrix, blocks)
    cdef uint64_t[::1] result = np.zeros(matrix.size, np.uint64)
    cdef int64_t row, b, start, end
    for b in range(2):
        for row in range(result.shape[0]):
            start, end = blocks[b].indptr[row], blocks[b].indptr[row + 1]
            if start < end:
                result[row] += scramble(vertex_of[blocks[b].shift + blocks[b].indices[start]])
                result[row] += scramble(vertex_of[blocks[b].shift + blocks[b].indices[end - 1]])
    return result.base


def quotient(matrix, const int32_t[::1] vertex_of, const int32_t[::1] first, const int32_t[::1] count):
    """The v-th vertex has the neighbours of count[v] rows from first[v] on.

    Returns their starts, them, and for each vertex the most that one of those rows has.
    """
    cdef Rows[2] blocks
    _blocks(matrix, blocks)
    cdef int32_t v, u, b, row, met, size = first.shape[0]
    cdef int64_t k, end = 0
    cdef int64_t[::1] start = np.zeros(size + 1, np.int64)
    cdef int32_t[::1] neighbours = np.empty(matrix.entries + 1, np.int32), widest = np.zeros(size, np.int32)
    cdef int32_t[::1] seen_by = np.full(np.max(vertex_of, initial=0) + 1, -1, np.int32)  # the latest row
    for v in range(size):
        for row in range(first[v], first[v] + count[v]):
            met, seen_by[vertex_of[first[v]]] = 0, row
            for b in range(2):
                for k in range(blocks[b].indptr[row], blocks[b].indptr[row + 1]):
                    u = vertex_of[blocks[b].shift + blocks[b].indices[k]]
                    neighbours[end] = u
                    end += seen_by[u] < first[v]
                    met += seen_by[u] != row
                    seen_by[u] = row
            widest[v] = max(widest[v], met)
        start[v + 1] = end
    return start.base, neighbours.base[:end], widest.base


def excess_of_heads(graph, const uint64_t[::1] hashes):
    """For each vertex the hashes of the heads of its edges, less those of the tails of the edges to it."""
    cdef const int64_t[::1] indptr = graph.indptr
    cdef const int32_t[::1] indices = graph.indices
    cdef uint64_t[::1] excess = np.zeros(hashes.shape[0], np.uint64)
    cdef uint64_t heads
    cdef int64_t v, k
    for v in range(indptr.shape[0] - 1):
        heads = 0
        for k in range(indptr[v], indptr[v + 1]):
            heads += hashes[indices[k]]
            excess[indices[k]] -= hashes[v]
        excess[v] += heads
    return excess.base


def advance(graph, int32_t[:, ::1] marks, const int32_t[:, ::1] sources, int32_t horizon):
    """Breadth-first search. A mark is a distance and a label; a source is a vertex and its distance, and
    they come nearest first. Returns the vertices that are to go on at the horizon, and the ghosts reached.
    """
    cdef const int64_t[::1] indptr = graph.indptr
    cdef const int32_t[::1] indices = graph.indices
    cdef int32_t v, u, farther, own = indptr.shape[0] - 1, head = 0, tail = 0, taken = 0, reached = 0
    cdef int32_t[::1] queue = np.empty(own, np.int32), ghosts = np.empty(marks.shape[0] - own, np.int32)
    cdef int64_t k
    while True:
        if head < tail and (taken == sources.shape[0] or marks[queue[head], 0] <= sources[taken, 1]):
            look_ahead(&indptr[0], &indices[0], &queue[0], head, tail)
            v = queue[head]
            if marks[v, 0] >= horizon:
                break
            head += 1
        elif taken < sources.shape[0] and sources[taken, 1] < horizon:
            v, taken = sources[taken, 0], taken + 1
        else:
            break
        farther = marks[v, 0] + 1
        for k in range(indptr[v], indptr[v + 1]):
            u = indices[k]
            if marks[u, 0] > farther:
                marks[u, 0], marks[u, 1] = farther, marks[v, 1]
                if u < own:
                    queue[tail], tail = u, tail + 1
                else:
                    ghosts[reached], reached = u, reached + 1
    return np.concatenate([queue.base[head:tail], np.asarray(sources)[taken:, 0]]), ghosts.base[:reached]


def accept(int32_t[:, ::1] marks, const int32_t[:, ::1] offers):
    """An offer is a vertex and a mark. Returns the vertices that took one, being nearer by it."""
    cdef int32_t[::1] taken = np.empty(offers.shape[0], np.int32)
    cdef int32_t i, v, count = 0
    for i in range(offers.shape[0]):
        v = offers[i, 0]
        if offers[i, 1] < marks[v, 0]:
            marks[v, 0], marks[v, 1] = offers[i, 1], offers[i, 2]
            taken[count], count = v, count + 1
    return taken.base[:count]


def levels_of(graph, const int32_t[::1] distance):
    """Twice the distance, plus one if a neighbour is farther. A negative distance counts as 0."""
    cdef const int64_t[::1] indptr = graph.indptr
    cdef const int32_t[::1] indices = graph.indices
    cdef int32_t[::1] level = np.zeros(indptr.shape[0] - 1, np.int32)
    cdef int32_t v, farthest
    cdef int64_t k
    for v in range(level.shape[0]):
        if distance[v] >= 0:
            farthest = 0
            for k in range(indptr[v], indptr[v + 1]):
                farthest = max(farthest, distance[indices[k]])
            level[v] = 2 * distance[v] + (farthest > distance[v])
    return level.base


def histograms(const int32_t[::1] group, const small[::1] values, const int32_t[::1] weight, shape):
    """The vertices' weights, summed by their groups and values. Group -1 is left out."""
    cdef int64_t[:, ::1] sums = np.zeros(shape, np.int64)
    cdef int64_t v
    for v in range(group.shape[0]):
        if group[v] >= 0:
            sums[group[v], values[v]] += weight[v]
    return sums.base


def sides_of_levels(const int32_t[::1] group, const uint16_t[:, :] levels, const int32_t[:, ::1] cuts):
    """A group's column of `cuts` has a field, and the level in it that is the separator."""
    cdef uint8_t[::1] side = np.full(group.shape[0], REMOVED, np.uint8)
    cdef int32_t above
    cdef int64_t v
    for v in range(group.shape[0]):
        if group[v] >= 0:
            above = levels[v, cuts[0, group[v]]] - cuts[1, group[v]]
            side[v] = SEPARATOR if above == 0 else UPPER if above > 0 else LOWER
    return side.base


def touching(graph, const uint8_t[::1] side, const int64_t[::1] vertices, uint8_t wanted):
    """Flags for those of the vertices that have a neighbour on that side."""
    cdef const int64_t[::1] indptr = graph.indptr
    cdef const int32_t[::1] indices = graph.indices
    cdef uint8_t[::1] flags = np.zeros(vertices.shape[0], np.uint8)
    cdef int64_t i, k
    cdef uint8_t touches
    for i in range(vertices.shape[0]):
        touches = False
        for k in range(indptr[vertices[i]], indptr[vertices[i] + 1]):
            touches |= side[indices[k]] == wanted
        flags[i] = touches
    return flags.base.view(bool)


def contract(graph, const int32_t[::1] cell_of, const int32_t[::1] start, const int32_t[::1] members):
    """Rows of (cell, other cell, edges between them), and of (cell, cell, weight). Cell 0 is left out."""
    cdef const int64_t[::1] indptr = graph.indptr
    cdef const int32_t[::1] indices = graph.indices, weight = graph.weight
    cdef int32_t cell, other, i, count, own_weight, cells = start.shape[0] - 1
    cdef int32_t[::1] total = np.zeros(cells, np.int32), found = np.empty(cells + 1, np.int32)
    cdef int32_t[:, ::1] rows = np.empty((indices.shape[0] + cells, 3), np.int32)
    cdef int64_t k, end = 0
    total[0] = 1
    for cell in range(1, cells):
        count, own_weight, total[cell] = 0, 0, 1
        for i in range(start[cell], start[cell + 1]):
            look_ahead(&indptr[0], &indices[0], &members[0], i, members.shape[0])
            own_weight += weight[members[i]]
            for k in range(indptr[members[i]], indptr[members[i] + 1]):
                other = cell_of[indices[k]]
                found[count] = other
                count += total[other] == 0
                total[other] += 1
        found[count], total[cell], total[0] = cell, own_weight, 1
        for i in range(count + (own_weight > 0)):
            rows[end, 0], rows[end, 1], rows[end, 2] = cell, found[i], total[found[i]]
            total[found[i]], end = 0, end + 1
    return rows.base[:end]
