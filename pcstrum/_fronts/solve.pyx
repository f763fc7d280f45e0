"""The steps of a solve: the vectors' way in, each front's part in the two sweeps, and their way out.

Going up, a front hands its parent a vector as it handed it an update, so no two tasks write to one place.
"""

from libc.string cimport memcpy, memset

from pcstrum._dense.entrywise cimport conjugate
from pcstrum._dense.indexed cimport add_to_rows, gather_rows
from pcstrum._dense.matrix cimport (BORROWED, GENERAL, HERMITIAN, SCRATCH, col_step, entries, is_complex,
                                    item_size, new_vectors, pieces, row_block, row_step, rows_from,
                                    transposed, view)
from pcstrum._fronts.interface cimport FrontKind, Vectors
from pcstrum._fronts.layout cimport Lines, pivot_count, positions_in_parent, update_count, update_indices
from pcstrum._runtime.platform cimport prefetch
from pcstrum._runtime.team cimport give_back, parallel_for

cdef enum:
    TASK_ROWS = 4096
    LINE_ROWS = 8       # of a column, in a line of the cache
    PERMUTE_COST = 50   # flops in the time that moving an entry to a random place takes


cdef void take_given(void* solve, ptrdiff_t _) noexcept nogil:
    cdef TreeSolve* s = <TreeSolve*>solve
    s.x = new_vectors(s.given.rows + s.spare_rows, s.given.cols, s.given.dtype, BORROWED)
    parallel_for(pieces(s.given.rows, TASK_ROWS), _take_piece, s, <double>PERMUTE_COST * entries(s.x))


cdef void forward_front(void* solve, ptrdiff_t front) noexcept nogil:
    cdef TreeSolve* s = <TreeSolve*>solve
    cdef const Factorization* f = s.f
    cdef int pivots = pivot_count(&f.tree, front), child = f.tree.first_child[front]
    if not (<FrontKind>f.kinds[front]).is_shared and _is_unloaded(s, front):
        s.carried[front] = NULL
        return
    cdef Matrix both = new_vectors(pivots + update_count(&f.tree, front), s.x.cols, s.x.dtype, BORROWED)
    cdef Vectors x = _vectors(s, front, rows_from(both, pivots))
    cdef size_t pivot_bytes = entries(x.pivot) * item_size(both.dtype)
    # [x1; x2] = [b1; 0] + the extend-add of the children's x2
    memcpy(both.data, x.pivot.data, pivot_bytes)
    memset(x.update.data, 0, entries(x.update) * item_size(both.dtype))
    while child >= 0:
        if s.carried[child]:
            add_to_rows(_carried(s, child), positions_in_parent(&f.tree, child), both)
            give_back(s.carried[child])
        child = f.tree.next_sibling[child]
    memcpy(x.pivot.data, both.data, pivot_bytes)
    (<FrontKind>f.kinds[front]).forward(f, front, &x)
    if not x.update.rows:
        give_back(both.data)
    s.carried[front] = both.data if x.update.rows else NULL


cdef inline bint _is_unloaded(const TreeSolve* s, int front) noexcept nogil:
    """In its whole subtree, as most are under a load on a point or a surface."""
    cdef int child = s.f.tree.first_child[front]
    cdef Matrix own = row_block(s.x, s.f.tree.pivot_start[front], pivot_count(&s.f.tree, front))
    cdef ptrdiff_t k
    while child >= 0:
        if s.carried[child]:
            return False
        child = s.f.tree.next_sibling[child]
    for k in range(entries(own) * (1 + is_complex(own.dtype))):
        if (<double*>own.data)[k] != 0:
            return False
    return True


cdef void conjugate_between_sweeps(void* solve, ptrdiff_t _) noexcept nogil:
    """L^H x = y is L^T conj(x) = conj(y), so Hermitian factors share the backward sweep of symmetric ones."""
    conjugate((<TreeSolve*>solve).x)


cdef void backward_front(void* solve, ptrdiff_t front) noexcept nogil:
    cdef TreeSolve* s = <TreeSolve*>solve
    cdef const Factorization* f = s.f
    cdef Vectors x = _vectors(s, front,
                              new_vectors(update_count(&f.tree, front), s.x.cols, s.x.dtype, SCRATCH))
    cdef ptrdiff_t line
    if front >= 3:      # the sweep runs against the order of memory, which the processor cannot foresee
        prefetch(f.fronts + front - 3)
        for line in range(min(update_count(&f.tree, front - 1) // 16 + 1, 8)):
            prefetch(update_indices(&f.tree, front - 1) + 16 * line)
    gather_rows(s.x, update_indices(&f.tree, front), x.update)
    (<FrontKind>f.kinds[front]).backward(f, front, &x)


cdef void give_result(void* solve, ptrdiff_t _) noexcept nogil:
    cdef TreeSolve* s = <TreeSolve*>solve
    parallel_for(pieces(s.given.rows, TASK_ROWS), _give_piece, s, <double>PERMUTE_COST * entries(s.x))


cdef inline Vectors _vectors(const TreeSolve* s, int front, Matrix update) noexcept nogil:
    cdef Matrix pivot = row_block(s.x, s.f.tree.pivot_start[front], pivot_count(&s.f.tree, front))
    return Vectors(s.side if s.f.symmetry == GENERAL else 0, pivot, update, s.x)


cdef inline Matrix _carried(const TreeSolve* s, int front) noexcept nogil:
    cdef int pivots = pivot_count(&s.f.tree, front), rows = pivots + update_count(&s.f.tree, front)
    return rows_from(transposed(view(s.carried[front], s.x.cols, rows, s.x.dtype)), pivots)


cdef void _take_piece(void* solve, ptrdiff_t index) noexcept nogil:
    cdef TreeSolve* s = <TreeSolve*>solve
    _exchange(&s.f.lines[s.side], index, s.x, s.given, False, s.f.symmetry == HERMITIAN and s.side)


cdef void _give_piece(void* solve, ptrdiff_t index) noexcept nogil:
    cdef TreeSolve* s = <TreeSolve*>solve
    _exchange(&s.f.lines[1 - s.side], index, s.x, s.result, True, s.f.symmetry == HERMITIAN and not s.side)


cdef inline void _exchange(const Lines* lines, ptrdiff_t piece, Matrix own, Matrix callers, bint outward,
                           bint conjugated) noexcept nogil:
    """Permute and scale some of the caller's rows on their way in or out."""
    cdef ptrdiff_t count, first = piece * TASK_ROWS, end = min(first + TASK_ROWS, callers.rows)
    while first < end:
        count = min(LINE_ROWS, end - first)
        if is_complex(own.dtype):
            _exchange_rows(lines, first, count, own, callers, outward, 2, -1 if conjugated else 1)
        else:
            _exchange_rows(lines, first, count, own, callers, outward, 1, 1)
        first += count


cdef inline void _exchange_rows(const Lines* lines, ptrdiff_t first, ptrdiff_t count, Matrix own,
                                Matrix callers, bint outward, int parts, double sign) noexcept nogil:
    """Column by column: the caller's may all compete for one set of the cache. `sign` is that of i."""
    cdef ptrdiff_t i, j, part, width = parts * own.cols, down = parts * row_step(callers)
    cdef double* inner[LINE_ROWS]
    cdef double* outer
    cdef double weight
    for i in range(count):
        inner[i] = <double*>own.data + lines.place[first + i] * width
        outer = <double*>own.data + lines.place[min(first + i + 2 * LINE_ROWS, callers.rows - 1)] * width
        for j in range(pieces(width, 8)):
            prefetch(outer + 8 * j)
    for j in range(own.cols):
        outer = <double*>callers.data + first * down + j * parts * col_step(callers)
        prefetch(outer + 4 * LINE_ROWS * down)
        for i in range(count):
            for part in range(parts):
                weight = lines.scale[first + i] * (sign if part else 1)
                if outward:
                    outer[i * down + part] = weight * inner[i][j * parts + part]
                else:
                    inner[i][j * parts + part] = weight * outer[i * down + part]
