"""The levels of a scaled front in a solve.

Each moves what it keeps to the head of the vectors, and what it drops, already solved, behind that.
"""

from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport duplicate, scale
from pcstrum._dense.matrix cimport SCRATCH, row_block, rows_from, transposed
from pcstrum._dense.product cimport multiply
from pcstrum._fronts.directions cimport Level
from pcstrum._runtime.team cimport parallel_for


cdef struct Solve:
    const Level* level
    int side
    Matrix by_cluster
    Matrix by_fate


cdef Matrix forward_scaled(const void* factors, int side, Matrix x) noexcept nogil:
    """Returns the rows of x that are left for the exact elimination."""
    cdef const Level* level = <const Level*>factors
    if level.finer:
        x = forward_scaled(level.finer, side, x)
    cdef Solve solve = Solve(level, side, duplicate(x, SCRATCH), x)
    parallel_for(level.count, _forward_cluster, &solve, 16.0 * x.rows * x.rows / level.count)
    return row_block(x, 0, level.after[level.count])


cdef void backward_scaled(const void* factors, int side, Matrix x) noexcept nogil:
    cdef const Level* level = <const Level*>factors
    cdef Solve solve
    cdef int size
    while level:
        size = level.before[level.count]
        solve = Solve(level, 1 - side, x, duplicate(row_block(x, 0, size), SCRATCH))
        parallel_for(level.count, _backward_cluster, &solve, 16.0 * size * size / level.count)
        level = level.finer


cdef struct Parts:
    Matrix z
    Matrix whole
    Matrix kept
    Matrix dropped


cdef Parts _parts(const Solve* solve, int c) noexcept nogil:
    cdef const Level* level = solve.level
    cdef Matrix z = level.clusters[c].z[solve.side]
    cdef int kept = level.clusters[c].kept
    return Parts(z, row_block(solve.by_cluster, level.before[c], z.rows),
                 row_block(solve.by_fate, level.after[c], kept),
                 row_block(solve.by_fate, level.after[level.count] + level.before[c] - level.after[c],
                           z.rows - kept))


cdef void _forward_cluster(void* context, ptrdiff_t c) noexcept nogil:
    cdef Parts p = _parts(<Solve*>context, c)
    multiply(1, row_block(p.z, 0, p.kept.rows), p.whole, 0, p.kept)
    multiply(1, rows_from(p.z, p.kept.rows), p.whole, 0, p.dropped)
    scale(rows_from(p.dropped, p.dropped.rows - (<Solve*>context).level.clusters[c].dropped_negative), -1)


cdef void _backward_cluster(void* context, ptrdiff_t c) noexcept nogil:
    cdef Parts p = _parts(<Solve*>context, c)
    multiply(1, transposed(row_block(p.z, 0, p.kept.rows)), p.kept, 0, p.whole)
    multiply(1, transposed(rows_from(p.z, p.kept.rows)), p.dropped, 1, p.whole)
