# What the fronts of one factorization share. The rows of a front are its pivots, then its update rows.
# A `side` is 0 for the matrix and 1 for its transpose.

from cpython.object cimport PyObject
from libc.stdint cimport int64_t, uint32_t

from pcstrum._dense.matrix cimport GENERAL, Dtype, Symmetry
from pcstrum._dense.pivots cimport PivotRule
from pcstrum._fronts.update cimport Update
from pcstrum.hss._compress cimport Sampling


cdef struct Tree:       # see FrontTree
    int size
    int fronts
    const int* pivot_start
    const int64_t* update_start
    const int* update_index
    const int* update_position
    const uint32_t* cluster_path
    const int* parent
    const int* first_child      # or -1, as is the last sibling's next
    const int* next_sibling


cdef struct Lines:      # the rows of the caller's matrix, or on side 1 its columns
    const int64_t* start
    const int* index
    char* values
    const int* order    # the line that has each place in the elimination
    const int* place    # the reverse
    const double* scale
    const float* near_null  # for each line, its row of those vectors, in the caller's units


cdef struct Front:
    void* factors       # only the front's kind knows what they are
    Update update


cdef struct Record:     # a front's row of the statistics
    int64_t flops
    int64_t entries
    int64_t quantized_entries   # those of them that take half the bytes
    int64_t replaced_pivots
    int64_t negative_pivots
    int64_t delayed_pivots
    int64_t compliance          # the sum of 1 / |pivot|
    int64_t nanoseconds
    int64_t hss_rank    # the largest, or -1 if the front is not compressed
    double log_modulus  # of the determinant of its pivot block, unless it is compressed,
    double phase        # and its argument


cdef struct Factorization:
    Tree tree
    Lines[2] lines
    Dtype matrix_dtype
    Dtype dtype         # of the factors
    bint quantizes      # borders are stored in half the bytes: see _dense/quantized.pyx
    Symmetry symmetry
    double stiffening   # the share by which every diagonal entry is enlarged
    bint threshold_pivoting
    double tiny_pivot   # see PivotRule
    double replacement
    int near_null_count
    int leaf_size
    Sampling sampling   # its tolerances serve every kind of compression
    PyObject** kinds    # by front, its FrontKind
    Front* fronts
    Record* records
    int* positions      # per thread, room for one number per row


cdef inline int pivot_count(const Tree* tree, int front) noexcept nogil:
    return tree.pivot_start[front + 1] - tree.pivot_start[front]


cdef inline int update_count(const Tree* tree, int front) noexcept nogil:
    return <int>(tree.update_start[front + 1] - tree.update_start[front])


cdef inline const int* update_indices(const Tree* tree, int front) noexcept nogil:
    return tree.update_index + tree.update_start[front]


cdef inline int place_of_row(const Tree* tree, int front, int row) noexcept nogil:
    """In the order of elimination."""
    cdef int pivots = pivot_count(tree, front)
    return tree.pivot_start[front] + row if row < pivots else update_indices(tree, front)[row - pivots]


cdef inline const int* positions_in_parent(const Tree* tree, int front) noexcept nogil:
    return tree.update_position + tree.update_start[front]


cdef inline int side_count(const Factorization* f) noexcept nogil:
    """The sides that are stored: a symmetric front keeps its columns alone."""
    return 2 if f.symmetry == GENERAL else 1


cdef inline PivotRule pivot_rule(const Factorization* f, int front) noexcept nogil:
    return PivotRule(f.tiny_pivot, f.replacement, &f.records[front].replaced_pivots)


cdef inline int path_split(const uint32_t* path, int count) noexcept nogil:
    """Where a cluster of a separator was bisected; its middle if it was not."""
    cdef int middle, low = 0, high = count - 1
    if count < 2 or path[low] == path[high]:
        return count // 2
    while high - low > 1:
        middle = (low + high) // 2
        if path[middle] ^ path[0] < path[middle] ^ path[count - 1]:
            low = middle
        else:
            high = middle
    return high
