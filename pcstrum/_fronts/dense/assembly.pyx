"""Blocks of a front, formed as the matrix's entries plus the extend-add of the children's updates."""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport set_zero
from pcstrum._dense.matrix cimport (GENERAL, KEPT, SCRATCH, Lifetime, block, col_block, get, new_matrix,
                                    pieces, put, transposed)
from pcstrum._fronts.layout cimport positions_in_parent
from pcstrum._fronts.sparse cimport Entry
from pcstrum._fronts.update cimport add_update
from pcstrum._runtime.team cimport parallel_for

cdef enum:
    TASK_PIVOTS = 64


cdef struct Assembly:
    const Factorization* f
    int front
    Panel panel
    int origin


cdef Panel new_panel(const Factorization* f, int pivots, int border_rows, bint quantized) noexcept nogil:
    """The pivot block is scratch. The borders are kept, unless they are to be quantized."""
    cdef Lifetime lifetime = SCRATCH if quantized else KEPT
    cdef Panel panel
    panel.border[0] = panel.border[1] = new_matrix(border_rows, pivots, f.dtype, lifetime)
    if f.symmetry == GENERAL:
        panel.border[1] = new_matrix(border_rows, pivots, f.dtype, lifetime)
    panel.pivot = new_matrix(pivots, pivots, f.dtype, SCRATCH)
    return panel


cdef void assemble_panel(const Factorization* f, int front, int origin, Entries sparse,
                         Panel panel) noexcept nogil:
    """Fill the panel of the pivots from `origin` on."""
    cdef int pivots = panel.pivot.rows
    cdef Assembly assembly = Assembly(f, front, panel, origin)
    parallel_for(pieces(pivots, TASK_PIVOTS), _assemble_columns, &assembly,
                 <double>ASSEMBLY_COST * pivots * (pivots + panel.border[0].rows))
    _add_entries(sparse, origin, &panel)


cdef void _assemble_columns(void* context, ptrdiff_t index) noexcept nogil:
    cdef Assembly* a = <Assembly*>context
    cdef int pivots = a.panel.pivot.rows, first = index * TASK_PIVOTS, width = min(TASK_PIVOTS,
                                                                                   pivots - first)
    cdef int top = 0 if a.f.symmetry == GENERAL else first
    cdef int start = a.origin + first, end = a.origin + pivots
    set_to_children(a.f, a.front, a.origin + top, start,
                    block(a.panel.pivot, top, first, pivots - top, width))
    set_to_children(a.f, a.front, end, start, col_block(a.panel.border[0], first, width))
    if a.f.symmetry == GENERAL:
        set_to_children(a.f, a.front, start, end, transposed(col_block(a.panel.border[1], first, width)))


cdef void set_to_children(const Factorization* f, int front, int row, int col, Matrix target) noexcept nogil:
    set_zero(target)
    add_children(f, front, row, col, target)


cdef void add_children(const Factorization* f, int front, int row, int col, Matrix target) noexcept nogil:
    """Add the children's updates to `target`, which is the block of the front at (row, col)."""
    cdef int child = f.tree.first_child[front]
    while child >= 0:
        add_update(&f.fronts[child].update, positions_in_parent(&f.tree, child), row, col, target)
        child = f.tree.next_sibling[child]


cdef void _add_entries(Entries sparse, int origin, Panel* panel) noexcept nogil:
    cdef int row, col, pivots = panel.pivot.rows
    cdef const Matrix* target
    cdef const Entry* entry
    cdef ptrdiff_t k
    for k in range(sparse.count):
        entry = sparse.list + k
        target, row, col = &panel.pivot, entry.at[0] - origin, entry.at[1] - origin
        if not 0 <= min(row, col) < pivots:
            continue
        if row >= pivots:
            target, row = &panel.border[0], row - pivots
        elif col >= pivots:
            target, row, col = &panel.border[1], col - pivots, row
        put(target[0], row, col, get(target[0], row, col) + entry.value)
