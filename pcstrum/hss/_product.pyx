"""Products with the diagonal block of an HSS matrix at the node `top`, and with that node's bases."""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport copy, set_zero
from pcstrum._dense.matrix cimport SCRATCH, new_vectors, row_block
from pcstrum._dense.product cimport multiply
from pcstrum._runtime.team cimport release_scratch, scratch_mark
from pcstrum.hss._basis cimport add_expanded, reduce_by
from pcstrum.hss._clusters cimport DOWN, UP, Cluster, sweep
from pcstrum.hss._generators cimport Node, coupling_into, oriented, own_slot, sibling_slots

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
