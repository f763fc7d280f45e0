"""The two sweeps of a solve with ULV factors, in double precision on vectors with contiguous rows.

Between them lies the rest of the matrix, if the factors are those of a block. `ulv_forward` gives
outgoing = V^T A^-1 b, and `ulv_backward` ends with x = A^-1 (b - U incoming). On side 1, for A^T, each
sweep is the transpose of the other one's operations. Where ranks share the factors, each passes and gets
the whole vectors, though between the sweeps `x` holds its own steps alone.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport copy, duplicate, scale, set_zero
from pcstrum._dense.group cimport add_up, broadcast, post
from pcstrum._dense.indexed cimport gather_rows, scatter_rows
from pcstrum._dense.matrix cimport (
    SCRATCH,
    col_block,
    cols_from,
    new_vectors,
    row_block,
    rows_from,
    transposed,
)
from pcstrum._dense.product cimport multiply
from pcstrum._runtime.platform cimport Body
from pcstrum._runtime.team cimport release_scratch, scratch_mark
from pcstrum.hss._basis cimport add_expanded, reduce_by
from pcstrum.hss._clusters cimport DOWN, UP, Cluster, Direction, sweep_shared
from pcstrum.hss._generators cimport coupling_into, own_slot, sibling_slots
from pcstrum.hss._ulv cimport Step

cdef double NODE_COST = 200000  # flops in the time that reading a node's factors takes


cdef struct Solve:
    const Ulv* ulv
    Matrix by_index     # b or x
    Matrix by_step      # b0
    Matrix skeleton     # right-hand sides of the remaining rows, or the unknowns y
    Matrix known        # V^T times the part of x that is known


cdef void ulv_forward(const Ulv* ulv, int side, Matrix x, Matrix outgoing) noexcept nogil:
    cdef void* mark = scratch_mark()
    cdef Solve s = _prepare(ulv, duplicate(x, SCRATCH), x)
    _run(&s, UP, _forward_transposed if side else _forward)
    copy(_at_top(&s, 1 - side), outgoing)
    if ulv.owners.of:
        broadcast(ulv.owners.group, ulv.owners.of[ulv.top], outgoing)
    if side:
        scale(outgoing, -1)
    release_scratch(mark)


cdef void ulv_backward(const Ulv* ulv, int side, Matrix x, Matrix incoming) noexcept nogil:
    cdef void* mark = scratch_mark()
    cdef Solve s = _prepare(ulv, x, duplicate(x, SCRATCH))
    copy(incoming, _at_top(&s, side))
    if side:
        scale(_at_top(&s, side), -1)
    if ulv.owners.of:
        set_zero(x)
    _run(&s, DOWN, _backward_transposed if side else _backward)
    if ulv.owners.of:
        add_up(ulv.owners.group, x)
    release_scratch(mark)


cdef Solve _prepare(const Ulv* ulv, Matrix by_index, Matrix by_step) noexcept nogil:
    return Solve(ulv, by_index, by_step, new_vectors(ulv.slots[0], by_step.cols, by_step.kind, SCRATCH),
                 new_vectors(ulv.slots[1], by_step.cols, by_step.kind, SCRATCH))


cdef void _run(Solve* s, Direction direction, Body body) noexcept nogil:
    sweep_shared(s.ulv.tree, s.ulv.owners, s.ulv.top, direction, body, _carry, s, NODE_COST)


cdef void _carry(void* context, int node, int source, int target) noexcept nogil:
    cdef Solve* s = <Solve*>context
    post(s.ulv.owners.group, source, target, own_slot(s.ulv.steps[node].basis[0], s.skeleton))
    post(s.ulv.owners.group, source, target, own_slot(s.ulv.steps[node].basis[1], s.known))


cdef Matrix _at_top(Solve* s, int side) noexcept nogil:
    return own_slot(s.ulv.steps[s.ulv.top].basis[side], s.known if side else s.skeleton)


cdef struct Parts:      # one node's share of a solve
    const Step* step
    const Step* children    # NULL at a leaf
    Matrix rows
    Matrix decoupled
    Matrix skeleton
    Matrix known
    Matrix children_known
    int remaining


cdef Parts _parts(Solve* s, int node) noexcept nogil:
    cdef Cluster cluster = s.ulv.tree.at[node]
    cdef Parts p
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


cdef void _couple_children(Solve* s, Parts* p, int side) noexcept nogil:
    cdef int child
    for child in range(2):
        multiply(-1, coupling_into(p.step.coupling, child, side),
                 own_slot(p.children[1 - child].basis[1 - side], s.skeleton if side else s.known), 1,
                 own_slot(p.children[child].basis[side], s.known if side else s.skeleton))


cdef void _forward(void* context, ptrdiff_t node) noexcept nogil:
    cdef Solve* s = <Solve*>context
    cdef Parts p = _parts(s, node)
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
    cdef Parts p = _parts(<Solve*>context, node)
    multiply(1, col_block(p.step.solution, 0, p.decoupled.rows), p.decoupled, 0, p.rows)
    multiply(1, cols_from(p.step.solution, p.decoupled.rows), p.skeleton, 1, p.rows)


cdef void _forward_transposed(void* context, ptrdiff_t node) noexcept nogil:
    cdef Parts p = _parts(<Solve*>context, node)
    multiply(1, transposed(col_block(p.step.solution, 0, p.decoupled.rows)), p.rows, 0, p.decoupled)
    multiply(1, transposed(cols_from(p.step.solution, p.decoupled.rows)), p.rows, 0, p.skeleton)


cdef void _backward_transposed(void* context, ptrdiff_t node) noexcept nogil:
    cdef Solve* s = <Solve*>context
    cdef Parts p = _parts(s, node)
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
