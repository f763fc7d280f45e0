"""Delayed pivots, on their way from a front to its parent.

They follow the parent's own pivots in its pivot block. The tree and the update matrices therefore keep the
shape that the analysis gave them. In a solve a delayed pivot stays in the row, or slot, that it had.
"""

from pcstrum._dense.entrywise cimport copy, set_zero
from pcstrum._dense.matrix cimport HERMITIAN, cols_from, diagonal_block, double_complex, get, put, rows_from
from pcstrum._fronts.elimination cimport DELAYED, STATIC, WITHIN_BLOCKS, delayed_count
from pcstrum._fronts.layout cimport DENSE, Front, pivot_count, positions_in_parent
from pcstrum._runtime.team cimport keep


cdef Pivoting pivoting_in(const Factorization* f, int front) noexcept nogil:
    """Only a dense front on one rank can take over delayed pivots."""
    cdef int parent = f.tree.parent[front]
    if not f.threshold_pivoting:
        return WITHIN_BLOCKS
    if parent < 0 or f.forms[front] != DENSE or f.forms[parent] != DENSE:
        return STATIC
    return STATIC if f.holders and f.holders[parent].count > 1 else DELAYED


cdef int received_count(const Factorization* f, int front) noexcept nogil:
    cdef int count = 0, child = f.tree.first_child[front]
    while child >= 0:
        count += delayed_count(&f.fronts[child].elimination)
        child = f.tree.next_sibling[child]
    return count


cdef void receive_delayed(const Factorization* f, int front, Panels panels) noexcept nogil:
    """Fill what follows the front's own pivots in its panels."""
    cdef int k, side, own = pivot_count(&f.tree, front), child = f.tree.first_child[front]
    cdef int* slots = <int*>keep(panels.pivot.rows * sizeof(int))
    f.fronts[front].slots = slots
    for k in range(own):
        slots[k] = f.tree.pivot_start[front] + k
    set_zero(rows_from(panels.pivot, own))
    set_zero(cols_from(panels.pivot, own))
    for side in range(2):
        set_zero(cols_from(panels.border[side], own))
    cdef const Front* sender
    cdef int eliminated, first = own
    while child >= 0:
        sender = f.fronts + child
        if sender.elimination.delayed:
            _place(f, sender.elimination.delayed.panels, positions_in_parent(&f.tree, child), own, first,
                   panels)
            eliminated = sender.elimination.border[0].cols
            for k in range(eliminated, eliminated + delayed_count(&sender.elimination)):
                slots[first] = sender.slots[k] if sender.slots else f.tree.pivot_start[child] + k
                first += 1
        child = f.tree.next_sibling[child]


cdef void _place(const Factorization* f, Panels delayed, const int* positions, int own, int first,
                 Panels panels) noexcept nogil:
    """One child's, from the column `first` on. `positions` are the parent's rows for those of its border."""
    cdef int i, j, row
    cdef double_complex below, beside
    copy(delayed.pivot, diagonal_block(panels.pivot, first, delayed.pivot.rows))
    for j in range(delayed.pivot.rows):
        for i in range(delayed.border[0].rows):
            row, below, beside = positions[i], get(delayed.border[0], i, j), get(delayed.border[1], i, j)
            if row >= own:
                put(panels.border[0], row - own, first + j, below)
                put(panels.border[1], row - own, first + j, beside)
            else:
                put(panels.pivot, row, first + j, below)
                put(panels.pivot, first + j, row, beside.conjugate() if f.symmetry == HERMITIAN else beside)
