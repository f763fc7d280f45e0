"""The strips of a scaled front: a cluster's columns F[:, cluster] and, on side 1, its rows F[cluster, :]^T.

A strip is formed just before its cluster is compressed, and only its kept columns are stored, so the
uncompressed front never exists. Its rows are brought into the kept directions when it is loaded again.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport conjugate, copy, scale, set_identity
from pcstrum._dense.matrix cimport (GENERAL, HERMITIAN, SCRATCH, col_block, get, new_matrix, put, row_block,
                                    rows_from, transposed)
from pcstrum._dense.product cimport multiply_whole
from pcstrum._fronts.dense.assembly cimport set_to_children
from pcstrum._fronts.layout cimport side_count
from pcstrum._fronts.scaled.levels cimport Directions
from pcstrum._fronts.sparse cimport Entry, Rows
from pcstrum._runtime.team cimport give_back, parallel_for

cdef double LOAD_COST = 100     # flops per entry: the product with Z of a cluster of some 50


cdef Matrix form_strip(const Compression* c, int k, int side) noexcept nogil:
    """Cluster k's on the level in progress, as scratch: assembled, or its two children's side by side."""
    cdef Matrix strip = new_matrix(c.size + c.update_size, c.starts[k + 1] - c.starts[k], c.f.dtype, SCRATCH)
    cdef const Level* finer = c.level.finer
    cdef int child
    if not finer:
        _assemble(c, c.starts[k], side, strip)
        return strip
    for child in range(2 * k, 2 * k + 2):
        load_strip(finer, child, side, c.finer_strips[2 * child + side],
                   col_block(strip, finer.after[child] - finer.after[2 * k], finer.clusters[child].kept))
    return strip


cdef void _assemble(const Compression* c, int first, int side, Matrix strip) noexcept nogil:
    if c.f.symmetry == GENERAL:
        _assemble_part(c, first, side, 0, strip)
        return
    # Only the lower triangle is stored, so what lies above the cluster comes from its rows.
    _assemble_part(c, first, 0, first, rows_from(strip, first))
    _assemble_part(c, first, 1, 0, row_block(strip, 0, first))
    if c.f.symmetry == HERMITIAN:
        conjugate(row_block(strip, 0, first))


cdef void _assemble_part(const Compression* c, int first, int side, int top, Matrix part) noexcept nogil:
    """The rows from `top` on of the strip that starts at the pivot `first`."""
    cdef const Rows* sparse = &c.sparse[1 - side]
    cdef const Entry* entry
    cdef ptrdiff_t k
    cdef int row, col
    if side:
        set_to_children(c.f, c.front, first, top, transposed(part))
    else:
        set_to_children(c.f, c.front, top, first, part)
    for k in range(sparse.start[first], sparse.start[first + part.cols]):
        entry = sparse.list + k
        row, col = entry.at[side] - top, entry.at[1 - side] - first
        if 0 <= row < part.rows:
            put(part, row, col, get(part, row, col) + entry.value)


cdef void load_strip(const Level* level, int k, int side, Matrix stored, Matrix strip) noexcept nogil:
    """OUT `strip`: cluster k's stored strip, with its rows in the kept directions. Frees `stored`."""
    _load_pivot_rows(level, k, side, stored, row_block(strip, 0, level.after[level.count]))
    _load_border(stored, rows_from(strip, level.after[level.count]))


cdef struct PanelLoad:
    const Compression* c
    Panel panel


cdef void load_panel(const Compression* c, Panel panel) noexcept nogil:
    """OUT `panel`: the front in the directions that the last level has kept. Frees the stored strips."""
    cdef PanelLoad load = PanelLoad(c, panel)
    parallel_for(c.level.count, _load_columns, &load, LOAD_COST * c.size * (c.size + c.update_size))


cdef void _load_columns(void* context, ptrdiff_t k) noexcept nogil:
    cdef const Compression* c = (<PanelLoad*>context).c
    cdef const Panel* panel = &(<PanelLoad*>context).panel
    cdef int side, first = c.level.after[k], width = c.level.clusters[k].kept
    _load_pivot_rows(c.level, k, 0, c.strips[2 * k], col_block(panel.pivot, first, width))
    for side in range(side_count(c.f)):
        _load_border(c.strips[2 * k + side], col_block(panel.border[side], first, width))


cdef void _load_pivot_rows(const Level* level, int k, int side, Matrix stored, Matrix target) noexcept nogil:
    """Block (j, k) is Z0_kept(j) F[j, k] Z1_kept(k)^T, of which `stored` has all but the first factor."""
    cdef const Directions* rows
    cdef Matrix part
    cdef int j
    for j in range(level.count):
        rows = &level.clusters[j]
        part = row_block(target, level.after[j], rows.kept)
        if j == k and not rows.postponed:   # J_kept, by construction
            set_identity(part)
            scale(rows_from(part, rows.kept - rows.kept_negative), -1)
        else:
            multiply_whole(1, row_block(rows.z[side], 0, rows.kept),
                           row_block(stored, level.before[j], rows.z[side].cols), 0, part)


cdef void _load_border(Matrix stored, Matrix target) noexcept nogil:
    """The update rows, which no level changes. This is the last use of a stored strip."""
    copy(rows_from(stored, stored.rows - target.rows), target)
    give_back(stored.data)
