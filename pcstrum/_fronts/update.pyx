"""Update matrices, dense or HSS minus low rank, and the three things that a parent does with them."""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.indexed cimport WHOLE, Places, count_below, extend_add, gather_block, gather_rows
from pcstrum._dense.matrix cimport SCRATCH, block, item_size, new_vectors, pieces, transposed, view
from pcstrum._dense.product cimport multiply
from pcstrum._runtime.team cimport borrow, give_back
from pcstrum.hss._extract cimport extract_hss
from pcstrum.hss._generators cimport free_hss, oriented
from pcstrum.hss._product cimport multiply_hss


cdef inline ptrdiff_t _bytes_before(const Update* update, ptrdiff_t column_block) noexcept nogil:
    cdef ptrdiff_t skipped = update.width * column_block * (column_block - 1) // 2 if update.lower else 0
    return update.width * (column_block * update.size - skipped) * item_size(update.kind)


cdef Update new_update(int size, int width, Kind kind, bint lower) noexcept nogil:
    cdef Update update = Update(NULL, NULL, size, min(width, size) if lower else size, kind, lower)
    if size:
        update.data = <char*>borrow(_bytes_before(&update, pieces(size, update.width)))
    return update


cdef void free_update(Update* update) noexcept nogil:
    if update.structured:
        free_hss(&update.structured.hss)
        give_back(update.structured.factors[0].data)
    give_back(update.structured)
    give_back(update.data)


cdef Matrix update_tile(const Update* update, int row, int col, int rows, int cols) noexcept nogil:
    """Part of one block column."""
    cdef int column_block = col // update.width, corner = column_block * update.width
    cdef Matrix stored = view(update.data + _bytes_before(update, column_block), update.size - corner,
                              update.width, update.kind)
    return block(stored, row - corner, col - corner, rows, cols)


cdef void add_update(const Update* update, const int* positions, int row, int col,
                     Matrix target) noexcept nogil:
    """Extend-add: `target` is the block of the parent's front at (row, col); the update is dense."""
    cdef int top = count_below(positions, update.size, row)
    cdef int bottom = top + count_below(positions + top, update.size - top, row + target.rows)
    cdef int left = count_below(positions, update.size, col)
    cdef int right = left + count_below(positions + left, update.size - left, col + target.cols)
    cdef int cols
    while left < right:
        cols = min(right - left, update.width - left % update.width)
        if update.lower:
            top = max(top, left)
        if top >= bottom:
            return
        extend_add(update_tile(update, top, left, bottom - top, cols), Places(positions + top, row),
                   Places(positions + left, col), target, left - top if update.lower else WHOLE)
        left += cols


cdef void multiply_update(const Update* update, int side, Matrix x, Matrix y) noexcept nogil:
    """y = update x, or its transpose's on side 1; not for a lower triangle."""
    if not update.structured:
        multiply(1, oriented(update_tile(update, 0, 0, update.size, update.size), side), x, 0, y)
        return
    cdef const Matrix* factors = update.structured.factors
    cdef Matrix inner = new_vectors(factors[0].cols, x.cols, x.kind, SCRATCH)
    multiply_hss(&update.structured.hss, UPDATE_NODE, side, x, y)
    multiply(1, transposed(factors[1 - side]), x, 0, inner)
    multiply(-1, factors[side], inner, 1, y)


cdef void extract_update(const Update* update, const int* rows, const int* cols,
                         Matrix result) noexcept nogil:
    """result = update[rows, cols] for ascending indices; not for a lower triangle."""
    if not update.structured:
        gather_block(update_tile(update, 0, 0, update.size, update.size), rows, cols, result)
        return
    cdef const Hss* hss = &update.structured.hss
    cdef const Matrix* factors = update.structured.factors
    cdef Matrix theta = new_vectors(result.rows, factors[0].cols, result.kind, SCRATCH)
    cdef Matrix phi = new_vectors(result.cols, factors[0].cols, result.kind, SCRATCH)
    cdef int origin = -hss.tree.at[UPDATE_NODE].start
    extract_hss(hss, UPDATE_NODE, Places(rows, origin), Places(cols, origin), result)
    gather_rows(factors[0], rows, theta)
    gather_rows(factors[1], cols, phi)
    multiply(-1, theta, transposed(phi), 1, result)
