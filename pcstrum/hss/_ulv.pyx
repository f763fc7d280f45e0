"""The ULV-like factorization of the diagonal block of an HSS matrix at the node `top`.

At a node with the block D and the basis U = P [I; E], the rows W0 = [-E I] P^T D couple to nothing
outside. An LQ factorization of W0 gives all x with W0 x = b0 as G b0 + N y. The skeleton rows
W = [I 0] P^T D remain, as equations W N for y with the basis N^T V, and merge with the sibling's.

At `top` every row is eliminated: G is the inverse, and N = -G U takes coefficients y of U, which stand
for the rest of the matrix.
"""

from libc.string cimport memset

from pcstrum._dense.entrywise cimport conjugate, copy, duplicate, scale, set_identity, set_zero
from pcstrum._dense.indexed cimport gather_rows, scatter_rows
from pcstrum._dense.lu cimport factor_lu
from pcstrum._dense.matrix cimport (BORROWED, KEPT, SCRATCH, block, col_block, cols_from, entries, get,
                                    new_matrix, new_vectors, put, row_block, rows_from, transposed)
from pcstrum._dense.qr cimport factor_qr
from pcstrum._dense.pivots cimport Pivot, apply_pivots, safe_pivot
from pcstrum._dense.product cimport multiply, product
from pcstrum._dense.triangular cimport UNIT_LOWER, UPPER, solve_triangular
from pcstrum._runtime.platform cimport fetch_add
from pcstrum._runtime.team cimport give_back, keep, release_scratch, scratch, scratch_mark
from pcstrum.hss._basis cimport add_expanded, copy_basis, dense_basis, nested_basis, reduce_by
from pcstrum.hss._clusters cimport DOWN, FACTOR_NODE_COST, SOLVE_NODE_COST, UP, Cluster, sweep
from pcstrum.hss._generators cimport Node, coupling_into, own_slot, sibling_slots


cdef Ulv factor_ulv(const Hss* hss, int top, PivotRule rule, Matrix inner) noexcept nogil:
    """Factor the block A. OUT inner = V^T A^-1 U, for the bases of `top`."""
    cdef void* mark = scratch_mark()
    cdef UlvFactoring f = begin_factoring(hss, top, rule)
    sweep(hss.tree, top, UP, factor_node, &f, FACTOR_NODE_COST)
    end_factoring(&f, inner)
    release_scratch(mark)
    return f.ulv


cdef UlvFactoring begin_factoring(const Hss* hss, int top, PivotRule rule) noexcept nogil:
    cdef UlvFactoring f
    cdef int node
    f.hss, f.rule, f.rows_placed = hss, rule, 0
    f.ulv.tree, f.ulv.top, f.ulv.entries = hss.tree, top, 0
    f.ulv.slots[0], f.ulv.slots[1] = hss.slots[0], hss.slots[1]
    f.ulv.steps = <Step*>memset(keep(hss.tree.count * sizeof(Step)), 0, hss.tree.count * sizeof(Step))
    f.remainders = <Matrix*>scratch(hss.tree.count * sizeof(Matrix))
    for node in range(hss.tree.count):
        f.ulv.steps[node].basis = hss.nodes[node].basis
    return f


cdef void end_factoring(UlvFactoring* f, Matrix inner) noexcept nogil:
    """The remainder at `top` is V^T N = -V^T A^-1 U."""
    copy(f.remainders[f.ulv.top], inner)
    scale(inner, -1)
    give_back(f.remainders[f.ulv.top].data)


cdef void factor_node(void* context, ptrdiff_t node) noexcept nogil:
    cdef UlvFactoring* f = <UlvFactoring*>context
    cdef const Node* own = &f.hss.nodes[node]
    cdef Step* step = &f.ulv.steps[node]
    cdef int side, left = f.hss.tree.at[node].left, size = own.basis[0].size
    cdef int remaining = 0 if node == f.ulv.top else own.basis[0].rank
    cdef Matrix observed = new_matrix(remaining + own.basis[1].rank, size, f.hss.dtype, SCRATCH)  # [W; V^T]
    cdef Matrix diagonal = own.diagonal
    cdef int64_t stored = 0
    if left:
        diagonal = _merge_children(f, node, rows_from(observed, remaining))
        step.basis[1] = copy_basis(own.basis[1], KEPT)
        stored += entries(own.basis[1].e)
        for side in range(2):
            step.coupling[side] = duplicate(own.coupling[side], KEPT)
            stored += entries(own.coupling[side])
    else:
        copy(transposed(dense_basis(own.basis[1])), rows_from(observed, remaining))
    step.basis[0] = copy_basis(own.basis[0], KEPT)
    if node == f.ulv.top:
        step.solution = _invert(diagonal, own.basis[0], f.rule)
    else:
        step.solution = _decouple(diagonal, own.basis[0], f.rule, row_block(observed, 0, remaining))
    step.response = product(observed, col_block(step.solution, 0, size - remaining), KEPT)
    f.remainders[node] = product(observed, cols_from(step.solution, size - remaining), BORROWED)
    step.offset = fetch_add(&f.rows_placed, size - remaining)
    fetch_add(&f.ulv.entries,
              stored + entries(own.basis[0].e) + entries(step.solution) + entries(step.response))


cdef Matrix _merge_children(UlvFactoring* f, int node, Matrix basis_transposed) noexcept nogil:
    """The node's block D and its V^T, in the unknowns that its children left."""
    cdef const Node* own = &f.hss.nodes[node]
    cdef Matrix* children = f.remainders + f.hss.tree.at[node].left
    cdef Matrix diagonal = new_matrix(own.basis[0].size, own.basis[0].size, f.hss.dtype, SCRATCH)
    cdef Matrix[2] seen     # V^T N
    cdef int child, size, first = children[0].cols
    for child in range(2):
        size = children[child].cols
        seen[child] = rows_from(children[child], size)
        copy(row_block(children[child], 0, size), block(diagonal, child * first, child * first, size, size))
        multiply(1, own.coupling[1 - child], seen[child], 0,
                 block(diagonal, (1 - child) * first, child * first, diagonal.rows - size, size))
    copy(transposed(nested_basis(own.basis[1], transposed(seen[0]), transposed(seen[1]))), basis_transposed)
    give_back(children[0].data)
    give_back(children[1].data)
    return diagonal


cdef Matrix _decouple(Matrix diagonal, Basis basis, PivotRule rule, Matrix skeleton) noexcept nogil:
    """[G N], and W in `skeleton`. With W0^T = [Q0 Q1] [R; 0], G = conj(Q0) R^-T and N = conj(Q1)."""
    cdef int k, count = basis.size - basis.rank
    cdef Matrix solution = new_matrix(basis.size, basis.size, diagonal.dtype, KEPT)
    cdef Matrix decoupled = transposed(col_block(solution, 0, count))
    cdef Matrix r = new_matrix(count, count, diagonal.dtype, SCRATCH)
    gather_rows(diagonal, basis.order, skeleton)
    gather_rows(diagonal, basis.order + basis.rank, decoupled)
    multiply(-1, basis.e, skeleton, 1, decoupled)
    factor_qr(solution, count, r)
    conjugate(solution)
    for k in range(count):
        put(r, k, k, safe_pivot(rule, get(r, k, k), r.dtype))
    solve_triangular(r, UPPER, decoupled)
    return solution


cdef Matrix _invert(Matrix diagonal, Basis basis, PivotRule rule) noexcept nogil:
    """D^-1 [I -U]"""
    cdef Matrix lu = duplicate(diagonal, SCRATCH)
    cdef Matrix solution = new_vectors(lu.rows, lu.rows + basis.rank, lu.dtype, KEPT)
    cdef Pivot* pivots = <Pivot*>scratch(lu.rows * sizeof(Pivot))
    set_identity(solution)
    copy(dense_basis(basis), cols_from(solution, lu.rows))
    scale(cols_from(solution, lu.rows), -1)
    factor_lu(lu, rule, pivots)
    apply_pivots(pivots, lu.rows, solution)
    solve_triangular(lu, UNIT_LOWER, solution)
    solve_triangular(lu, UPPER, solution)
    return solution


# The two sweeps of a solve with ULV factors, in double precision on vectors with contiguous rows.
#
# Between them lies the rest of the matrix, if the factors are those of a block. `ulv_forward` gives
# outgoing = V^T A^-1 b, and `ulv_backward` ends with x = A^-1 (b - U incoming). On side 1, for A^T, each
# sweep is the transpose of the other one's operations.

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
