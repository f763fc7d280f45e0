"""The clusters of a block low-rank front.

The analysis has bisected every large separator again and again, and numbered it accordingly. So any run of
rows lies together in the mesh, unless it crosses from one separator, or one half of it, to another.
"""

from libc.stdint cimport uint32_t
from libc.stdlib cimport abs

from pcstrum._dense.matrix cimport pieces
from pcstrum._fronts.dense.schur cimport equal_tiles
from pcstrum._fronts.layout cimport pivot_count, place_of_row, update_count
from pcstrum._runtime.platform cimport highest_bit
from pcstrum._runtime.team cimport scratch

cdef enum:
    BETWEEN_FRONTS = 33     # a gap that is wider than any within a separator


cdef Clusters cluster_rows(const Factorization* f, int front, int stage_pivots, int tile) noexcept nogil:
    """As scratch. `leaf_size` bounds the clusters, and the arguments the stages and the tiles."""
    cdef int k, pivots = pivot_count(&f.tree, front), size = update_count(&f.tree, front)
    cdef unsigned char* gaps = _gaps(f, front)
    cdef Clusters c = Clusters(f, front, 0, <int*>scratch((pivots + size + 1) * sizeof(int)), 0,
                               <int*>scratch((pivots + 1) * sizeof(int)), equal_tiles(size, tile))
    cdef int* cuts = <int*>scratch((pivots + 1) * sizeof(int))
    _bisect(gaps, 0, pivots, stage_pivots, cuts, &c.stages)
    cuts[c.stages] = pivots
    for k in range(c.stages):
        c.stage_start[k] = c.count
        _bisect(gaps, cuts[k], cuts[k + 1], f.leaf_size, c.start, &c.count)
    c.stage_start[c.stages] = c.count
    for k in range(pieces(size, c.edge)):
        _bisect(gaps, pivots + k * c.edge, pivots + min((k + 1) * c.edge, size), f.leaf_size, c.start,
                &c.count)
    c.start[c.count] = pivots + size
    return c


cdef unsigned char* _gaps(const Factorization* f, int front) noexcept nogil:
    """For each row, how early the bisections parted it from the row before; 0 if they never did."""
    cdef int pivots = pivot_count(&f.tree, front), rows = pivots + update_count(&f.tree, front)
    cdef int i, place, owner = front
    cdef unsigned char* gaps = <unsigned char*>scratch(rows)
    cdef uint32_t path, before = 0
    for i in range(rows):
        place = place_of_row(&f.tree, front, i)
        path = f.tree.cluster_path[place]
        gaps[i] = 1 + highest_bit(path ^ before) if path != before else 0
        while place >= f.tree.pivot_start[owner + 1]:
            owner, gaps[i] = f.tree.parent[owner], BETWEEN_FRONTS
        before = path
    return gaps


cdef void _bisect(const unsigned char* gaps, int first, int end, int most, int* starts,
                  int* count) noexcept nogil:
    """Append the starts of runs of at most `most` rows. Each cut is at the widest gap in the middle half."""
    cdef int i, middle = (first + end) // 2, cut = middle, margin = max((end - first) // 4, 1)
    if end - first <= most:
        starts[count[0]] = first
        count[0] += 1
        return
    for i in range(first + margin, end - margin + 1):
        if gaps[i] > gaps[cut] or gaps[i] == gaps[cut] and abs(i - middle) < abs(cut - middle):
            cut = i
    _bisect(gaps, first, cut, most, starts, count)
    _bisect(gaps, cut, end, most, starts, count)
