"""Update matrices, dense or HSS minus low rank, and the three things that a parent does with them."""

from libc.string cimport memset

from pcstrum._dense.indexed cimport WHOLE, Places, count_below, extend_add, gather_block, gather_rows
from pcstrum._dense.matrix cimport (BORROWED, SCRATCH, block, entries, item_size, new_vectors, pieces,
                                    row_block, rows_from, transposed, view)
from pcstrum._dense.product cimport multiply
from pcstrum._runtime.team cimport borrow, give_back
from pcstrum.hss._access cimport extract_hss, multiply_hss
from pcstrum.hss._generators cimport free_hss, oriented


cdef Update new_update(int size, int width, Dtype dtype, bint lower) noexcept nogil:
    """Its block columns come and go one by one, so that a parent's can take the place of its children's."""
    cdef Update update = Update(NULL, NULL, NULL, NULL, 0, size, max(width, 1), dtype, lower)
    cdef size_t room = pieces(size, update.width) * sizeof(char*)
    if size > width:
        update.several = <char**>memset(borrow(room), 0, room)
    return update


cdef Update new_structured(Hss hss, int size, int rank, const Matrix* phi) noexcept nogil:
    """With room for theta, and for phi unless that is given."""
    cdef Update update = new_update(size, size, hss.dtype, False)
    cdef Matrix room = new_vectors(size if phi else 2 * size, rank, hss.dtype, BORROWED)
    update.structured = <Structured*>borrow(sizeof(Structured))
    update.structured.hss = hss
    update.structured.factors[0] = row_block(room, 0, size)
    update.structured.factors[1] = phi[0] if phi else rows_from(room, size)
    return update


cdef inline Matrix _columns(const Update* update, int column_block) noexcept nogil:
    cdef int first = column_block * update.width
    return view(update.several[column_block] if update.several else update.only,
                update.size - first * update.lower, min(update.width, update.size - first), update.dtype)


cdef void allocate_columns(Update* update, int column_block) noexcept nogil:
    cdef char* data = <char*>borrow(entries(_columns(update, column_block)) * item_size(update.dtype))
    if update.several:
        update.several[column_block] = data
    else:
        update.only = data


cdef void free_columns(Update* update, int count) noexcept nogil:
    """Free the block columns that lie within the first `count` columns."""
    cdef int k
    if update.several:
        for k in range(count // update.width if count < update.size else pieces(update.size, update.width)):
            give_back(update.several[k])
            update.several[k] = NULL


cdef void free_update(Update* update) noexcept nogil:
    """Whoever has fetched patches frees their values."""
    give_back(update.patches)
    if update.structured:
        free_hss(&update.structured.hss)
        give_back(update.structured.factors[0].data)
    free_columns(update, update.size)
    give_back(update.structured)
    give_back(update.several)
    give_back(update.only)


cdef Matrix update_tile(const Update* update, int row, int col, int rows, int cols) noexcept nogil:
    """Part of one block column."""
    cdef int column_block = col // update.width, first = column_block * update.width
    return block(_columns(update, column_block), row - first * update.lower, col - first, rows, cols)


cdef void add_update(const Update* update, const int* positions, int row, int col,
                     Matrix target) noexcept nogil:
    """Extend-add: `target` is the block of the parent's front at (row, col); the update is dense."""
    cdef int top = count_below(positions, update.size, row)
    cdef int bottom = top + count_below(positions + top, update.size - top, row + target.rows)
    cdef int left = count_below(positions, update.size, col)
    cdef int right = left + count_below(positions + left, update.size - left, col + target.cols)
    cdef int k, cols
    if update.patches:
        for k in range(update.patch_count):
            _add_patch(update.patches[k], update.lower, max(top, update.patches[k].row), bottom,
                       max(left, update.patches[k].col), right, Places(positions, row),
                       Places(positions, col), target)
        return
    while left < right:
        cols = min(right - left, update.width - left % update.width)
        if update.lower:
            top = max(top, left)
        if top >= bottom:
            return
        extend_add(update_tile(update, top, left, bottom - top, cols), Places(positions + top, row),
                   Places(positions + left, col), target, left - top if update.lower else WHOLE)
        left += cols


cdef void _add_patch(Patch patch, bint lower, int top, int bottom, int left, int right, Places rows,
                     Places cols, Matrix target) noexcept nogil:
    bottom, right = min(bottom, patch.row + patch.values.rows), min(right, patch.col + patch.values.cols)
    if top < bottom and left < right:
        extend_add(block(patch.values, top - patch.row, left - patch.col, bottom - top, right - left),
                   Places(rows.index + top, rows.origin), Places(cols.index + left, cols.origin), target,
                   left - top if lower else WHOLE)


cdef void multiply_update(const Update* update, int side, Matrix x, Matrix y) noexcept nogil:
    """y = update x, or its transpose's on side 1; if dense, it must be one full block."""
    if not update.structured:
        multiply(1, oriented(update_tile(update, 0, 0, update.size, update.size), side), x, 0, y)
        return
    cdef const Matrix* factors = update.structured.factors
    cdef Matrix inner = new_vectors(factors[0].cols, x.cols, x.dtype, SCRATCH)
    multiply_hss(&update.structured.hss, UPDATE_NODE, side, x, y)
    multiply(1, transposed(factors[1 - side]), x, 0, inner)
    multiply(-1, factors[side], inner, 1, y)


cdef void extract_update(const Update* update, const int* rows, const int* cols,
                         Matrix result) noexcept nogil:
    """result = update[rows, cols] for ascending indices; if dense, it must be one full block."""
    if not update.structured:
        gather_block(update_tile(update, 0, 0, update.size, update.size), rows, cols, result)
        return
    cdef const Hss* hss = &update.structured.hss
    cdef const Matrix* factors = update.structured.factors
    cdef Matrix theta = new_vectors(result.rows, factors[0].cols, result.dtype, SCRATCH)
    cdef Matrix phi = new_vectors(result.cols, factors[0].cols, result.dtype, SCRATCH)
    cdef int origin = -hss.tree.at[UPDATE_NODE].start
    extract_hss(hss, UPDATE_NODE, Places(rows, origin), Places(cols, origin), result)
    gather_rows(factors[0], rows, theta)
    gather_rows(factors[1], cols, phi)
    multiply(-1, theta, transposed(phi), 1, result)
