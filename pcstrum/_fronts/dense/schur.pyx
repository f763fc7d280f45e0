"""A front's dense update matrix, the Schur complement F22 - L21 U12.

F22 is never assembled: each tile of -L21 U12 is computed and then receives the children's parts, while it
is in the cache. The children's block columns are freed as the parent's are made.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.indexed cimport count_below
from pcstrum._dense.matrix cimport GENERAL, Matrix, entries, pieces, row_piece, transposed
from pcstrum._dense.product cimport multiply_lower, multiply_whole
from pcstrum._fronts.dense.assembly cimport ASSEMBLY_COST, add_children
from pcstrum._fronts.dense.elimination cimport (delayed_count, eliminate, negative_pivots, quantize_borders,
                                                stored_entries)
from pcstrum._fronts.interface cimport FrontKind
from pcstrum._fronts.layout cimport pivot_count, positions_in_parent, side_count, update_count
from pcstrum._fronts.update cimport Update, allocate_columns, free_columns, new_update, update_tile
from pcstrum._runtime.team cimport parallel_for, thread_count

cdef enum:
    TILES_PER_THREAD = 12   # in one batch of block columns, after which memory is freed


cdef struct Schur:
    const Factorization* f
    int front
    Matrix left         # L21
    Matrix right        # U12^T
    int edge            # of a tile
    int first_block     # of the block columns in progress


cdef void eliminate_and_update(const Factorization* f, int front, Panel panel, Pivoting pivoting,
                               Elimination* result) noexcept nogil:
    """Eliminate the panel and form the front's update. Only then are the borders quantized, if at all."""
    cdef int depth = panel.pivot.rows, size = panel.border[0].rows
    cdef Matrix right = eliminate(panel, f.symmetry, pivoting, result)
    record_elimination(f, front, result)
    cdef Schur s = Schur(f, front, result.border[0], right, _tile_edge(size, depth), 0)
    cdef int j, count, across = pieces(size, s.edge), parent = f.tree.parent[front]
    cdef bint whole = parent >= 0 and (<FrontKind>f.kinds[parent]).samples_children
    cdef Update* update = &f.fronts[front].update
    update[0] = new_update(size, size if whole else s.edge, f.dtype, f.symmetry != GENERAL)
    while s.first_block < across:
        count = across - s.first_block
        if not whole:
            count = min(count, pieces(TILES_PER_THREAD * thread_count(), count))
        for j in range(s.first_block, s.first_block + (1 if whole else count)):
            allocate_columns(update, j)
        parallel_for(<ptrdiff_t>across * count, _form_tile, &s,
                     (<double>ASSEMBLY_COST + depth) * size * count * s.edge)
        s.first_block += count
        if s.first_block < across:
            _free_children(f, front, pivot_count(&f.tree, front) + s.first_block * s.edge)
    if f.quantizes:
        quantize_borders(result, f.symmetry)
        f.records[front].quantized_entries = side_count(f) * entries(result.border[0])


cdef void record_elimination(const Factorization* f, int front, const Elimination* e) noexcept nogil:
    f.records[front].entries += stored_entries(e, f.symmetry)
    f.records[front].negative_pivots += negative_pivots(e)
    f.records[front].delayed_pivots += delayed_count(e)


cdef void _free_children(const Factorization* f, int front, int columns) noexcept nogil:
    """Free what their updates have in the front's first `columns` columns."""
    cdef int child = f.tree.first_child[front]
    while child >= 0:
        free_columns(&f.fronts[child].update,
                     count_below(positions_in_parent(&f.tree, child), update_count(&f.tree, child), columns))
        child = f.tree.next_sibling[child]


cdef int _tile_edge(int size, int depth) noexcept nogil:
    """Equal tiles, of whole vectors of 16.

    One of 320 stays in the cache for the extend-add. A deep product takes far longer than that does, and
    runs faster on large tiles, provided that the update has at least two or three a side for the threads.
    """
    cdef int most = 1024 if depth >= 384 and size >= 3000 else 640 if depth >= 160 and size >= 1200 else 320
    return 16 * pieces(pieces(size, pieces(size, most)), 16) if size else 1


cdef void _form_tile(void* context, ptrdiff_t index) noexcept nogil:
    cdef Schur* s = <Schur*>context
    cdef int across = pieces(s.left.rows, s.edge), i = index % across, j = s.first_block + index // across
    cdef bint lower = s.f.symmetry != GENERAL
    if lower and i < j:
        return
    cdef Matrix left = row_piece(s.left, i, s.edge), right = transposed(row_piece(s.right, j, s.edge))
    cdef int pivots = pivot_count(&s.f.tree, s.front), row = i * s.edge, col = j * s.edge
    cdef Matrix tile = update_tile(&s.f.fronts[s.front].update, row, col, left.rows, right.cols)
    if lower and i == j:
        multiply_lower(-1, left, right, 0, tile)
    else:
        multiply_whole(-1, left, right, 0, tile)
    add_children(s.f, s.front, pivots + row, pivots + col, tile)
