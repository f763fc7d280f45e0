"""What the factors of a randomized front must satisfy, if they come from a file, for a solve to be safe."""

from libc.stdint cimport int64_t

from pcstrum._fronts.archive cimport require, require_indices, require_shape
from pcstrum.hss._basis cimport Basis
from pcstrum.hss._clusters cimport Cluster, NodeRange, children_of
from pcstrum.hss._ulv cimport Step

cdef enum:
    MOST_LEVELS = 1000  # a solve recurses over them


cdef void check_loaded(const Ulv* ulv, const Matrix* borders, int pivots, int update_rows) noexcept nogil:
    cdef NodeRange nodes = NodeRange(ulv.top, 1)
    cdef int node, side, depth = 0
    _check_numbering(ulv, pivots + update_rows)
    while nodes.count:
        depth += 1
        require(depth <= MOST_LEVELS)
        for node in range(nodes.first, nodes.first + nodes.count):
            _check_step(ulv, node, pivots)
        nodes = children_of(ulv.tree, nodes)
    for side in range(2):
        require_shape(borders[side], update_rows, ulv.steps[ulv.top].basis[1 - side].rank)


cdef void _check_numbering(const Ulv* ulv, int rows) noexcept nogil:
    """The nodes come breadth first, and their slots in that order."""
    cdef int64_t used, found = 1
    cdef int node, side
    for node in range(ulv.tree.count):
        require(node < found and (ulv.tree.at[node].left == 0 or ulv.tree.at[node].left == found))
        found += 2 if ulv.tree.at[node].left else 0
    require(found == ulv.tree.count and ulv.top < found)
    for side in range(2):
        used = 0
        for node in range(ulv.tree.count):
            require(ulv.steps[node].basis[side].slot == used and ulv.steps[node].basis[side].rank <= rows)
            used += ulv.steps[node].basis[side].rank
        require(used == ulv.slots[side])


cdef void _check_step(const Ulv* ulv, int node, int pivots) noexcept nogil:
    cdef Cluster cluster = ulv.tree.at[node]
    cdef const Step* step = ulv.steps + node
    cdef const Step* children = ulv.steps + cluster.left
    cdef int64_t start = <int64_t>cluster.start - ulv.tree.at[ulv.top].start
    cdef int child, rows = cluster.size, decoupled = step.response.cols
    require(step.solution.data != NULL)
    if cluster.left:
        rows = children[0].basis[0].rank + children[1].basis[0].rank
        _check_basis(step.basis[1], children[0].basis[1].rank + children[1].basis[1].rank)
        for child in range(2):
            require_shape(step.coupling[child], children[child].basis[0].rank,
                          children[1 - child].basis[1].rank)
    else:
        require(0 <= rows and 0 <= start <= pivots - rows)
    if decoupled != rows:
        _check_basis(step.basis[0], rows)
        require(decoupled == rows - step.basis[0].rank)
    require(decoupled <= pivots - step.offset)
    require_shape(step.response, <int64_t>rows - decoupled + step.basis[1].rank, decoupled)
    require_shape(step.solution, rows, <int64_t>decoupled + step.basis[0].rank)


cdef void _check_basis(Basis basis, int size) noexcept nogil:
    require(basis.size == size)
    require_shape(basis.e, size - basis.rank, basis.rank)
    require_indices(basis.order, size, size)
