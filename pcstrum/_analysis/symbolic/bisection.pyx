"""Recursive bisection of separators into compact clusters of equal size.

A separator is a surface. Differences of the distances to two pairs of far-apart vertices serve as
coordinates on it, and of four straight cuts through the median the one with the fewest edges is taken.
"""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.stdlib cimport calloc, free, malloc

cdef enum:
    WELL_CONNECTED = 8  # with this many neighbours in the separator, a vertex needs no length-two edges
    MAX_DEGREE = 24  # length-two edges fill a vertex's list up to this
    SMOOTHING_SWEEPS = 3
    DIRECTIONS = 4

# Slightly off the axes and diagonals, so that ties on a regular grid fall into two contiguous parts.
cdef float[DIRECTIONS] ALONG_X = [1, -0.004, 1, 1]
cdef float[DIRECTIONS] ALONG_Y = [0.004, 1, 0.992, -0.992]

cdef struct Whole:
    const int64_t *indptr
    const int32_t *indices
    const int32_t *weight
    const int32_t *order
    const int32_t *position
    int64_t hub_degree  # a vertex with more neighbours says nothing about distances

cdef struct Vertex:
    int32_t *neighbours  # within its current cluster
    int32_t degree
    int32_t weight
    int32_t distance
    int32_t nearest  # the distance to the closer of the first pair
    float x
    float y
    bint second_half

cdef struct Keyed:
    float key
    int32_t vertex

cdef struct Surface:
    Vertex *vertex
    Keyed *item  # the vertices, cluster by cluster
    Keyed *trial
    int32_t *queue


cdef inline int64_t degree_of(const Whole *whole, int32_t v) noexcept nogil:
    """The number of neighbours; a hub counts as having none."""
    cdef int64_t degree = whole.indptr[v + 1] - whole.indptr[v]
    return degree if degree <= whole.hub_degree else 0


cdef void link_to_neighbours(
    const Whole *whole, int32_t via, int32_t begin, int32_t size, Vertex *vertex, int32_t i, int64_t limit
) noexcept nogil:
    """Join vertex i of the separator to those that touch `via`. `nearest` marks the ones already joined."""
    cdef int64_t k
    cdef int32_t j
    for k in range(whole.indptr[via], whole.indptr[via] + degree_of(whole, via)):
        j = whole.position[whole.indices[k]] - begin
        if <uint32_t> j < <uint32_t> size and vertex[j].nearest != i + 1 and vertex[i].degree < limit:
            vertex[j].nearest = i + 1
            vertex[i].neighbours[vertex[i].degree] = j
            vertex[i].degree += 1


cdef void connect(
    const Whole *whole, int32_t begin, int32_t size, Vertex *vertex, int32_t *edges
) noexcept nogil:
    """The separator's graph, with length-two edges through the vertices around it."""
    cdef int32_t i, v
    cdef int64_t k
    for i in range(size):
        v = whole.order[begin + i]
        vertex[i].neighbours, vertex[i].weight, vertex[i].nearest = edges, whole.weight[v], i + 1
        link_to_neighbours(whole, v, begin, size, vertex, i, size)
        if vertex[i].degree < WELL_CONNECTED:
            for k in range(whole.indptr[v], whole.indptr[v] + degree_of(whole, v)):
                if <uint32_t> (whole.position[whole.indices[k]] - begin) >= <uint32_t> size:
                    link_to_neighbours(whole, whole.indices[k], begin, size, vertex, i, MAX_DEGREE)
        edges += vertex[i].degree


cdef int32_t search(Vertex *vertex, int32_t source, int32_t *queue) noexcept nogil:
    """Breadth-first search through the vertices of negative distance. Returns how many it reached."""
    cdef int32_t head = 0, tail = 1, k, u
    cdef Vertex *v
    queue[0], vertex[source].distance = source, 0
    while head < tail:
        v = &vertex[queue[head]]
        head += 1
        for k in range(v.degree):
            u = v.neighbours[k]
            if vertex[u].distance < 0:
                vertex[u].distance = v.distance + 1
                queue[tail] = u
                tail += 1
    return tail


cdef int32_t farthest(Surface *surface, const Keyed *item, int32_t size, int32_t source) noexcept nogil:
    """Measure the distances from `source` to the items."""
    cdef int32_t i
    for i in range(size):
        surface.vertex[item[i].vertex].distance = -1
    return surface.queue[search(surface.vertex, source, surface.queue) - 1]


cdef void embed_connected(Surface *surface, const Keyed *item, int32_t size) noexcept nogil:
    """Set x and y for a component, whose items come in breadth-first order."""
    cdef int32_t i, k, source, deepest = -2
    cdef float x, y
    cdef Vertex *v
    source = farthest(surface, item, size, item[size - 1].vertex)
    for i in range(size):
        v = &surface.vertex[item[i].vertex]
        v.nearest = v.distance
    farthest(surface, item, size, source)
    for i in range(size):
        v = &surface.vertex[item[i].vertex]
        v.x, v.nearest = v.nearest - v.distance, min(v.nearest, v.distance)
        if 64 * v.nearest - v.degree > deepest:  # of equally remote vertices, one on the rim
            deepest, source = 64 * v.nearest - v.degree, item[i].vertex
    source = farthest(surface, item, size, source)
    for i in range(size):
        v = &surface.vertex[item[i].vertex]
        v.y = v.distance
    farthest(surface, item, size, source)
    for i in range(size):
        v = &surface.vertex[item[i].vertex]
        v.y -= v.distance
    for _ in range(SMOOTHING_SWEEPS):
        for i in range(size):
            v = &surface.vertex[item[i].vertex]
            x, y = v.x, v.y
            for k in range(v.degree):
                x += surface.vertex[v.neighbours[k]].x
                y += surface.vertex[v.neighbours[k]].y
            v.x, v.y = x / (v.degree + 1), y / (v.degree + 1)


cdef void embed(Surface *surface, Keyed *item, int32_t size) noexcept nogil:
    """Set x and y for a cluster. The components other than the largest are lined up far to one side."""
    cdef int32_t i, reached = 0, count, largest = 0, largest_begin = 0
    for i in range(size):
        surface.vertex[item[i].vertex].distance = -1
    for i in range(size):
        if surface.vertex[item[i].vertex].distance < 0:
            count = search(surface.vertex, item[i].vertex, surface.queue + reached)
            if count > largest:
                largest, largest_begin = count, reached
            reached += count
    for i in range(size):
        item[i].vertex = surface.queue[i]
        surface.vertex[item[i].vertex].x, surface.vertex[item[i].vertex].y = 1024.0 * size + i, 0
    embed_connected(surface, item + largest_begin, largest)


cdef int32_t split_at_median(const Vertex *vertex, Keyed *item, int32_t size, int32_t total) noexcept nogil:
    """Move the items of lowest key to the front, up to half the weight. Returns their number."""
    cdef int32_t begin = 0, end = size, i, j, below = 0, weight
    cdef float pivot
    while end - begin > 1:
        pivot, i, j = item[(begin + end - 1) // 2].key, begin - 1, end
        while True:  # Hoare's partition
            i += 1
            while item[i].key < pivot:
                i += 1
            j -= 1
            while item[j].key > pivot:
                j -= 1
            if i >= j:
                break
            item[i], item[j] = item[j], item[i]
        weight = below
        for i in range(begin, j + 1):
            weight += vertex[item[i].vertex].weight
        if weight <= total // 2:
            begin, below = j + 1, weight
        else:
            end = j + 1
    return max(1, min(size - 1, begin + (2 * below + vertex[item[begin].vertex].weight < total)))


cdef int64_t cut_edges(Vertex *vertex, const Keyed *item, int32_t size, int32_t half) noexcept nogil:
    cdef int32_t i, k
    cdef int64_t cut = 0
    for i in range(size):
        vertex[item[i].vertex].second_half = i >= half
    for i in range(half):
        for k in range(vertex[item[i].vertex].degree):
            cut += vertex[vertex[item[i].vertex].neighbours[k]].second_half
    return cut


cdef int32_t bisect(Surface *surface, Keyed *item, int32_t size, int32_t total) noexcept nogil:
    """Reorder a cluster into two halves and drop the edges between them. Returns the size of the first."""
    cdef int32_t i, k, kept, direction, trial_half, half = 0
    cdef int64_t cut, least = -1
    cdef Vertex *v
    embed(surface, item, size)
    for direction in range(DIRECTIONS):
        for i in range(size):
            v = &surface.vertex[item[i].vertex]
            surface.trial[i] = Keyed(ALONG_X[direction] * v.x + ALONG_Y[direction] * v.y, item[i].vertex)
        trial_half = split_at_median(surface.vertex, surface.trial, size, total)
        cut = cut_edges(surface.vertex, surface.trial, size, trial_half)
        if least < 0 or cut < least:
            least, half = cut, trial_half
            for i in range(size):
                item[i] = surface.trial[i]
    for i in range(size):
        surface.vertex[item[i].vertex].second_half = i >= half
    for i in range(size):
        v, kept = &surface.vertex[item[i].vertex], 0
        for k in range(v.degree):
            v.neighbours[kept] = v.neighbours[k]
            kept += surface.vertex[v.neighbours[k]].second_half == v.second_half
        v.degree = kept
    return half


cdef void subdivide(
    Surface *surface, Keyed *item, uint32_t *path, int32_t size, uint32_t bit, int32_t cluster_size
) noexcept nogil:
    cdef int32_t i, half, total = 0
    for i in range(size):
        total += surface.vertex[item[i].vertex].weight
    if total <= cluster_size or size == 1 or bit == 0:
        return
    half = bisect(surface, item, size, total)
    for i in range(half, size):
        path[i] |= bit
    subdivide(surface, item, path, half, bit >> 1, cluster_size)
    subdivide(surface, item + half, path + half, size - half, bit >> 1, cluster_size)


cdef bint cluster_separator(
    const Whole *whole, int32_t begin, int32_t size, int32_t cluster_size, int32_t *order, uint32_t *path
) noexcept nogil:
    """Returns whether there was enough memory."""
    cdef int32_t i
    cdef int64_t capacity = 0
    for i in range(size):
        capacity += max(<int64_t> MAX_DEGREE, degree_of(whole, whole.order[begin + i]))
    cdef Vertex *vertex = <Vertex *> calloc(size, sizeof(Vertex))
    cdef Keyed *item = <Keyed *> malloc(2 * sizeof(Keyed) * size)
    cdef int32_t *integers = <int32_t *> malloc((size + capacity) * sizeof(int32_t))
    cdef bint allocated = vertex != NULL and item != NULL and integers != NULL
    cdef Surface surface
    if allocated:
        surface = Surface(vertex, item, item + size, integers)
        connect(whole, begin, size, vertex, integers + size)
        for i in range(size):
            item[i].vertex = i
        subdivide(&surface, item, path + begin, size, 0x80000000U, cluster_size)
        for i in range(size):
            order[begin + i] = whole.order[begin + item[i].vertex]
    free(vertex)
    free(item)
    free(integers)
    return allocated


def cluster_vertices(
    graph,
    const int32_t[::1] order,
    const int32_t[::1] position,
    const int32_t[::1] begin,
    const int32_t[::1] end,
    int32_t cluster_size,
    int threads,
):
    """Cluster each separator order[begin[s]:end[s]]. Returns the new order and its bisection paths."""
    cdef const int64_t[::1] indptr = graph.indptr
    cdef const int32_t[::1] indices = graph.indices, weight = graph.weight
    cdef Whole whole = Whole(&indptr[0], &indices[0], &weight[0], &order[0], &position[0], graph.hub_degree)
    orders, paths = np.array(order), np.zeros(order.shape[0], np.uint32)
    cdef int32_t[::1] new_order = orders
    cdef uint32_t[::1] path = paths
    cdef int32_t s, failures = 0
    for s in prange(begin.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        failures += not cluster_separator(
            &whole, begin[s], end[s] - begin[s], cluster_size, &new_order[0], &path[0]
        )
    if failures:
        raise MemoryError("not enough memory to cluster the separators")
    return orders, paths
