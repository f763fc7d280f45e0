"""The two sweeps of a solve with ULV factors, in double precision on vectors with contiguous rows.

Between them lies the rest of the matrix, if the factors are those of a block. `ulv_forward` gives
outgoing = V^T A^-1 b, and `ulv_backward` ends with x = A^-1 (b - U incoming). On side 1, for A^T, each
sweep is the transpose of the other one's operations.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport copy, duplicate, scale, set_zero
from pcstrum._dense.indexed cimport gather_rows, scatter_rows
from pcstrum._dense.matrix cimport (SCRATCH, col_block, cols_from, new_vectors, row_block, rows_from,
                                    transposed)
from pcstrum._dense.product cimport multiply
from pcstrum._runtime.team cimport release_scratch, scratch_mark
from pcstrum.hss._basis cimport add_expanded, reduce_by
from pcstrum.hss._clusters cimport DOWN, SOLVE_NODE_COST, UP, Cluster, sweep
from pcstrum.hss._generators cimport coupling_into, own_slot, sibling_slots
from pcstrum.hss._ulv cimport Step


cdef void ulv_forward(const Ulv* ulv, int side, Matrix x, Matrix outgoing) noexcept nogil:
    cdef void* mark = scratch_mark()
    cdef UlvSolve s = begin_forward(ulv, side, x)
    sweep(ulv.tree, ulv.top, UP, s.visit, &s, SOLVE_NODE_COST)
    end_forward(&s, side, outgoing)
    release_scratch(mark)


cdef void ulv_backward(const Ulv* ulv, int side, Matrix x, Matrix incoming) noexcept nogil:
    cdef void* mark = scratch_mark()
    cdef UlvSolve s = begin_backward(ulv, side, x, incoming)
    sweep(ulv.tree, ulv.top, DOWN, s.visit, &s, SOLVE_NODE_COST)
    release_scratch(mark)


cdef UlvSolve begin_forward(const Ulv* ulv, int side, Matrix x) noexcept nogil:
    return _prepare(ulv, _forward_transposed if side else _forward, duplicate(x, SCRATCH), x)


cdef void end_forward(UlvSolve* s, int side, Matrix outgoing) noexcept nogil:
    copy(_at_top(s, 1 - side), outgoing)
    if side:
        scale(outgoing, -1)


cdef UlvSolve begin_backward(const Ulv* ulv, int side, Matrix x, Matrix incoming) noexcept nogil:
    cdef UlvSolve s = _prepare(ulv, _backward_transposed if side else _backward, x, duplicate(x, SCRATCH))
    copy(incoming, _at_top(&s, side))
    if side:
        scale(_at_top(&s, side), -1)
    return s


cdef UlvSolve _prepare(const Ulv* ulv, Body visit, Matrix by_index, Matrix by_step) noexcept nogil:
    cdef Matrix skeleton = new_vectors(ulv.slots[0], by_step.cols, by_step.dtype, SCRATCH)
    cdef Matrix known = new_vectors(ulv.slots[1], by_step.cols, by_step.dtype, SCRATCH)
    return UlvSolve(ulv, visit, by_index, by_step, skeleton, known)


cdef Matrix _at_top(UlvSolve* s, int side) noexcept nogil:
    return own_slot(s.ulv.steps[s.ulv.top].basis[side], s.known if side else s.skeleton)


cdef struct NodeRows:      # one node's share of a solve
    const Step* step
    const Step* children    # NULL at a leaf
    Matrix rows
    Matrix decoupled
    Matrix skeleton
    Matrix known
    Matrix children_known
    int remaining


cdef NodeRows _node_rows(UlvSolve* s, int node) noexcept nogil:
    cdef Cluster cluster = s.ulv.tree.at[node]
    cdef NodeRows p
    p.step = &s.ulv.steps[node]
    p.children = s.ulv.steps + cluster.left if cluster.left else NULL
    if cluster.left:
        p.rows = sibling_slots(p.children[0].basis[0], p.children[1].basis[0], s.skeleton)
        p.children_known = sibling_slots(p.children[0].basis[1], p.children[1].basis[1], s.known)
    else:
        p.rows = row_block(s.by_index, cluster.start - s.ulv.tree.at[s.ulv.top].start, cluster.size)
    p.decoupled = row_block(s.by_step, p.step.offset, p.step.response.cols)
    p.skeleton = own_slot(p.step.basis[0], s.skeleton)
    p.known = own_slot(p.step.basis[1], s.known)
    p.remaining = p.rows.rows - p.decoupled.rows
    return p


cdef void _couple_children(UlvSolve* s, NodeRows* p, int side) noexcept nogil:
    cdef int child
    for child in range(2):
        multiply(-1, coupling_into(p.step.coupling, child, side),
                 own_slot(p.children[1 - child].basis[1 - side], s.skeleton if side else s.known), 1,
                 own_slot(p.children[child].basis[side], s.known if side else s.skeleton))


cdef void _forward(void* context, ptrdiff_t node) noexcept nogil:
    """b0 = [-E I] P^T b; the skeleton's right-hand side loses W G b0, and `known` gains V^T G b0."""
    cdef UlvSolve* s = <UlvSolve*>context
    cdef NodeRows p = _node_rows(s, node)
    if p.children:
        _couple_children(s, &p, 0)
        reduce_by(p.step.basis[1], p.children_known, p.known)
    else:
        set_zero(p.known)
    if p.remaining:
        gather_rows(p.rows, p.step.basis[0].order, p.skeleton)
        gather_rows(p.rows, p.step.basis[0].order + p.remaining, p.decoupled)
        multiply(-1, p.step.basis[0].e, p.skeleton, 1, p.decoupled)
        multiply(-1, row_block(p.step.response, 0, p.remaining), p.decoupled, 1, p.skeleton)
    else:
        copy(p.rows, p.decoupled)
    multiply(1, rows_from(p.step.response, p.remaining), p.decoupled, 1, p.known)


cdef void _backward(void* context, ptrdiff_t node) noexcept nogil:
    """x = G b0 + N y"""
    cdef NodeRows p = _node_rows(<UlvSolve*>context, node)
    multiply(1, col_block(p.step.solution, 0, p.decoupled.rows), p.decoupled, 0, p.rows)
    multiply(1, cols_from(p.step.solution, p.decoupled.rows), p.skeleton, 1, p.rows)


cdef void _forward_transposed(void* context, ptrdiff_t node) noexcept nogil:
    cdef NodeRows p = _node_rows(<UlvSolve*>context, node)
    multiply(1, transposed(col_block(p.step.solution, 0, p.decoupled.rows)), p.rows, 0, p.decoupled)
    multiply(1, transposed(cols_from(p.step.solution, p.decoupled.rows)), p.rows, 0, p.skeleton)


cdef void _backward_transposed(void* context, ptrdiff_t node) noexcept nogil:
    cdef UlvSolve* s = <UlvSolve*>context
    cdef NodeRows p = _node_rows(s, node)
    multiply(1, transposed(rows_from(p.step.response, p.remaining)), p.known, 1, p.decoupled)
    if p.remaining:
        multiply(-1, transposed(row_block(p.step.response, 0, p.remaining)), p.skeleton, 1, p.decoupled)
        multiply(-1, transposed(p.step.basis[0].e), p.decoupled, 1, p.skeleton)
        scatter_rows(p.skeleton, p.step.basis[0].order, p.rows)
        scatter_rows(p.decoupled, p.step.basis[0].order + p.remaining, p.rows)
    else:
        copy(p.decoupled, p.rows)
    if p.children:
        set_zero(p.children_known)
        add_expanded(p.step.basis[1], p.known, p.children_known)
        _couple_children(s, &p, 1)
