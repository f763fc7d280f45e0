"""The panels of a shared front in a solve.

They are taken in rounds, of which every process owns one panel. Only the small triangle within a round is
sequential: the processes apply the other rows of their borders at the same time.
"""

from pcstrum._dense.entrywise cimport duplicate, set_zero
from pcstrum._dense.indexed cimport scatter_rows
from pcstrum._dense.matrix cimport GENERAL, SCRATCH, Matrix, pieces, row_block, rows_from, transposed
from pcstrum._dense.pivots cimport apply_signs
from pcstrum._dense.product cimport multiply
from pcstrum._distributed.fronts.intake cimport spread_from_stage, sum_for_stage
from pcstrum._distributed.fronts.panels cimport panel_owner, panel_size, panel_start
from pcstrum._distributed.messages cimport Group, promise_sums
from pcstrum._fronts.dense.stage cimport Stage, pivot_rows, stage_backward, stage_forward
from pcstrum._runtime.team cimport scratch


cdef struct OwnPanel:   # this process's panel in a round, with the rows of the vectors that it meets
    Stage near          # its borders cut at the end of the round
    Matrix[2] far       # their rows for the later rounds,
    Matrix[2] outer     # and for the update
    Matrix x
    Matrix near_x
    Matrix far_x


cdef int _own_panel(const Group* group, const Panels* panels, int first, int end, Matrix x1,
                    OwnPanel* own) noexcept nogil:
    """OUT `own`. Returns its number, or -1."""
    cdef Matrix* border = own.near.elimination.border
    cdef int k, side
    for k in range(first, end):
        if panel_owner(panels, group, k) == group.me:
            own.near, own.x = panels.stages[k], _rows(panels, k, x1)
            own.far_x = rows_from(x1, panel_start(panels, end))
            own.near_x = rows_from(row_block(x1, 0, panel_start(panels, end)), panel_start(panels, k + 1))
            for side in range(2):
                own.far[side] = row_block(border[side], own.near_x.rows, own.far_x.rows)
                own.outer[side] = rows_from(border[side], own.near_x.rows + own.far_x.rows)
                border[side].rows = own.near_x.rows
            return k
    return -1


cdef inline Matrix _rows(const Panels* panels, int k, Matrix x1) noexcept nogil:
    return row_block(x1, panel_start(panels, k), panel_size(panels, k))


cdef inline Matrix _eliminated_rows(const OwnPanel* own, Matrix whole) noexcept nogil:
    """In place, unless the panel has slots."""
    return row_block(pivot_rows(&own.near, own.x, whole), 0, own.far[0].cols)


cdef void _promise_panels(const Sharing* s, int front, const Panels* panels, bint backward,
                          Matrix x1) noexcept nogil:
    cdef int* rows = <int*>scratch(panels.count * sizeof(int))
    cdef int k
    for k in range(panels.count):
        rows[panels.count - 1 - k if backward else k] = panel_size(panels, k) + s.intakes[front][k].count
    promise_sums(&s.group, rows, panels.count, x1)


cdef void forward_panels(const Sharing* s, int front, const Panels* panels, const Vectors* x) noexcept nogil:
    """x1 and x2 are this process's terms of a sum. A panel's rows of x1 end up with its owner."""
    cdef Matrix solved, x1 = row_block(x.pivot, 0, panels.size)
    cdef int turn, k, first, end, mine
    cdef OwnPanel own
    _promise_panels(s, front, panels, False, x1)
    for turn in range(pieces(panels.count, s.group.size)):
        first, end = turn * s.group.size, min((turn + 1) * s.group.size, panels.count)
        mine = _own_panel(&s.group, panels, first, end, x1, &own)
        for k in range(first, end):
            sum_for_stage(&s.group, s.intakes[front] + k, _rows(panels, k, x1), x.whole)
            if k == mine:
                stage_forward(&own.near, x.side, own.x, x.whole, own.near_x)
        if mine < 0:
            continue
        solved = _eliminated_rows(&own, x.whole)
        if own.near.elimination.pivots[0] and s.f.symmetry != GENERAL:  # the borders act before the signs
            solved = duplicate(solved, SCRATCH)
            apply_signs(own.near.elimination.pivots[0], solved)
        multiply(-1, own.far[x.side], solved, 1, own.far_x)
        multiply(-1, own.outer[x.side], solved, 1, x.update)


cdef void backward_panels(const Sharing* s, int front, const Panels* panels, const Vectors* x) noexcept nogil:
    """Every process has x2, and gets x1."""
    cdef Matrix unsolved, x1 = row_block(x.pivot, 0, panels.size)
    cdef int turn, k, first, end, mine
    cdef OwnPanel own
    _promise_panels(s, front, panels, True, x1)
    for turn in range(pieces(panels.count, s.group.size) - 1, -1, -1):
        first, end = turn * s.group.size, min((turn + 1) * s.group.size, panels.count)
        mine = _own_panel(&s.group, panels, first, end, x1, &own)
        if mine >= 0:
            unsolved = _eliminated_rows(&own, x.whole)
            multiply(-1, transposed(own.far[1 - x.side]), own.far_x, 1, unsolved)
            multiply(-1, transposed(own.outer[1 - x.side]), x.update, 1, unsolved)
            if own.near.slots:
                scatter_rows(unsolved, own.near.slots, x.whole)
        for k in range(end - 1, first - 1, -1):
            if k == mine:
                stage_backward(&own.near, x.side, own.x, x.whole, own.near_x)
            else:
                set_zero(_rows(panels, k, x1))
            spread_from_stage(&s.group, s.intakes[front] + k, _rows(panels, k, x1), x.whole)
