"""The exact elimination in a front that several ranks share.

Its pivots are cut into a chain of links, and its update into block columns; both are dealt to the ranks.
A link is eliminated as a front would be, with the later links as part of its borders. Its owner then
broadcasts those, and every rank updates what it holds. Pivots are sought within a link.
"""

from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.group cimport EVERYONE, deliver, post, post_bytes
from pcstrum._dense.ldl cimport mirrored_factor
from pcstrum._dense.matrix cimport (
    GENERAL,
    SCRATCH,
    block,
    col_block,
    new_matrix,
    pieces,
    row_block,
    rows_from,
    transposed,
)
from pcstrum._dense.pivots cimport Pivot
from pcstrum._dense.product cimport multiply, multiply_lower
from pcstrum._fronts.dense cimport assemble_panels, new_panels, record_elimination, set_to_children
from pcstrum._fronts.delays cimport pivoting_in
from pcstrum._fronts.elimination cimport Elimination, eliminate
from pcstrum._fronts.handover cimport fetch_updates
from pcstrum._fronts.layout cimport pivot_count, update_count
from pcstrum._fronts.sparse cimport Entries, gather_entries
from pcstrum._fronts.update cimport Update, allocate_columns, new_update, update_tile
from pcstrum._runtime.team cimport keep, parallel_for, release_scratch, scratch, scratch_mark

cdef enum:
    NARROWEST = 32
    WIDEST = 256
    BLOCKS_PER_RANK = 4


cdef struct Work:
    const Factorization* f
    int front
    const Chain* chain
    Panels* panels      # by link
    int next_link
    Matrix left         # L21 and U12^T of the link before that
    Matrix right


cdef inline int _width(int size, int ranks) noexcept nogil:
    return min(max(pieces(size, BLOCKS_PER_RANK * ranks * 16) * 16, NARROWEST), WIDEST)


cdef void factor_shared_dense(const Factorization* f, int front) noexcept nogil:
    cdef int link, first, end, owner, pivots = pivot_count(&f.tree, front)
    cdef int rows = pivots + update_count(&f.tree, front), sides = 2 if f.symmetry == GENERAL else 1
    cdef Panels* panels = new_chain(f, front, pivots)
    cdef const Chain* chain = f.fronts[front].chain
    cdef Need* needs = <Need*>scratch(2 * chain.count * sizeof(Need))
    for link in range(chain.count):
        first, end = link_start(chain, link), link_start(chain, link + 1)
        owner = link_owner(chain, &f.group, link)
        needs[link] = Need(owner, first, rows, first, end)
        needs[chain.count + link] = Need(owner, first, end, end, rows)
    fetch_for(f, front, needs, sides * chain.count)
    cdef Entries sparse = gather_entries(f, front)
    for link in range(chain.count):
        if link_owner(chain, &f.group, link) == f.group.rank:
            assemble_panels(f, front, link_start(chain, link), sparse, panels[link])
    eliminate_chain(f, front, panels)


cdef void fetch_for(const Factorization* f, int front, const Need* needs, int count) noexcept nogil:
    """Fetch what the children add to these blocks, and to the block columns of the update."""
    cdef int j, first, pivots = pivot_count(&f.tree, front), rest = update_count(&f.tree, front)
    cdef int width = _width(rest, f.group.size), blocks = pieces(rest, width)
    cdef Need* both = <Need*>memcpy(scratch((count + blocks) * sizeof(Need)), needs, count * sizeof(Need))
    for j in range(blocks):
        first = pivots + j * width
        both[count + j] = Need(dealt_to(j, f.group.size), pivots if f.symmetry == GENERAL else first,
                               pivots + rest, first, first + width)
    fetch_updates(f, front, both, count + blocks)


cdef Panels* new_chain(const Factorization* f, int front, int size) noexcept nogil:
    """Give the front a chain for `size` pivots. Returns the panels of its links, of which the own exist."""
    cdef int link, rows = size + update_count(&f.tree, front)
    cdef int width = max(size, 1) if f.whole_pivot_blocks else _width(size, f.group.size)
    cdef Chain* chain = <Chain*>keep(sizeof(Chain))
    chain[0] = Chain(size, width, pieces(size, width), rows % f.group.size,
                     <Elimination*>keep(pieces(size, width) * sizeof(Elimination)))
    f.fronts[front].chain = chain
    cdef Panels* panels = <Panels*>scratch(chain.count * sizeof(Panels))
    for link in range(chain.count):
        if link_owner(chain, &f.group, link) == f.group.rank:
            panels[link] = new_panels(f, link_size(chain, link), rows - link_start(chain, link + 1))
    return panels


cdef void post_strip(const Factorization* f, int front, Panels* panels, int source, int first, int side,
                     Matrix strip) noexcept nogil:
    """Send the columns from `first` on, or on side 1 the rows, to their links. Others pass just its shape."""
    cdef const Chain* chain = f.fronts[front].chain
    cdef int link, start, end, left, cols, target
    for link in range(first // chain.width, pieces(first + strip.cols, chain.width)):
        start, end = link_start(chain, link), link_start(chain, link + 1)
        target, left = link_owner(chain, &f.group, link), max(start, first)
        cols = min(end, first + strip.cols) - left
        if side == 0:
            _move(&f.group, source, target, block(strip, start, left - first, end - start, cols),
                  &panels[link].pivot, left - start)
        _move(&f.group, source, target, block(strip, end, left - first, strip.rows - end, cols),
              &panels[link].border[side], left - start)


cdef void _move(const Group* group, int source, int target, Matrix part, const Matrix* whole,
                int first) noexcept nogil:
    if group.rank != target:
        post(group, source, target, part)
    elif source != target:
        post(group, source, target, col_block(whole[0], first, part.cols))
    else:
        copy(part, col_block(whole[0], first, part.cols))


cdef void eliminate_chain(const Factorization* f, int front, Panels* panels) noexcept nogil:
    """Eliminate what the links' panels hold, and form this rank's part of the update."""
    cdef Work work
    cdef int link, rest = update_count(&f.tree, front)
    work.f, work.front, work.chain, work.panels = f, front, f.fronts[front].chain, panels
    f.fronts[front].update = new_update(rest, _width(rest, f.group.size), f.kind, f.symmetry != GENERAL)
    cdef int blocks = pieces(rest, f.fronts[front].update.width)
    parallel_for(blocks, _assemble_columns, &work, 40.0 * rest * rest)
    cdef void* mark = scratch_mark()
    for link in range(work.chain.count):
        _eliminate_link(&work, link)
        work.next_link = link + 1
        parallel_for(work.chain.count - work.next_link + blocks, _update_block, &work,
                     <double>work.left.rows * work.left.rows * work.left.cols)
        release_scratch(mark)


cdef Matrix _own_columns(const Work* work, int j) noexcept nogil:
    cdef const Update* update = &work.f.fronts[work.front].update
    cdef int first = j * update.width, top = first * update.lower
    return update_tile(update, top, first, update.size - top, min(update.width, update.size - first))


cdef void _assemble_columns(void* context, ptrdiff_t j) noexcept nogil:
    cdef Work* work = <Work*>context
    cdef Update* update = &work.f.fronts[work.front].update
    cdef int pivots = pivot_count(&work.f.tree, work.front), first = j * update.width
    if dealt_to(j, work.f.group.size) == work.f.group.rank:
        allocate_columns(update, j)
        set_to_children(work.f, work.front, pivots + first * update.lower, pivots + first,
                        _own_columns(work, j))


cdef void _eliminate_link(Work* work, int link) noexcept nogil:
    """Leaves `left` and `right` on every rank."""
    cdef const Factorization* f = work.f
    cdef int k, owner = link_owner(work.chain, &f.group, link), size = link_size(work.chain, link)
    cdef int rows = work.chain.size - link_start(work.chain, link + 1) + update_count(&f.tree, work.front)
    cdef Elimination* elimination = work.chain.links + link
    cdef Pivot* pivots = <Pivot*>scratch(size * sizeof(Pivot))
    if owner == f.group.rank:
        work.right = eliminate(work.panels[link], f.symmetry, pivoting_in(f, work.front), elimination)
        work.left = elimination.border[0]
        record_elimination(f, work.front, elimination)
        for k in range(size):
            pivots[k] = elimination.pivots[0][k] if elimination.pivots[0] else Pivot(0, 0, 0, 1)
    else:
        work.left = new_matrix(rows, size, f.kind, SCRATCH)
        work.right = new_matrix(rows, size if f.symmetry == GENERAL else 0, f.kind, SCRATCH)
    post(&f.group, owner, EVERYONE, work.left)
    if f.symmetry == GENERAL:
        post(&f.group, owner, EVERYONE, work.right)
    else:
        post_bytes(&f.group, owner, EVERYONE, pivots, size * sizeof(Pivot))
    deliver(&f.group)
    if owner != f.group.rank and f.symmetry != GENERAL:
        work.right = mirrored_factor(work.left, f.symmetry, pivots)


cdef void _update_block(void* context, ptrdiff_t index) noexcept nogil:
    """A later link, or after those a block column of the update."""
    cdef Work* work = <Work*>context
    cdef const Group* group = &work.f.group
    cdef const Chain* chain = work.chain
    cdef int first, link = work.next_link + index, j = link - chain.count
    cdef int origin = link_start(chain, work.next_link)
    cdef Matrix columns
    if j < 0 and link_owner(chain, group, link) == group.rank:
        first = link_start(chain, link) - origin
        _subtract(work, first, work.panels[link].pivot, work.panels[link].border[0])
        if work.f.symmetry == GENERAL:
            columns = work.panels[link].border[1]
            multiply(-1, rows_from(work.right, first + columns.cols),
                     transposed(row_block(work.left, first, columns.cols)), 1, columns)
    elif j >= 0 and dealt_to(j, group.size) == group.rank:
        first = chain.size - origin + j * work.f.fronts[work.front].update.width
        columns = _own_columns(work, j)
        if work.f.symmetry == GENERAL:
            multiply(-1, rows_from(work.left, chain.size - origin),
                     transposed(row_block(work.right, first, columns.cols)), 1, columns)
        else:
            _subtract(work, first, row_block(columns, 0, columns.cols), rows_from(columns, columns.cols))


cdef void _subtract(const Work* work, int first, Matrix diagonal, Matrix below) noexcept nogil:
    """From the diagonal block at the row `first` of `left`, and from the rows below it."""
    cdef Matrix right = transposed(row_block(work.right, first, diagonal.cols))
    if work.f.symmetry == GENERAL:
        multiply(-1, row_block(work.left, first, diagonal.rows), right, 1, diagonal)
    else:
        multiply_lower(-1, row_block(work.left, first, diagonal.rows), right, 1, diagonal)
    multiply(-1, rows_from(work.left, first + diagonal.rows), right, 1, below)
