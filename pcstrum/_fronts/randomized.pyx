"""Fully structured HSS fronts, which are known only through products and selected elements.

The root of the front's HSS tree separates pivots from update indices, so F21 = U2 B21 V1^T and
F12 = U1 B12 V2^T, and the update is F22 - (U2 B21) (V1^T F11^-1 U1) (B12 V2^T).

Ranks that share a front divide the columns of each product, the nodes of the HSS tree and the rows of the
borders among them. Each has all of the update.
"""

from libc.math cimport sqrt
from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy

from pcstrum._dense.entrywise cimport add_multiple, column_norms, copy, duplicate, set_zero
from pcstrum._dense.group cimport add_up, broadcast, first_owned, owned_count, owner_of
from pcstrum._dense.indexed cimport WHOLE, Places, add_to_rows, count_below, extend_add, gather_rows
from pcstrum._dense.matrix cimport (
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
from pcstrum._fronts.handover cimport replicate_updates
from pcstrum._fronts.layout cimport path_split, pivot_count, positions_in_parent, update_count, update_indices
from pcstrum._fronts.sparse cimport Entries, Entry, Rows, gather_entries, sort_entries
from pcstrum._fronts.update cimport (
    PIVOT_NODE,
    UPDATE_NODE,
    Update,
    extract_update,
    multiply_update,
    new_structured,
    new_update,
)
from pcstrum._runtime.team cimport keep, parallel_for, release_scratch, scratch, scratch_mark
from pcstrum.hss._clusters cimport Clusters, Owners, split_recursively
from pcstrum.hss._compress cimport Sampling, Source, compress
from pcstrum.hss._generators cimport Hss, coupling_into, free_hss
from pcstrum.hss._product cimport expand_basis
from pcstrum.hss._solve cimport ulv_backward, ulv_forward
from pcstrum.hss._ulv cimport factor_ulv

cdef enum:
    TASK_ROWS = 512


cdef struct Implicit:   # the front as a sum that is never carried out
    const Factorization* f
    int front
    int size
    int* labels         # the place of each row in the whole elimination
    Rows[2] sparse


cdef void factor_randomized(const Factorization* f, int front) noexcept nogil:
    cdef bint shared = f.group.size > 1
    if shared:
        replicate_updates(f, front)
    cdef Implicit implicit = _describe(f, front)
    cdef Sampling sampling = f.sampling
    cdef int rest = update_count(&f.tree, front), child = f.tree.first_child[front]
    while child >= 0:   # ranks seldom fall towards the root
        sampling.samples = max(sampling.samples, f.records[child].rank)
        child = f.tree.next_sibling[child]
    cdef Clusters tree = split_recursively(implicit.size, _split, &implicit)
    cdef Owners owners = Owners(&f.group, NULL)
    cdef Source source = Source(&implicit, _multiply, _extract, implicit.labels, f.kind)
    if shared:
        owners.of = _deal_nodes(&f.group, tree, rest)
        source.labels = NULL    # they count a rank's own unknowns, and so differ between ranks
    cdef Hss hss = compress(source, tree, sampling, owners, implicit.size - rest)
    cdef int top = PIVOT_NODE if rest else 0
    cdef Factors* factors = <Factors*>keep(sizeof(Factors))
    cdef Matrix schur = new_matrix(hss.nodes[top].basis[1].rank, hss.nodes[top].basis[0].rank, f.kind,
                                   SCRATCH)
    factors.ulv = factor_ulv(&hss, owners, top, schur)
    cdef Matrix[2] borders
    cdef int side
    for side in range(2):
        borders[side] = new_vectors(rest, hss.nodes[top].basis[1 - side].rank, f.kind,
                                    SCRATCH if shared else KEPT)
        if rest:
            _expand_border(&hss, owners, side, borders[side])
        factors.border[side] = borders[side]
        if shared:
            factors.border[side] = duplicate(_own_rows(&f.group, borders[side]), KEPT)
    f.fronts[front].compressed, factors.growth = factors, 0
    f.records[front].rank = hss.max_rank
    f.records[front].entries = factors.ulv.entries + entries(factors.border[0]) + entries(factors.border[1])
    cdef Update* update = &f.fronts[front].update
    if not rest:
        free_hss(&hss)
        update[0] = new_update(0, 0, f.kind, False)
        return
    update[0] = new_structured(hss, rest, schur.cols, NULL if shared else &borders[1])
    multiply(1, borders[0], schur, 0, update.structured.factors[0])
    factors.growth = _largest_row_norm(update.structured.factors[0])
    if shared:
        copy(borders[1], update.structured.factors[1])


cdef double _largest_row_norm(Matrix a) noexcept nogil:
    cdef double* squares = <double*>scratch(a.rows * sizeof(double))
    cdef double largest = 0
    cdef int i
    column_norms(transposed(a), squares)
    for i in range(a.rows):
        largest = max(largest, squares[i])
    return sqrt(largest)


cdef const int* _deal_nodes(const Group* group, Clusters tree, int rest) noexcept nogil:
    """Pivots and update indices are each dealt out in runs, and a node follows the index at its middle."""
    cdef int* owner = <int*>keep(tree.count * sizeof(int))
    cdef int node, middle, pivots = tree.at[0].size - rest
    for node in range(tree.count):
        middle = tree.at[node].start + tree.at[node].size // 2
        owner[node] = owner_of(group, middle, pivots) if middle < pivots else \
            owner_of(group, middle - pivots, rest)
    return owner


cdef void _expand_border(const Hss* hss, Owners owners, int side, Matrix border) noexcept nogil:
    cdef const Group* group = owners.group
    cdef int rank = hss.nodes[UPDATE_NODE].basis[side].rank, source = owners.of[0] if owners.of else 0
    cdef Matrix coupling = new_vectors(rank, border.cols, hss.kind, SCRATCH)
    if group.rank == source:
        copy(coupling_into(hss.nodes[0].coupling, 1, side), coupling)
    broadcast(group, source, coupling)
    if group.size > 1:
        set_zero(border)
    if owned_count(group, border.cols):
        expand_basis(hss, UPDATE_NODE, side, _own_columns(group, coupling), _own_columns(group, border))
    add_up(group, border)


cdef inline Matrix _own_rows(const Group* group, Matrix a) noexcept nogil:
    return row_block(a, first_owned(group, group.rank, a.rows), owned_count(group, a.rows))


cdef inline Matrix _own_columns(const Group* group, Matrix a) noexcept nogil:
    return transposed(_own_rows(group, transposed(a)))


cdef void forward_randomized(const void* factors, const Group* group, int side, Matrix x,
                             Matrix rest) noexcept nogil:
    """`x` and `rest` are this rank's terms of a sum."""
    cdef const Factors* own = <const Factors*>factors
    cdef Matrix outgoing = new_vectors(own.border[side].cols, x.cols, x.kind, SCRATCH)
    add_up(group, x)
    ulv_forward(&own.ulv, side, x, outgoing)
    multiply(-1, own.border[side], outgoing, 1, _own_rows(group, rest))


cdef void backward_randomized(const void* factors, const Group* group, int side, Matrix x,
                              Matrix rest) noexcept nogil:
    cdef const Factors* own = <const Factors*>factors
    cdef Matrix incoming = new_vectors(own.border[1 - side].cols, x.cols, x.kind, SCRATCH)
    multiply(1, transposed(own.border[1 - side]), _own_rows(group, rest), 0, incoming)
    add_up(group, incoming)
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
    cdef const Implicit* implicit = <const Implicit*>context
    cdef const Group* group = &implicit.f.group
    if group.size > 1:
        set_zero(y)
    if owned_count(group, x.cols):
        _multiply_columns(implicit, side, _own_columns(group, x), _own_columns(group, y))
    add_up(group, y)


cdef void _multiply_columns(const Implicit* implicit, int side, Matrix x, Matrix y) noexcept nogil:
    """The skinny extend-add: each child's update meets only its own rows of x."""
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
