"""A front as a sum that is never carried out: the matrix's entries plus the children's updates.

The compression needs only its products with vectors and some of its elements.
"""

from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy

from pcstrum._dense.entrywise cimport add_multiple, set_zero
from pcstrum._dense.indexed cimport WHOLE, Places, add_to_rows, count_below, extend_add, gather_rows
from pcstrum._dense.matrix cimport SCRATCH, entries, get, new_matrix, new_vectors, pieces, put, row_block
from pcstrum._fronts.layout cimport path_split, pivot_count, positions_in_parent, update_count, update_indices
from pcstrum._fronts.sparse cimport Entries, Entry, gather_entries, sort_entries
from pcstrum._fronts.update cimport extract_update, multiply_update
from pcstrum._runtime.team cimport parallel_for, release_scratch, scratch, scratch_mark
from pcstrum.hss._clusters cimport split_recursively

cdef enum:
    TASK_ROWS = 512
    SPARSE_COST = 50    # flops in the time that an entry of the product with the sparse part takes


cdef ImplicitFront implicit_front(const Factorization* f, int front) noexcept nogil:
    cdef int k, pivots = pivot_count(&f.tree, front), update_size = update_count(&f.tree, front)
    cdef Entries sparse = gather_entries(f, front)
    cdef ImplicitFront implicit
    implicit.f, implicit.front, implicit.size = f, front, pivots + update_size
    implicit.labels = <int*>scratch(implicit.size * sizeof(int))
    for k in range(pivots):
        implicit.labels[k] = f.tree.pivot_start[front] + k
    memcpy(implicit.labels + pivots, update_indices(&f.tree, front), update_size * sizeof(int))
    for k in range(2):
        implicit.sparse[k] = sort_entries(sparse, k, implicit.size)
    return implicit


cdef Clusters cluster_tree(ImplicitFront* implicit) noexcept nogil:
    return split_recursively(implicit.size, _split, implicit)


cdef int _split(void* context, int start, int size) noexcept nogil:
    """Pivots from update rows, then the ancestors' separators from each other, then along clusters."""
    cdef const ImplicitFront* implicit = <const ImplicitFront*>context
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


cdef struct SparseProduct:
    const Rows* sparse
    int side
    Matrix x
    Matrix y


cdef void multiply_front(void* context, int side, Matrix x, Matrix y) noexcept nogil:
    """y = F x, by the paper's skinny extend-add: each child's update meets only its own rows of x."""
    cdef const ImplicitFront* implicit = <const ImplicitFront*>context
    cdef const Factorization* f = implicit.f
    cdef SparseProduct sparse = SparseProduct(&implicit.sparse[side], side, x, y)
    cdef int child = f.tree.first_child[implicit.front]
    cdef void* mark = scratch_mark()
    cdef Matrix child_x, child_y
    parallel_for(pieces(y.rows, TASK_ROWS), _multiply_sparse, &sparse, <double>SPARSE_COST * entries(y))
    while child >= 0:
        child_x = new_vectors(update_count(&f.tree, child), x.cols, x.dtype, SCRATCH)
        child_y = new_vectors(child_x.rows, x.cols, x.dtype, SCRATCH)
        if child_x.rows:
            gather_rows(x, positions_in_parent(&f.tree, child), child_x)
            multiply_update(&f.fronts[child].update, side, child_x, child_y)
            add_to_rows(child_y, positions_in_parent(&f.tree, child), y)
        release_scratch(mark)
        child = f.tree.next_sibling[child]


cdef void _multiply_sparse(void* context, ptrdiff_t index) noexcept nogil:
    cdef const SparseProduct* s = <const SparseProduct*>context
    cdef int first = index * TASK_ROWS, count = min(TASK_ROWS, s.y.rows - first)
    cdef const Entry* entry
    cdef ptrdiff_t k
    set_zero(row_block(s.y, first, count))
    for k in range(s.sparse.start[first], s.sparse.start[first + count]):
        entry = s.sparse.list + k
        add_multiple(entry.value, row_block(s.x, entry.at[1 - s.side], 1),
                     row_block(s.y, entry.at[s.side], 1))


cdef struct Overlap:    # the indices of a list that a child's update also has
    int count
    int* in_list
    int* in_child


cdef Overlap _overlap(const Factorization* f, int child, const int* indices, int count) noexcept nogil:
    cdef const int* positions = positions_in_parent(&f.tree, child)
    cdef Overlap common = Overlap(0, <int*>scratch(count * sizeof(int)), <int*>scratch(count * sizeof(int)))
    cdef int k, found = 0, size = update_count(&f.tree, child)
    for k in range(count):
        found += count_below(positions + found, size - found, indices[k])
        if found < size and positions[found] == indices[k]:
            common.in_list[common.count], common.in_child[common.count] = k, found
            common.count += 1
    return common


cdef void extract_from_front(void* context, const int* rows, const int* cols, Matrix result) noexcept nogil:
    """result = F[rows, cols] for ascending indices."""
    cdef const ImplicitFront* implicit = <const ImplicitFront*>context
    cdef const Factorization* f = implicit.f
    cdef const Rows* sparse = &implicit.sparse[0]
    cdef int i, j, child = f.tree.first_child[implicit.front]
    cdef void* mark = scratch_mark()
    cdef Overlap down, across
    cdef Matrix part
    cdef ptrdiff_t k
    set_zero(result)
    for i in range(result.rows):
        for k in range(sparse.start[rows[i]], sparse.start[rows[i] + 1]):
            j = count_below(cols, result.cols, sparse.list[k].at[1])
            if j < result.cols and cols[j] == sparse.list[k].at[1]:
                put(result, i, j, get(result, i, j) + sparse.list[k].value)
    while child >= 0:
        down, across = _overlap(f, child, rows, result.rows), _overlap(f, child, cols, result.cols)
        if down.count and across.count:
            part = new_matrix(down.count, across.count, result.dtype, SCRATCH)
            extract_update(&f.fronts[child].update, down.in_child, across.in_child, part)
            extend_add(part, Places(down.in_list, 0), Places(across.in_list, 0), result, WHOLE)
        release_scratch(mark)
        child = f.tree.next_sibling[child]
