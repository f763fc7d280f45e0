"""Reading an HSS matrix without forming it."""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport copy, set_zero
from pcstrum._dense.indexed cimport count_below, gather_block, gather_rows
from pcstrum._dense.matrix cimport SCRATCH, block, entries, new_matrix, new_vectors, row_block, transposed
from pcstrum._dense.product cimport multiply, product
from pcstrum._runtime.team cimport release_scratch, scratch, scratch_mark
from pcstrum.hss._basis cimport add_expanded, dense_basis, nested_basis, reduce_by
from pcstrum.hss._clusters cimport DOWN, UP, Cluster, sweep
from pcstrum.hss._generators cimport Node, coupling_into, oriented, own_slot, sibling_slots

# Products with the diagonal block of an HSS matrix at the node `top`, and with that node's bases.

cdef double NODE_COST = 30000   # flops per vector


cdef struct HssProduct:
    const Hss* hss
    int top
    int side
    Matrix x
    Matrix y
    Matrix incoming     # V^T x, for every node
    Matrix outgoing     # the coefficients of U


cdef void multiply_hss(const Hss* hss, int top, int side, Matrix x, Matrix y) noexcept nogil:
    """y = A x, or A^T x on side 1."""
    cdef void* mark = scratch_mark()
    cdef HssProduct p = HssProduct(hss, top, side, x, y,
                                   new_vectors(hss.slots[1 - side], x.cols, x.dtype, SCRATCH),
                                   new_vectors(hss.slots[side], x.cols, x.dtype, SCRATCH))
    sweep(hss.tree, top, UP, _collect, &p, NODE_COST * x.cols)
    sweep(hss.tree, top, DOWN, _distribute, &p, NODE_COST * x.cols)
    release_scratch(mark)


cdef void expand_basis(const Hss* hss, int top, int side, Matrix coefficients, Matrix y) noexcept nogil:
    """y = U coefficients, for the full-length basis of this side."""
    cdef void* mark = scratch_mark()
    cdef HssProduct p = HssProduct(hss, top, side, y, y, y,
                                   new_vectors(hss.slots[side], y.cols, y.dtype, SCRATCH))
    copy(coefficients, own_slot(hss.nodes[top].basis[side], p.outgoing))
    sweep(hss.tree, top, DOWN, _expand, &p, NODE_COST * y.cols)
    release_scratch(mark)


cdef Matrix _below(HssProduct* p, int node, int side, Matrix vectors, Matrix coefficients) noexcept nogil:
    """What the node's basis spans: its rows of the vectors, or its children's coefficients."""
    cdef Cluster cluster = p.hss.tree.at[node]
    cdef const Node* children = p.hss.nodes + cluster.left
    if cluster.left:
        return sibling_slots(children[0].basis[side], children[1].basis[side], coefficients)
    return row_block(vectors, cluster.start - p.hss.tree.at[p.top].start, cluster.size)


cdef void _collect(void* context, ptrdiff_t node) noexcept nogil:
    cdef HssProduct* p = <HssProduct*>context
    cdef int side = 1 - p.side
    if node != p.top:
        reduce_by(p.hss.nodes[node].basis[side], _below(p, node, side, p.x, p.incoming),
                  own_slot(p.hss.nodes[node].basis[side], p.incoming))


cdef void _distribute(void* context, ptrdiff_t node) noexcept nogil:
    cdef HssProduct* p = <HssProduct*>context
    cdef const Node* own = &p.hss.nodes[node]
    cdef int child, side = p.side, left = p.hss.tree.at[node].left
    cdef Matrix result = _below(p, node, side, p.y, p.outgoing)
    if left:
        for child in range(2):
            multiply(1, coupling_into(own.coupling, child, side),
                     own_slot(p.hss.nodes[left + 1 - child].basis[1 - side], p.incoming), 0,
                     own_slot(p.hss.nodes[left + child].basis[side], p.outgoing))
    else:
        multiply(1, oriented(own.diagonal, side), _below(p, node, side, p.x, p.incoming), 0, result)
    if node != p.top:
        add_expanded(own.basis[side], own_slot(own.basis[side], p.outgoing), result)


cdef void _expand(void* context, ptrdiff_t node) noexcept nogil:
    cdef HssProduct* p = <HssProduct*>context
    cdef Matrix result = _below(p, node, p.side, p.y, p.outgoing)
    set_zero(result)
    add_expanded(p.hss.nodes[node].basis[p.side], own_slot(p.hss.nodes[node].basis[p.side], p.outgoing),
                 result)


# Selected elements of an HSS matrix: a product with unit vectors, pruned to the nodes that they touch.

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
