"""Selected elements of an HSS matrix: a product with unit vectors, pruned to the nodes that they touch."""

from pcstrum._dense.indexed cimport count_below, gather_block, gather_rows
from pcstrum._dense.matrix cimport SCRATCH, block, entries, new_matrix, transposed
from pcstrum._dense.product cimport multiply, product
from pcstrum._runtime.team cimport release_scratch, scratch, scratch_mark
from pcstrum.hss._basis cimport dense_basis, nested_basis
from pcstrum.hss._clusters cimport Cluster
from pcstrum.hss._generators cimport Node


cdef struct Selection:  # the chosen indices of one side that lie in a node
    Places places
    int count
    bint needs_basis
    Matrix basis        # their rows of the full-length basis


cdef void extract_hss(const Hss* hss, int top, Places rows, Places cols, Matrix result) noexcept nogil:
    """result = A[rows, cols], for indices within the node `top`."""
    cdef void* mark = scratch_mark()
    cdef Selection[2] chosen
    chosen[0] = Selection(rows, result.rows, False, result)
    chosen[1] = Selection(cols, result.cols, False, result)
    _extract(hss, top, chosen, result)
    release_scratch(mark)


cdef void _extract(const Hss* hss, int node, Selection* chosen, Matrix result) noexcept nogil:
    cdef Cluster cluster = hss.tree.at[node]
    cdef const Node* own = &hss.nodes[node]
    cdef Selection[2][2] parts      # by child, then side
    cdef int child, side, first
    for side in range(2):
        chosen[side].needs_basis &= chosen[side].count > 0
        chosen[side].basis = block(result, 0, 0, 0, own.basis[side].rank)
    if entries(result) == 0 and not (chosen[0].needs_basis or chosen[1].needs_basis):
        return
    if not cluster.left:
        _extract_leaf(own, cluster.start, chosen, result)
        return
    for side in range(2):
        parts[0][side] = parts[1][side] = chosen[side]
        first = count_below(chosen[side].places.index, chosen[side].count,
                            hss.tree.at[cluster.left + 1].start + chosen[side].places.origin)
        parts[0][side].count = first
        parts[1][side].count -= first
        parts[1][side].places.index += first
    for child in range(2):
        for side in range(2):
            parts[child][side].needs_basis |= parts[1 - child][1 - side].count > 0
        _extract(hss, cluster.left + child, parts[child], _quadrant(result, parts[0], child, child))
    for child in range(2):
        if parts[child][0].count and parts[1 - child][1].count:
            multiply(1, product(parts[child][0].basis, own.coupling[child], SCRATCH),
                     transposed(parts[1 - child][1].basis), 0, _quadrant(result, parts[0], child, 1 - child))
    for side in range(2):
        if chosen[side].needs_basis:
            chosen[side].basis = nested_basis(own.basis[side], parts[0][side].basis, parts[1][side].basis)


cdef Matrix _quadrant(Matrix a, const Selection* first, int down, int across) noexcept nogil:
    cdef int rows = first[0].count, cols = first[1].count
    return block(a, rows * down, cols * across, a.rows - rows if down else rows,
                 a.cols - cols if across else cols)


cdef void _extract_leaf(const Node* leaf, int start, Selection* chosen, Matrix result) noexcept nogil:
    cdef int* local[2]
    cdef int i, side
    for side in range(2):
        local[side] = <int*>scratch(chosen[side].count * sizeof(int))
        for i in range(chosen[side].count):
            local[side][i] = chosen[side].places.index[i] - chosen[side].places.origin - start
        if chosen[side].needs_basis:
            chosen[side].basis = new_matrix(chosen[side].count, leaf.basis[side].rank, result.dtype, SCRATCH)
            gather_rows(dense_basis(leaf.basis[side]), local[side], chosen[side].basis)
    gather_block(leaf.diagonal, local[0], local[1], result)
