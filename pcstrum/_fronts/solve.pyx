"""One front's part in the forward and in the backward sweep.

Going up, a front hands its parent a vector as it handed it an update, so no two tasks write to one place.
For a Hermitian matrix the backward sweep works on the conjugate, where it is the symmetric one.

In a shared front the vectors going up are sums, of which each rank has its terms. Coming down, all have them.
"""

from libc.string cimport memcpy, memset

from pcstrum._dense.entrywise cimport conjugate
from pcstrum._dense.indexed cimport add_to_rows, gather_rows, scatter_rows
from pcstrum._dense.matrix cimport (
    BORROWED,
    GENERAL,
    HERMITIAN,
    SCRATCH,
    address,
    col_step,
    entries,
    is_complex,
    item_size,
    new_vectors,
    pieces,
    row_block,
    row_step,
    rows_from,
    transposed,
    view,
)
from pcstrum._fronts.chain_solve cimport backward_chain, forward_chain
from pcstrum._fronts.elimination cimport Elimination, delayed_count, eliminate_backward, eliminate_forward
from pcstrum._fronts.layout cimport (
    DENSE,
    RANDOMIZED,
    Lines,
    is_due,
    is_held,
    pivot_count,
    positions_in_parent,
    update_count,
    update_indices,
)
from pcstrum._fronts.randomized cimport backward_randomized, forward_randomized
from pcstrum._fronts.scaled_solve cimport backward_scaled, forward_scaled
from pcstrum._runtime.platform cimport prefetch
from pcstrum._runtime.team cimport give_back, parallel_for

cdef enum:
    TASK_ROWS = 4096
    LINE_ROWS = 8       # of a column, in a line of the cache


cdef void forward_front(void* solve, ptrdiff_t front) noexcept nogil:
    cdef Solve* s = <Solve*>solve
    cdef const Factorization* f = s.f
    if not is_due(f, front):
        return
    cdef int first = f.tree.pivot_start[front], pivots = pivot_count(&f.tree, front)
    cdef int side = s.side if f.symmetry == GENERAL else 0, child = f.tree.first_child[front]
    cdef Matrix whole = new_vectors(pivots + update_count(&f.tree, front), s.x.cols, s.x.kind, BORROWED)
    cdef Matrix x = row_block(whole, 0, pivots), rest = rows_from(whole, pivots)
    cdef const void* compressed = f.fronts[front].compressed
    cdef const int* slots = f.fronts[front].slots
    cdef Matrix kept, zeros = rest if f.group.rank == 0 else whole
    memcpy(x.data, address(s.x, first, 0), entries(x) * item_size(x.kind))
    memset(zeros.data, 0, entries(zeros) * item_size(zeros.kind))
    while child >= 0:
        if is_held(f, child):
            add_to_rows(_carried(s, child), positions_in_parent(&f.tree, child), whole)
            give_back(s.carried[child])
        child = f.tree.next_sibling[child]
    if f.forms[front] == RANDOMIZED:
        forward_randomized(compressed, &f.group, side, x, rest)
    else:
        if slots:   # the delayed pivots wait where the children left them
            memcpy(address(s.x, first, 0), x.data, entries(x) * item_size(x.kind))
            x = _gathered_block(s, front)
        kept = forward_scaled(compressed, &f.group, side, x) if compressed else x
        if f.group.size > 1:
            forward_chain(f, f.fronts[front].chain, side, kept, rest)
        else:
            eliminate_forward(&f.fronts[front].elimination, side, kept, rest)
    if f.symmetry == HERMITIAN:
        conjugate(row_block(x, 0, x.rows - delayed_count(&f.fronts[front].elimination)))
    if slots:
        scatter_rows(x, slots, s.x)
    else:
        memcpy(address(s.x, first, 0), x.data, entries(x) * item_size(x.kind))
    if not rest.rows:
        give_back(whole.data)
    s.carried[front] = whole.data if rest.rows else NULL


cdef Matrix _gathered_block(const Solve* s, int front) noexcept nogil:
    """The rows for the pivot block of a front that took over delayed pivots, as scratch."""
    cdef const Elimination* elimination = &s.f.fronts[front].elimination
    cdef Matrix x = new_vectors(elimination.border[0].cols + delayed_count(elimination), s.x.cols, s.x.kind,
                                SCRATCH)
    gather_rows(s.x, s.f.fronts[front].slots, x)
    return x


cdef inline Matrix _carried(const Solve* s, int front) noexcept nogil:
    cdef int pivots = pivot_count(&s.f.tree, front)
    return rows_from(transposed(view(s.carried[front], s.x.cols, pivots + update_count(&s.f.tree, front),
                                     s.x.kind)),
                     pivots)


cdef void backward_front(void* solve, ptrdiff_t front) noexcept nogil:
    cdef Solve* s = <Solve*>solve
    cdef const Factorization* f = s.f
    if not is_due(f, front):
        return
    cdef int first = f.tree.pivot_start[front], side = s.side if f.symmetry == GENERAL else 0
    cdef Matrix x = row_block(s.x, first, pivot_count(&f.tree, front))
    cdef Matrix rest = new_vectors(update_count(&f.tree, front), x.cols, x.kind, SCRATCH)
    cdef const Elimination* elimination = &f.fronts[front].elimination
    cdef const void* compressed = f.fronts[front].compressed
    if front:
        _fetch_early(f, front - 1)
    gather_rows(s.x, update_indices(&f.tree, front), rest)
    if f.forms[front] == RANDOMIZED:
        backward_randomized(compressed, &f.group, side, x, rest)
        return
    if f.group.size > 1:
        backward_chain(f, f.fronts[front].chain, side, row_block(x, 0, f.fronts[front].chain.size), rest)
    elif f.fronts[front].slots:
        x = _gathered_block(s, front)
        eliminate_backward(elimination, side, x, rest)
        scatter_rows(x, f.fronts[front].slots, s.x)
    else:
        eliminate_backward(elimination, side, x, rest)
    if compressed:
        backward_scaled(compressed, &f.group, side, x)


cdef inline void _fetch_early(const Factorization* f, int front) noexcept nogil:
    """The backward sweep takes the fronts against the order of memory, which the processor cannot foresee."""
    cdef ptrdiff_t line
    prefetch(f.fronts + front - 2)
    for line in range(min(update_count(&f.tree, front) // 16 + 1, 8)):
        prefetch(update_indices(&f.tree, front) + 16 * line)
    if f.forms[front] == DENSE:
        for line in range(16):
            prefetch(f.fronts[front].elimination.border[1].data + 64 * line)
        for line in range(4):
            prefetch(f.fronts[front].elimination.triangle[1].data + 64 * line)


cdef void take_given(Solve* s) noexcept nogil:
    s.x = new_vectors(s.given.rows, s.given.cols, s.given.kind, BORROWED)
    parallel_for(pieces(s.x.rows, TASK_ROWS), _take_piece, s, 50.0 * entries(s.x))


cdef void give_result(Solve* s) noexcept nogil:
    parallel_for(pieces(s.x.rows, TASK_ROWS), _give_piece, s, 50.0 * entries(s.x))


cdef void _take_piece(void* solve, ptrdiff_t index) noexcept nogil:
    cdef Solve* s = <Solve*>solve
    _exchange(&s.f.lines[s.side], index, s.x, s.given, False, s.f.symmetry == HERMITIAN and s.side)


cdef void _give_piece(void* solve, ptrdiff_t index) noexcept nogil:
    cdef Solve* s = <Solve*>solve
    _exchange(&s.f.lines[1 - s.side], index, s.x, s.result, True, s.f.symmetry == HERMITIAN and not s.side)


cdef inline void _exchange(const Lines* lines, ptrdiff_t piece, Matrix own, Matrix callers, bint outward,
                           bint conjugated) noexcept nogil:
    """Permute and scale some of the caller's rows on their way in or out."""
    cdef ptrdiff_t count, first = piece * TASK_ROWS, end = min(first + TASK_ROWS, own.rows)
    while first < end:
        count = min(LINE_ROWS, end - first)
        if is_complex(own.kind):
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
        outer = <double*>own.data + lines.place[min(first + i + 2 * LINE_ROWS, own.rows - 1)] * width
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
