"""The panels of a shared front in a solve.

They are taken in rounds, of which every process owns one panel. Only the small triangle within a round is
sequential: the processes apply the other rows of their borders at the same time.
"""

from pcstrum._dense.entrywise cimport duplicate, set_zero
from pcstrum._dense.matrix cimport GENERAL, SCRATCH, pieces, row_block, rows_from, transposed
from pcstrum._dense.pivots cimport apply_signs
from pcstrum._dense.product cimport multiply
from pcstrum._distributed.fronts.panels cimport panel_owner, panel_size, panel_start
from pcstrum._distributed.messages cimport Group, allreduce, promise_sums
from pcstrum._fronts.dense.elimination cimport Elimination, eliminate_backward, eliminate_forward
from pcstrum._runtime.team cimport scratch


cdef struct OwnPanel:   # this process's panel in a round, with the rows of the vectors that it meets
    Elimination near    # its borders cut at the end of the round
    Matrix[2] far       # their rows for the later rounds,
    Matrix[2] outer     # and for the update
    Matrix x
    Matrix near_x
    Matrix far_x


cdef int _own_panel(const Group* group, const Panels* panels, int first, int end, Matrix x1,
                    OwnPanel* own) noexcept nogil:
    """OUT `own`. Returns its number, or -1."""
    cdef int k, side
    for k in range(first, end):
        if panel_owner(panels, group, k) == group.me:
            own.near, own.x = panels.eliminations[k], _rows(panels, k, x1)
            own.far_x = rows_from(x1, panel_start(panels, end))
            own.near_x = rows_from(row_block(x1, 0, panel_start(panels, end)), panel_start(panels, k + 1))
            for side in range(2):
                own.far[side] = row_block(own.near.border[side], own.near_x.rows, own.far_x.rows)
                own.outer[side] = rows_from(own.near.border[side], own.near_x.rows + own.far_x.rows)
                own.near.border[side].rows = own.near_x.rows
            return k
    return -1


cdef inline Matrix _rows(const Panels* panels, int k, Matrix x1) noexcept nogil:
    return row_block(x1, panel_start(panels, k), panel_size(panels, k))


cdef void _promise_panels(const Group* group, const Panels* panels, bint backward, Matrix x1) noexcept nogil:
    cdef int* rows = <int*>scratch(panels.count * sizeof(int))
    cdef int k
    for k in range(panels.count):
        rows[k] = panel_size(panels, panels.count - 1 - k if backward else k)
    promise_sums(group, rows, panels.count, x1)


cdef void forward_panels(const Sharing* s, const Panels* panels, int side, Matrix x1,
                         Matrix x2) noexcept nogil:
    """x1 and x2 are this process's terms of a sum. A panel's rows of x1 end up with its owner."""
    cdef int turn, k, first, end, mine
    cdef OwnPanel own
    _promise_panels(&s.group, panels, False, x1)
    for turn in range(pieces(panels.count, s.group.size)):
        first, end = turn * s.group.size, min((turn + 1) * s.group.size, panels.count)
        mine = _own_panel(&s.group, panels, first, end, x1, &own)
        for k in range(first, end):
            allreduce(&s.group, _rows(panels, k, x1))
            if k == mine:
                eliminate_forward(&own.near, side, own.x, own.near_x)
        if mine < 0:
            continue
        if own.near.pivots[0] and s.f.symmetry != GENERAL:   # the borders act before the signs
            own.x = duplicate(own.x, SCRATCH)
            apply_signs(own.near.pivots[0], own.x)
        multiply(-1, own.far[side], own.x, 1, own.far_x)
        multiply(-1, own.outer[side], own.x, 1, x2)


cdef void backward_panels(const Sharing* s, const Panels* panels, int side, Matrix x1,
                          Matrix x2) noexcept nogil:
    """Every process has x2, and gets x1."""
    cdef int turn, k, first, end, mine
    cdef OwnPanel own
    _promise_panels(&s.group, panels, True, x1)
    for turn in range(pieces(panels.count, s.group.size) - 1, -1, -1):
        first, end = turn * s.group.size, min((turn + 1) * s.group.size, panels.count)
        mine = _own_panel(&s.group, panels, first, end, row_block(x1, 0, panels.size), &own)
        if mine >= 0:
            multiply(-1, transposed(own.far[1 - side]), own.far_x, 1, own.x)
            multiply(-1, transposed(own.outer[1 - side]), x2, 1, own.x)
        for k in range(end - 1, first - 1, -1):
            if k == mine:
                eliminate_backward(&own.near, side, own.x, own.near_x)
            else:
                set_zero(_rows(panels, k, x1))
            allreduce(&s.group, _rows(panels, k, x1))
