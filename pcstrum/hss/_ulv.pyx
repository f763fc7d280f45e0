"""The ULV-like factorization of the diagonal block of an HSS matrix at the node `top`.

At a node with the block D and the basis U = P [I; E], the rows W0 = [-E I] P^T D couple to nothing
outside. An LQ factorization of W0 gives all x with W0 x = b0 as G b0 + N y. The skeleton rows
W = [I 0] P^T D remain, as equations W N for y with the basis N^T V, and merge with the sibling's.

At `top` every row is eliminated: G is the inverse, and N = -G U takes coefficients y of U, which stand
for the rest of the matrix.
"""

from libc.string cimport memset

from pcstrum._dense.entrywise cimport conjugate, copy, duplicate, scale, set_identity
from pcstrum._dense.indexed cimport gather_rows
from pcstrum._dense.lu cimport factor_lu
from pcstrum._dense.matrix cimport (BORROWED, KEPT, SCRATCH, block, col_block, cols_from, entries, get,
                                    new_matrix, new_vectors, put, row_block, rows_from, transposed)
from pcstrum._dense.orthogonal cimport factor_qr
from pcstrum._dense.pivots cimport Pivot, apply_pivots, safe_pivot
from pcstrum._dense.product cimport multiply, product
from pcstrum._dense.triangular cimport UNIT_LOWER, UPPER, solve_triangular
from pcstrum._runtime.platform cimport fetch_add
from pcstrum._runtime.team cimport give_back, keep, release_scratch, scratch, scratch_mark
from pcstrum.hss._basis cimport copy_basis, dense_basis, nested_basis
from pcstrum.hss._clusters cimport FACTOR_NODE_COST, UP, sweep
from pcstrum.hss._generators cimport Node


cdef Ulv factor_ulv(const Hss* hss, int top, Matrix inner) noexcept nogil:
    """Factor the block A. OUT inner = V^T A^-1 U, for the bases of `top`."""
    cdef void* mark = scratch_mark()
    cdef UlvFactoring f = begin_factoring(hss, top)
    sweep(hss.tree, top, UP, factor_node, &f, FACTOR_NODE_COST)
    end_factoring(&f, inner)
    release_scratch(mark)
    return f.ulv


cdef UlvFactoring begin_factoring(const Hss* hss, int top) noexcept nogil:
    cdef UlvFactoring f
    cdef int node
    f.hss, f.rows_placed = hss, 0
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
        step.solution = _invert(diagonal, own.basis[0])
    else:
        step.solution = _decouple(diagonal, own.basis[0], row_block(observed, 0, remaining))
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


cdef Matrix _decouple(Matrix diagonal, Basis basis, Matrix skeleton) noexcept nogil:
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
        put(r, k, k, safe_pivot(get(r, k, k), r.dtype))
    solve_triangular(r, UPPER, decoupled)
    return solution


cdef Matrix _invert(Matrix diagonal, Basis basis) noexcept nogil:
    """D^-1 [I -U]"""
    cdef Matrix lu = duplicate(diagonal, SCRATCH)
    cdef Matrix solution = new_vectors(lu.rows, lu.rows + basis.rank, lu.dtype, KEPT)
    cdef Pivot* pivots = <Pivot*>scratch(lu.rows * sizeof(Pivot))
    set_identity(solution)
    copy(dense_basis(basis), cols_from(solution, lu.rows))
    scale(cols_from(solution, lu.rows), -1)
    factor_lu(lu, pivots)
    apply_pivots(pivots, lu.rows, solution)
    solve_triangular(lu, UNIT_LOWER, solution)
    solve_triangular(lu, UPPER, solution)
    return solution
