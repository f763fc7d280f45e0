# What the fronts of one factorization share. The rows of a front are its pivots, then its update indices.
# A `side` is 0 for the matrix and 1 for its transpose.

from libc.stdint cimport int8_t, int64_t, uint32_t

from pcstrum._dense.group cimport Group
from pcstrum._dense.matrix cimport Kind, Symmetry
from pcstrum._fronts.elimination cimport Elimination
from pcstrum._fronts.update cimport Update
from pcstrum.hss._compress cimport Sampling


cdef enum Form:
    DENSE
    RANDOMIZED
    SCALED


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
    const int* names    # where the lines are a selection, their numbers in the whole matrix; else NULL


cdef struct Holders:    # the consecutive ranks that a front lies on
    int first
    int count


cdef struct Chain:      # the exact elimination in a shared front
    int size
    int width           # of a link
    int count
    int turn            # the rank that has the first link
    Elimination* links


cdef struct Front:
    Elimination elimination
    Chain* chain        # in its place, if the front is shared
    Update update
    int* slots          # if it took over delayed pivots, the rows of a solve's vectors for its pivot block
    void* compressed    # the factors that belong to its form, or NULL


cdef struct Record:     # a row of the statistics
    int64_t flops
    int64_t entries
    int64_t replaced_pivots
    int64_t negative_pivots
    int64_t delayed_pivots
    int64_t nanoseconds
    int64_t rank        # or -1 if not compressed


cdef struct Factorization:
    Tree tree
    Lines[2] lines
    Kind matrix_kind
    Kind kind           # of the factors
    Symmetry symmetry
    double stiffening   # the share by which every diagonal entry is enlarged
    bint threshold_pivoting
    int components      # scaled fronts keep exact the parts of `smooth` on every so many unknowns
    const double* smooth    # by column of the scaled matrix
    int leaf_size
    Sampling sampling   # its tolerances serve both kinds of compression
    const int8_t* forms
    Front* fronts
    Record* records
    int* positions      # per thread, room for one number per row
    const Holders* holders      # NULL on a single rank
    int rank
    Group group                 # that shares the fronts in progress
    bint whole_pivot_blocks     # chains have one link, for the sake of pivoting


cdef inline bint is_due(const Factorization* f, int front) noexcept nogil:
    """Whether the front belongs to the group that is at work; to this rank alone, during a walk."""
    return not f.holders or f.holders[front].count == f.group.size and is_held(f, front)


cdef inline bint is_held(const Factorization* f, int front) noexcept nogil:
    """The tree of a rank also lists the children of its shared fronts that lie elsewhere."""
    return not f.holders or 0 <= f.rank - f.holders[front].first < f.holders[front].count


cdef inline int pivot_count(const Tree* tree, int front) noexcept nogil:
    return tree.pivot_start[front + 1] - tree.pivot_start[front]


cdef inline int update_count(const Tree* tree, int front) noexcept nogil:
    return <int>(tree.update_start[front + 1] - tree.update_start[front])


cdef inline const int* update_indices(const Tree* tree, int front) noexcept nogil:
    return tree.update_index + tree.update_start[front]


cdef inline const int* positions_in_parent(const Tree* tree, int front) noexcept nogil:
    return tree.update_position + tree.update_start[front]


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
