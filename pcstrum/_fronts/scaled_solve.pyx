"""The levels of a scaled front in a solve.

Each moves what it keeps to the head of the vectors, and what it drops, already solved, behind that.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport duplicate, scale, set_zero
from pcstrum._dense.group cimport add_up, first_owned, owned_count
from pcstrum._dense.matrix cimport SCRATCH, row_block, rows_from, transposed
from pcstrum._dense.product cimport multiply
from pcstrum._fronts.directions cimport Level
from pcstrum._runtime.platform cimport Body
from pcstrum._runtime.team cimport parallel_for


cdef struct Solve:
    const Level* level
    int first           # of this rank's clusters
    int side
    Matrix by_cluster
    Matrix by_fate


cdef Matrix forward_scaled(const void* factors, const Group* group, int side, Matrix x) noexcept nogil:
    """Returns the rows of x that are left for the exact elimination; like x, a rank's terms of a sum."""
    cdef const Level* level = <const Level*>factors
    if level.finer:
        x = forward_scaled(level.finer, group, side, x)
    if _changes_hands(level, group):
        add_up(group, x)
    cdef Solve solve = Solve(level, 0, side, duplicate(x, SCRATCH), x)
    _visit_own(&solve, group, _forward_cluster, x)
    return row_block(x, 0, level.after[level.count])


cdef void backward_scaled(const void* factors, const Group* group, int side, Matrix x) noexcept nogil:
    cdef const Level* level = <const Level*>factors
    cdef Solve solve
    cdef Matrix rows
    while level:
        rows = row_block(x, 0, level.before[level.count])
        solve = Solve(level, 0, 1 - side, rows, duplicate(rows, SCRATCH))
        _visit_own(&solve, group, _backward_cluster, rows)
        if _changes_hands(level, group):
            add_up(group, rows)
        level = level.finer


cdef void _visit_own(Solve* solve, const Group* group, Body body, Matrix result) noexcept nogil:
    cdef int count = solve.level.count
    if group.size > 1:
        set_zero(result)
    solve.first = first_owned(group, group.rank, count)
    parallel_for(owned_count(group, count), body, solve, 16.0 * result.rows * result.rows / count)


cdef bint _changes_hands(const Level* level, const Group* group) noexcept nogil:
    """Whether any rows of this level come from another rank: all on the finest, else those of a sibling."""
    cdef int rank
    for rank in range(1, group.size):
        if not level.finer or first_owned(group, rank, level.finer.count) % 2:
            return True
    return False


cdef struct Parts:
    Matrix z
    Matrix whole
    Matrix kept
    Matrix dropped
    int negative


cdef Parts _parts(const Solve* solve, int index) noexcept nogil:
    cdef int c = solve.first + index
    cdef const Level* level = solve.level
    cdef Matrix z = level.clusters[c].z[solve.side]
    cdef int kept = level.clusters[c].kept
    return Parts(z, row_block(solve.by_cluster, level.before[c], z.rows),
                 row_block(solve.by_fate, level.after[c], kept),
                 row_block(solve.by_fate, level.after[level.count] + level.before[c] - level.after[c],
                           z.rows - kept),
                 level.clusters[c].dropped_negative)


cdef void _forward_cluster(void* context, ptrdiff_t index) noexcept nogil:
    cdef Parts p = _parts(<Solve*>context, index)
    multiply(1, row_block(p.z, 0, p.kept.rows), p.whole, 0, p.kept)
    multiply(1, rows_from(p.z, p.kept.rows), p.whole, 0, p.dropped)
    scale(rows_from(p.dropped, p.dropped.rows - p.negative), -1)


cdef void _backward_cluster(void* context, ptrdiff_t index) noexcept nogil:
    cdef Parts p = _parts(<Solve*>context, index)
    multiply(1, transposed(row_block(p.z, 0, p.kept.rows)), p.kept, 0, p.whole)
    multiply(1, transposed(rows_from(p.z, p.kept.rows)), p.dropped, 1, p.whole)
