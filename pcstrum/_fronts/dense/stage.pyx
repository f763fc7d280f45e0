"""A stage: the elimination of a run of pivots, together with those that earlier stages have delayed.

A pivot that fails the threshold test is delayed: it follows the own pivots of the next stage, in this front
or in the parent. The tree and the update matrices therefore keep the shape that the analysis gave them. In a
solve a delayed pivot stays in the row, or slot, that it had.

The `factors` of a front whose kind `delays_pivots` begin with its last stage.
"""

from pcstrum._dense.entrywise cimport copy, set_zero
from pcstrum._dense.indexed cimport gather_rows, scatter_rows
from pcstrum._dense.matrix cimport (HERMITIAN, SCRATCH, col_block, cols_from, diagonal_block, double_complex,
                                    get, new_vectors, put, rows_from)
from pcstrum._fronts.archive cimport archive_array, require, require_indices
from pcstrum._fronts.dense.elimination cimport (DELAYED, archive_elimination, checked_pivots, delayed_count,
                                                eliminate_backward, eliminate_forward, pivoting_in_place)
from pcstrum._fronts.interface cimport FrontKind
from pcstrum._fronts.layout cimport positions_in_parent
from pcstrum._runtime.team cimport keep


cdef Pivoting stage_pivoting(const Factorization* f, int front, bint is_last) noexcept nogil:
    """The last stage of a front can delay only if both that and its parent are of a kind that does."""
    if f.threshold_pivoting and (not is_last or _delays(f, front) and _delays(f, f.tree.parent[front])):
        return DELAYED
    return pivoting_in_place(f.threshold_pivoting)


cdef inline bint _delays(const Factorization* f, int front) noexcept nogil:
    return front >= 0 and (<FrontKind>f.kinds[front]).delays_pivots


cdef int delayed_by(const Factorization* f, int child) noexcept nogil:
    if not _delays(f, child):
        return 0
    return delayed_count(&(<const Stage*>f.fronts[child].factors).elimination)


cdef int delayed_by_children(const Factorization* f, int front) noexcept nogil:
    cdef int count = 0, child = f.tree.first_child[front]
    while child >= 0:
        count += delayed_by(f, child)
        child = f.tree.next_sibling[child]
    return count


cdef Panel own_part(Panel panel, int pivots) noexcept nogil:
    cdef int side
    panel.pivot = diagonal_block(panel.pivot, 0, pivots)
    for side in range(2):
        panel.border[side] = col_block(panel.border[side], 0, pivots)
    return panel


cdef void receive_from_children(const Factorization* f, int front, Stage* stage, int own,
                                Panel panel) noexcept nogil:
    """Fill what follows the `own` pivots in the panel of the front's first stage, and set its slots."""
    cdef int first = own, child = f.tree.first_child[front]
    make_room_for_delayed(stage, own, panel)
    while stage.slots and child >= 0:
        if delayed_by(f, child):
            _place(f, <const Stage*>f.fronts[child].factors, positions_in_parent(&f.tree, child), stage, own,
                   first, panel)
            first += delayed_by(f, child)
        child = f.tree.next_sibling[child]


cdef void receive_from_stage(const Factorization* f, const Stage* sender, Stage* stage, int own,
                             Panel panel) noexcept nogil:
    """Likewise for a later stage, from the one before it."""
    make_room_for_delayed(stage, own, panel)
    if stage.slots:
        _place(f, sender, NULL, stage, own, own, panel)


cdef void make_room_for_delayed(Stage* stage, int own, Panel panel) noexcept nogil:
    """Clear what follows the `own` pivots, and set the slots of those."""
    cdef int k, side
    stage.slots = NULL
    if panel.pivot.rows == own:
        return
    stage.slots = <int*>keep(panel.pivot.rows * sizeof(int))
    for k in range(own):
        stage.slots[k] = stage.first + k
    set_zero(rows_from(panel.pivot, own))
    set_zero(cols_from(panel.pivot, own))
    for side in range(2):
        set_zero(cols_from(panel.border[side], own))


cdef void _place(const Factorization* f, const Stage* sender, const int* positions, Stage* stage, int own,
                 int first, Panel panel) noexcept nogil:
    cdef int k
    for k in range(delayed_count(&sender.elimination)):
        stage.slots[first + k] = delayed_slot(sender, k)
    place_delayed(f, sender.elimination.delayed.panel, positions, own, first, panel)


cdef void place_delayed(const Factorization* f, Panel delayed, const int* positions, int own, int first,
                        Panel panel) noexcept nogil:
    """One sender's, from the column `first` on. `positions`, if any, are the rows for those of its border."""
    cdef int i, j, row
    cdef double_complex below, beside
    copy(delayed.pivot, diagonal_block(panel.pivot, first, delayed.pivot.rows))
    for j in range(delayed.pivot.rows):
        for i in range(delayed.border[0].rows):
            row = positions[i] if positions else i
            below, beside = get(delayed.border[0], i, j), get(delayed.border[1], i, j)
            if row >= own:
                put(panel.border[0], row - own, first + j, below)
                put(panel.border[1], row - own, first + j, beside)
            else:
                put(panel.pivot, row, first + j, below)
                put(panel.pivot, first + j, row, beside.conjugate() if f.symmetry == HERMITIAN else beside)


cdef void archive_stage(Archive* a, Stage* stage, Symmetry symmetry) noexcept nogil:
    archive_elimination(a, &stage.elimination, symmetry)
    archive_array(a, &stage.slots, stage.elimination.border[0].cols + delayed_count(&stage.elimination),
                  sizeof(int))


cdef void check_stage(const Factorization* f, const Stage* stage, int own, int border_rows,
                      int mirrored_rows) noexcept nogil:
    """A loaded one, with so many own pivots and rows in its borders."""
    cdef int size = checked_pivots(&stage.elimination, border_rows, mirrored_rows)
    if stage.slots:
        require_indices(stage.slots, size, f.tree.size)
    else:
        require(size == own)


cdef void stage_forward(const Stage* stage, int side, Matrix own, Matrix whole, Matrix x2) noexcept nogil:
    """`eliminate_forward`, where x1 is `own`, a part of `whole`, and then the delayed pivots' rows."""
    cdef Matrix x1 = pivot_rows(stage, own, whole)
    eliminate_forward(&stage.elimination, side, x1, x2)
    if stage.slots:
        scatter_rows(x1, stage.slots, whole)


cdef void stage_backward(const Stage* stage, int side, Matrix own, Matrix whole, Matrix x2) noexcept nogil:
    cdef Matrix x1 = pivot_rows(stage, own, whole)
    eliminate_backward(&stage.elimination, side, x1, x2)
    if stage.slots:
        scatter_rows(x1, stage.slots, whole)


cdef Matrix pivot_rows(const Stage* stage, Matrix own, Matrix whole) noexcept nogil:
    """Its x1: `own`, or a scratch copy of its slots."""
    if not stage.slots:
        return own
    cdef int size = stage.elimination.border[0].cols + delayed_count(&stage.elimination)
    cdef Matrix rows = new_vectors(size, own.cols, own.dtype, SCRATCH)
    gather_rows(whole, stage.slots, rows)
    return rows
