from pcstrum._dense.indexed cimport count_below
from pcstrum._fronts.layout cimport Factorization

cdef enum:
    STAGE_PIVOTS = 512      # at most; a wider stage has a larger triangle, which is not compressed
    TILE = 512              # of the update, at most


cdef struct Clusters:   # the rows of a front, cut into runs that lie together in the mesh
    const Factorization* f
    int front
    int count
    int* start          # count + 1 of them
    int stages
    int* stage_start    # the first cluster of each stage, then that of the update rows
    int edge            # of the update's tiles, which hold whole clusters


cdef Clusters cluster_rows(const Factorization* f, int front, int stage_pivots, int tile) noexcept nogil


cdef inline int cluster_at(const Clusters* clusters, int row) noexcept nogil:
    """The first that starts at this row or later."""
    return count_below(clusters.start, clusters.count, row)


cdef inline int first_pivot(const Clusters* clusters, int stage) noexcept nogil:
    """After the last stage, the count of pivots."""
    return clusters.start[clusters.stage_start[stage]]


cdef inline int row_count(const Clusters* clusters) noexcept nogil:
    return clusters.start[clusters.count]
