"""A front's dense update matrix, the Schur complement F22 - L21 U12.

F22 is never assembled: each tile of -L21 U12 is computed and then receives the children's parts, while it
is in the cache. The children's block columns are freed as the parent's are made.
"""

from libc.math cimport fmin
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t

from pcstrum._dense.indexed cimport count_below
from pcstrum._dense.matrix cimport GENERAL, entries, pieces, row_block, transposed
from pcstrum._dense.product cimport multiply_lower, multiply_whole
from pcstrum._fronts.dense.assembly cimport ASSEMBLY_COST, add_children
from pcstrum._fronts.dense.elimination cimport (delayed_count, eliminate, negative_pivots, quantize_borders,
                                                stored_entries)
from pcstrum._fronts.interface cimport FrontKind
from pcstrum._fronts.layout cimport pivot_count, pivot_rule, positions_in_parent, side_count, update_count
from pcstrum._fronts.update cimport Update, allocate_columns, free_columns, new_update, update_tile
from pcstrum._runtime.team cimport parallel_for, thread_count

cdef enum:
    TILES_PER_THREAD = 12   # in one batch of block columns, after which memory is freed

cdef double MOST_COMPLIANCE = 1e13     # compliance that one elimination counts with, so that no sum overflows


cdef struct Borders:
    Matrix left         # L21
    Matrix right        # U12^T
    bint lower


cdef struct Schur:
    const Factorization* f
    int front
    TileProduct product
    const void* factors
    int edge            # of a tile
    int first_block     # of the block columns in progress


cdef void eliminate_and_update(const Factorization* f, int front, Panel panel, Pivoting pivoting,
                               Elimination* result) noexcept nogil:
    """Eliminate the panel and form the front's update. Only then are the borders quantized, if at all."""
    cdef Matrix right = eliminate(panel, f.symmetry, pivoting, pivot_rule(f, front), result)
    cdef Borders borders = Borders(result.border[0], right, f.symmetry != GENERAL)
    record_elimination(f, front, result)
    form_update(f, front, _multiply_borders, &borders, _tile_edge(right.rows, right.cols), right.cols)
    if f.quantizes:
        quantize_elimination(f, front, result)


cdef void _multiply_borders(const void* factors, int row, int col, Matrix tile) noexcept nogil:
    cdef const Borders* borders = <const Borders*>factors
    cdef Matrix left = row_block(borders.left, row, tile.rows)
    cdef Matrix right = transposed(row_block(borders.right, col, tile.cols))
    if borders.lower and row == col:
        multiply_lower(-1, left, right, 0, tile)
    else:
        multiply_whole(-1, left, right, 0, tile)


cdef void form_update(const Factorization* f, int front, TileProduct product, const void* factors, int edge,
                      int depth) noexcept nogil:
    """In square tiles of this edge, each of whose entries takes about `depth` multiplications."""
    cdef Schur s = Schur(f, front, product, factors, edge, 0)
    cdef int size = update_count(&f.tree, front), parent = f.tree.parent[front]
    cdef int j, count, across = pieces(size, edge)
    cdef bint whole = parent >= 0 and (<FrontKind>f.kinds[parent]).samples_children
    cdef Update* update = &f.fronts[front].update
    update[0] = new_update(size, size if whole else edge, f.dtype, f.symmetry != GENERAL)
    while s.first_block < across:
        count = across - s.first_block
        if not whole:
            count = min(count, pieces(TILES_PER_THREAD * thread_count(), count))
        for j in range(s.first_block, s.first_block + (1 if whole else count)):
            allocate_columns(update, j)
        parallel_for(<ptrdiff_t>across * count, _form_batch_tile, &s,
                     (<double>ASSEMBLY_COST + depth) * size * count * edge)
        s.first_block += count
        if s.first_block < across:
            free_children(f, front, pivot_count(&f.tree, front) + s.first_block * edge)


cdef void quantize_elimination(const Factorization* f, int front, Elimination* e) noexcept nogil:
    cdef int side
    quantize_borders(e, f.symmetry)
    for side in range(side_count(f)):
        f.records[front].quantized_entries += entries(e.border[side])
        if e.remainders[side]:  # with them an entry has its full size again
            f.records[front].quantized_entries -= entries(e.remainders[side].values)


cdef void record_elimination(const Factorization* f, int front, const Elimination* e) noexcept nogil:
    f.records[front].entries += stored_entries(e, f.symmetry)
    f.records[front].negative_pivots += negative_pivots(e)
    f.records[front].delayed_pivots += delayed_count(e)
    f.records[front].compliance += <int64_t>fmin(e.compliance + 0.5, MOST_COMPLIANCE)
    f.records[front].log_modulus += e.log_modulus
    f.records[front].phase += e.phase


cdef void free_children(const Factorization* f, int front, int columns) noexcept nogil:
    """Free what their updates have in the front's first `columns` columns."""
    cdef int child = f.tree.first_child[front]
    while child >= 0:
        free_columns(&f.fronts[child].update,
                     count_below(positions_in_parent(&f.tree, child), update_count(&f.tree, child), columns))
        child = f.tree.next_sibling[child]


cdef int _tile_edge(int size, int depth) noexcept nogil:
    """One of 320 stays in the cache for the extend-add. A deep product takes far longer than that does, and
    runs faster on large tiles, provided that the update has at least two or three a side for the threads.
    """
    cdef int most = 1024 if depth >= 384 and size >= 3000 else 640 if depth >= 160 and size >= 1200 else 320
    return equal_tiles(size, most)


cdef int equal_tiles(int size, int most) noexcept nogil:
    """Their edge, in whole vectors of 16."""
    return 16 * pieces(pieces(size, pieces(size, most)), 16) if size else 1


cdef void _form_batch_tile(void* context, ptrdiff_t index) noexcept nogil:
    cdef Schur* s = <Schur*>context
    cdef int tiles = pieces(update_count(&s.f.tree, s.front), s.edge)
    form_tile(s.f, s.front, s.product, s.factors, s.edge, index % tiles, s.first_block + index // tiles)


cdef void form_tile(const Factorization* f, int front, TileProduct product, const void* factors, int edge,
                    int down, int across) noexcept nogil:
    """Unless it lies above the diagonal of a symmetric update. Its block column has been allocated."""
    cdef const Update* update = &f.fronts[front].update
    cdef int row = down * edge, col = across * edge, pivots = pivot_count(&f.tree, front)
    if update.lower and row < col:
        return
    cdef Matrix tile = update_tile(update, row, col, min(edge, update.size - row),
                                   min(edge, update.size - col))
    product(factors, row, col, tile)
    add_children(f, front, pivots + row, pivots + col, tile)
