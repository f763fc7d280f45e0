"""Fully structured HSS fronts, which are known only through products and selected elements.

The root of the front's HSS tree separates pivots from update indices, so F21 = U2 B21 V1^T and
F12 = U1 B12 V2^T, and the update is F22 - (U2 B21) (V1^T F11^-1 U1) (B12 V2^T).
"""

from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy

from pcstrum._dense.entrywise cimport add_multiple, set_zero
from pcstrum._dense.indexed cimport WHOLE, Places, add_to_rows, count_below, extend_add, gather_rows
from pcstrum._dense.matrix cimport (
    BORROWED,
    KEPT,
    SCRATCH,
    entries,
    get,
    new_matrix,
    new_vectors,
    pieces,
    put,
    row_block,
    transposed,
)
from pcstrum._dense.product cimport multiply
from pcstrum._fronts.layout cimport path_split, pivot_count, positions_in_parent, update_count, update_indices
from pcstrum._fronts.sparse cimport Entries, Entry, Rows, gather_entries, sort_entries
from pcstrum._fronts.update cimport (
    PIVOT_NODE,
    UPDATE_NODE,
    Structured,
    extract_update,
    multiply_update,
    new_update,
)
from pcstrum._runtime.team cimport borrow, keep, parallel_for, release_scratch, scratch, scratch_mark
from pcstrum.hss._clusters cimport split_recursively
from pcstrum.hss._compress cimport Sampling, Source, compress
from pcstrum.hss._generators cimport Hss, coupling_into, free_hss
from pcstrum.hss._product cimport expand_basis
from pcstrum.hss._solve cimport ulv_backward, ulv_forward
from pcstrum.hss._ulv cimport Ulv, factor_ulv

cdef enum:
    TASK_ROWS = 512


cdef struct Factors:
    Ulv ulv
    Matrix[2] border    # U2 B21 and V2 B12^T


cdef struct Implicit:   # the front as a sum that is never carried out
    const Factorization* f
    int front
    int size
    int* labels         # the place of each row in the whole elimination
    Rows[2] sparse


cdef void factor_randomized(const Factorization* f, int front) noexcept nogil:
    cdef Implicit implicit = _describe(f, front)
    cdef Sampling sampling = f.sampling
    cdef int side, rest = update_count(&f.tree, front), child = f.tree.first_child[front]
    while child >= 0:   # ranks seldom fall towards the root
        sampling.samples = max(sampling.samples, f.records[child].rank)
        child = f.tree.next_sibling[child]
    cdef Hss hss = compress(Source(&implicit, _multiply, _extract, implicit.labels, f.kind),
                            split_recursively(implicit.size, _split, &implicit), sampling)
    cdef int top = PIVOT_NODE if rest else 0
    cdef Factors* factors = <Factors*>keep(sizeof(Factors))
    cdef Matrix schur = new_matrix(hss.nodes[top].basis[1].rank, hss.nodes[top].basis[0].rank, f.kind,
                                   SCRATCH)
    factors.ulv = factor_ulv(&hss, top, schur)
    for side in range(2):
        factors.border[side] = new_vectors(rest, hss.nodes[top].basis[1 - side].rank, f.kind, KEPT)
        if rest:
            expand_basis(&hss, UPDATE_NODE, side, coupling_into(hss.nodes[0].coupling, 1, side),
                         factors.border[side])
    f.fronts[front].compressed = factors
    f.fronts[front].update = new_update(rest, rest, f.kind, False)
    f.records[front].rank = hss.max_rank
    f.records[front].entries = factors.ulv.entries + entries(factors.border[0]) + entries(factors.border[1])
    if not rest:
        free_hss(&hss)
        return
    cdef Structured* update = <Structured*>borrow(sizeof(Structured))
    update.hss = hss
    update.factors[0] = new_vectors(rest, schur.cols, f.kind, BORROWED)
    update.factors[1] = factors.border[1]
    multiply(1, factors.border[0], schur, 0, update.factors[0])
    f.fronts[front].update.structured = update


cdef void forward_randomized(const void* factors, int side, Matrix x, Matrix rest) noexcept nogil:
    cdef const Factors* own = <const Factors*>factors
    cdef Matrix outgoing = new_vectors(own.border[side].cols, x.cols, x.kind, SCRATCH)
    ulv_forward(&own.ulv, side, x, outgoing)
    multiply(-1, own.border[side], outgoing, 1, rest)


cdef void backward_randomized(const void* factors, int side, Matrix x, Matrix rest) noexcept nogil:
    cdef const Factors* own = <const Factors*>factors
    cdef Matrix incoming = new_vectors(own.border[1 - side].cols, x.cols, x.kind, SCRATCH)
    multiply(1, transposed(own.border[1 - side]), rest, 0, incoming)
    ulv_backward(&own.ulv, side, x, incoming)


cdef Implicit _describe(const Factorization* f, int front) noexcept nogil:
    cdef int k, pivots = pivot_count(&f.tree, front), rest = update_count(&f.tree, front)
    cdef Entries sparse = gather_entries(f, front)
    cdef Implicit implicit
    implicit.f, implicit.front, implicit.size = f, front, pivots + rest
    implicit.labels = <int*>scratch(implicit.size * sizeof(int))
    for k in range(pivots):
        implicit.labels[k] = f.tree.pivot_start[front] + k
    memcpy(implicit.labels + pivots, update_indices(&f.tree, front), rest * sizeof(int))
    for k in range(2):
        implicit.sparse[k] = sort_entries(sparse, k, implicit.size)
    return implicit


cdef int _split(void* context, int start, int size) noexcept nogil:
    """Pivots from update indices, then the ancestors' separators from each other, then along clusters."""
    cdef const Implicit* implicit = <const Implicit*>context
    cdef const Factorization* f = implicit.f
    cdef const int* labels = implicit.labels + start
    cdef int k, pivots = pivot_count(&f.tree, implicit.front)
    if start == 0 and size > pivots:
        return pivots
    if size <= f.leaf_size:
        return 0
    cdef int owner = count_below(f.tree.pivot_start, f.tree.fronts, labels[size // 2] + 1) - 1
    cdef int before = count_below(labels, size, f.tree.pivot_start[owner])
    cdef int after = size - count_below(labels, size, f.tree.pivot_start[owner + 1])
    if before or after:
        return before if before >= after else size - after
    cdef unsigned int* paths = <unsigned int*>scratch(size * sizeof(int))
    for k in range(size):
        paths[k] = f.tree.cluster_path[labels[k]]
    return path_split(paths, size)


cdef struct Sampled:
    const Rows* sparse
    int side
    Matrix x
    Matrix y


cdef void _multiply(void* context, int side, Matrix x, Matrix y) noexcept nogil:
    """The skinny extend-add: each child's update meets only its own rows of x."""
    cdef const Implicit* implicit = <const Implicit*>context
    cdef const Factorization* f = implicit.f
    cdef Sampled sampled = Sampled(&implicit.sparse[side], side, x, y)
    cdef int child = f.tree.first_child[implicit.front]
    cdef void* mark = scratch_mark()
    cdef Matrix child_x, child_y
    parallel_for(pieces(y.rows, TASK_ROWS), _multiply_sparse, &sampled, 50.0 * entries(y))
    while child >= 0:
        child_x = new_vectors(update_count(&f.tree, child), x.cols, x.kind, SCRATCH)
        child_y = new_vectors(child_x.rows, x.cols, x.kind, SCRATCH)
        if child_x.rows:
            gather_rows(x, positions_in_parent(&f.tree, child), child_x)
            multiply_update(&f.fronts[child].update, side, child_x, child_y)
            add_to_rows(child_y, positions_in_parent(&f.tree, child), y)
        release_scratch(mark)
        child = f.tree.next_sibling[child]


cdef void _multiply_sparse(void* context, ptrdiff_t index) noexcept nogil:
    cdef const Sampled* s = <const Sampled*>context
    cdef int first = index * TASK_ROWS, count = min(TASK_ROWS, s.y.rows - first)
    cdef const Entry* entry
    cdef ptrdiff_t k
    set_zero(row_block(s.y, first, count))
    for k in range(s.sparse.start[first], s.sparse.start[first + count]):
        entry = s.sparse.list + k
        add_multiple(entry.value, row_block(s.x, entry.at[1 - s.side], 1),
                     row_block(s.y, entry.at[s.side], 1))


cdef struct Shared:     # the indices of a list that a child's update also has
    int count
    int* in_list
    int* in_child


cdef Shared _shared_with(const Factorization* f, int child, const int* indices, int count) noexcept nogil:
    cdef const int* positions = positions_in_parent(&f.tree, child)
    cdef Shared shared = Shared(0, <int*>scratch(count * sizeof(int)), <int*>scratch(count * sizeof(int)))
    cdef int k, found = 0, size = update_count(&f.tree, child)
    for k in range(count):
        found += count_below(positions + found, size - found, indices[k])
        if found < size and positions[found] == indices[k]:
            shared.in_list[shared.count], shared.in_child[shared.count] = k, found
            shared.count += 1
    return shared


cdef void _extract(void* context, const int* rows, const int* cols, Matrix result) noexcept nogil:
    cdef const Implicit* implicit = <const Implicit*>context
    cdef const Factorization* f = implicit.f
    cdef const Rows* sparse = &implicit.sparse[0]
    cdef int i, j, child = f.tree.first_child[implicit.front]
    cdef void* mark = scratch_mark()
    cdef Shared down, across
    cdef Matrix part
    cdef ptrdiff_t k
    set_zero(result)
    for i in range(result.rows):
        for k in range(sparse.start[rows[i]], sparse.start[rows[i] + 1]):
            j = count_below(cols, result.cols, sparse.list[k].at[1])
            if j < result.cols and cols[j] == sparse.list[k].at[1]:
                put(result, i, j, get(result, i, j) + sparse.list[k].value)
    while child >= 0:
        down, across = _shared_with(f, child, rows, result.rows), _shared_with(f, child, cols, result.cols)
        if down.count and across.count:
            part = new_matrix(down.count, across.count, result.kind, SCRATCH)
            extract_update(&f.fronts[child].update, down.in_child, across.in_child, part)
            extend_add(part, Places(down.in_list, 0), Places(across.in_list, 0), result, WHOLE)
        release_scratch(mark)
        child = f.tree.next_sibling[child]
