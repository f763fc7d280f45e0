"""Scaled HSS fronts: assembled densely, with the separator compressed level by level up its cluster tree.

On each level a cluster's rows and columns are scaled so that its diagonal block becomes the identity, up to
signs. They are then rotated so that all but a few directions couple to the rest of the front by less
than the tolerance. Those couplings are dropped, which eliminates their directions at no cost. What is
dropped is a whole row and column of couplings, so a definite front stays definite.
"""

from libc.stddef cimport ptrdiff_t
from libc.string cimport memset

from pcstrum._dense.entrywise cimport conjugate, duplicate, scale, set_identity, set_zero
from pcstrum._dense.matrix cimport (
    GENERAL,
    KEPT,
    SCRATCH,
    col_block,
    diagonal_block,
    entries,
    new_matrix,
    new_vectors,
    pieces,
    row_block,
    row_piece,
    rows_from,
    transposed,
)
from pcstrum._dense.product cimport add_gram, multiply, multiply_whole
from pcstrum._fronts.dense cimport assemble, eliminate_and_update
from pcstrum._fronts.directions cimport Directions, normalize, separate_weak
from pcstrum._fronts.elimination cimport Panels
from pcstrum._fronts.layout cimport path_split
from pcstrum._runtime.team cimport keep, parallel_for, release_scratch, scratch, scratch_mark

cdef enum:
    TASK_ROWS = 256

cdef double EXPECTED_SHARE = 0.72   # of the unknowns that a level keeps


cdef struct Level:
    int count
    int* before         # where each cluster starts
    int* after          # where what it keeps starts
    Directions* clusters
    Level* finer


cdef struct Work:
    const Factorization* f
    Panels panels
    Level* level
    Directions* step    # by cluster, the transformation to apply next
    const int* target   # where its results go
    int group           # clusters per task


cdef void factor_scaled(const Factorization* f, int front) noexcept nogil:
    cdef Work work
    work.f, work.panels, work.level = f, assemble(f, front, SCRATCH), NULL
    cdef Panels* panels = &work.panels
    cdef int c, side, count = 1
    while <ptrdiff_t>count * f.leaf_size < panels.pivot.rows:
        count *= 2
    cdef int* starts = _leaves(f.tree.cluster_path + f.tree.pivot_start[front], panels.pivot.rows, count)
    while count and _pays(panels.pivot.rows, panels.border[0].rows, count):
        _compress_level(&work, starts, count)
        for c in range(count):
            f.records[front].rank = max(f.records[front].rank, work.level.clusters[c].kept)
            f.records[front].entries += entries(work.level.clusters[c].z[0]) * (1 + (f.symmetry == GENERAL))
        count //= 2
        starts = <int*>keep((count + 1) * sizeof(int))
        for c in range(count + 1):
            starts[c] = work.level.after[2 * c]
    f.fronts[front].compressed = work.level
    for side in range(2):
        panels.border[side] = duplicate(panels.border[side],
                                        KEPT) if side == 0 or f.symmetry == GENERAL else \
            panels.border[0]
    eliminate_and_update(f, front, work.panels)


cdef int* _leaves(const unsigned int* path, int size, int count) noexcept nogil:
    cdef int* starts = <int*>keep((count + 1) * sizeof(int))
    cdef int c, span = count
    starts[0], starts[count] = 0, size
    while span > 1:
        for c in range(count // span):
            starts[c * span + span // 2] = starts[c * span] + path_split(
                path + starts[c * span], starts[(c + 1) * span] - starts[c * span])
        span //= 2
    return starts


cdef bint _pays(double size, double rest, int count) noexcept nogil:
    """Whether another level costs less than it is likely to save, counting the solves to come."""
    cdef double m = size / count, left = EXPECTED_SHARE * size
    if size == 0 or count == 1 and rest == 0:
        return False
    return 5 * m * size * (size + rest) + 100 * m * m * size + 2000 * m * size < \
        _exact_cost(size, rest) - _exact_cost(left, rest)


cdef inline double _exact_cost(double size, double rest) noexcept nogil:
    return size * (size * size / 3 + rest * (size + rest)) + 2000 * size * (size / 2 + rest)


cdef void _compress_level(Work* work, int* starts, int count) noexcept nogil:
    cdef void* mark = scratch_mark()
    cdef Level* level = <Level*>keep(sizeof(Level))
    level[0] = Level(count, starts, <int*>keep((count + 1) * sizeof(int)),
                     <Directions*>keep(count * sizeof(Directions)), work.level)
    work.level = level
    work.step = <Directions*>memset(scratch(count * sizeof(Directions)), 0, count * sizeof(Directions))
    cdef Panels* panels = &work.panels
    cdef int c, side, size = starts[count]
    cdef double cost = 2.0 * size * (size + panels.border[0].rows) * size / count
    work.group = max(1, <ptrdiff_t>TASK_ROWS * count // size)
    for c in range(count):
        for side in range(2):
            work.step[c].z[side] = new_vectors(starts[c + 1] - starts[c], starts[c + 1] - starts[c],
                                               work.f.kind, SCRATCH)
    parallel_for(count, _normalize_cluster, work, cost)
    _transform(work, starts, cost)
    parallel_for(count, _separate_cluster, work, cost)
    level.after[0] = 0
    for c in range(count):
        level.after[c + 1] = level.after[c] + level.clusters[c].kept
    _transform(work, level.after, cost)
    for c in range(count):
        _set_signs(diagonal_block(panels.pivot, level.after[c], level.clusters[c].kept),
                   level.clusters[c].kept_negative)
    panels.pivot = diagonal_block(panels.pivot, 0, level.after[count])
    for side in range(2):
        panels.border[side] = col_block(panels.border[side], 0, level.after[count])
    release_scratch(mark)


cdef void _set_signs(Matrix diagonal, int negative) noexcept nogil:
    set_identity(diagonal)
    scale(rows_from(diagonal, diagonal.rows - negative), -1)


cdef void _normalize_cluster(void* context, ptrdiff_t c) noexcept nogil:
    cdef Work* work = <Work*>context
    cdef Directions* step = &work.step[c]
    normalize(diagonal_block(work.panels.pivot, work.level.before[c], step.z[0].rows), work.f.symmetry, step)


cdef void _separate_cluster(void* context, ptrdiff_t c) noexcept nogil:
    """Sum the Gram matrix of the cluster's couplings, by columns and by rows, and split off the weak part."""
    cdef Work* work = <Work*>context
    cdef const Factorization* f = work.f
    cdef Matrix pivot = work.panels.pivot
    cdef int first = work.level.before[c], end = work.level.before[c + 1], size = end - first
    cdef Matrix gram = new_matrix(size, size, f.kind, SCRATCH)
    cdef Matrix row_strip = transposed(row_block(pivot, first, size)), col_strip = col_block(pivot, first,
                                                                                             size)
    set_zero(gram)
    add_gram(row_block(row_strip, 0, first), gram)
    if f.symmetry == GENERAL:
        add_gram(rows_from(row_strip, end), gram)
        add_gram(col_block(work.panels.border[1], first, size), gram)
    conjugate(gram)
    add_gram(rows_from(col_strip, end), gram)
    add_gram(col_block(work.panels.border[0], first, size), gram)
    if f.symmetry == GENERAL:
        add_gram(row_block(col_strip, 0, first), gram)
        scale(gram, 0.5)
    work.level.clusters[c] = separate_weak(gram, max(f.sampling.rtol, f.sampling.atol), f.symmetry,
                                           &work.step[c])


cdef void _transform(Work* work, const int* target, double cost) noexcept nogil:
    """F = diag(Z0) F diag(Z1)^T in place, but for the diagonal blocks."""
    cdef int groups = pieces(work.level.count, work.group)
    cdef int borders = pieces(work.panels.border[0].rows, TASK_ROWS) * (1 + (work.f.symmetry == GENERAL))
    work.target = target
    parallel_for(groups + borders, _transform_columns, work, cost)
    parallel_for(groups, _transform_rows, work, cost)


cdef void _transform_columns(void* context, ptrdiff_t index) noexcept nogil:
    cdef Work* work = <Work*>context
    cdef const int* starts = work.level.before
    cdef int count = work.level.count, border_pieces = pieces(work.panels.border[0].rows, TASK_ROWS)
    cdef int side, first, end, groups = pieces(count, work.group)
    if index >= groups:
        side = (index - groups) // border_pieces
        _combine(work, row_piece(work.panels.border[side], (index - groups) % border_pieces, TASK_ROWS),
                 1 - side, 0, count)
    elif count > 1:
        first = (groups - 1 - index) * work.group
        end = min(first + work.group, count)
        _combine(work, row_block(work.panels.pivot, starts[first], starts[end] - starts[first]), 1, 0,
                 count if work.f.symmetry == GENERAL else end - 1)


cdef void _transform_rows(void* context, ptrdiff_t index) noexcept nogil:
    cdef Work* work = <Work*>context
    cdef int count = work.level.count, first = index * work.group, end = min(first + work.group, count)
    cdef Matrix strip = col_block(work.panels.pivot, work.target[first],
                                  work.target[end] - work.target[first])
    if count > 1:
        _combine(work, transposed(strip), 0, 0 if work.f.symmetry == GENERAL else first + 1, count)


cdef void _combine(Work* work, Matrix strip, int side, int first, int end) noexcept nogil:
    """Replace the columns of each cluster from `first` up to `end` by their combinations."""
    cdef void* mark = scratch_mark()
    cdef Matrix source, target
    cdef int c
    for c in range(first, end):
        source = col_block(strip, work.level.before[c], work.step[c].z[side].cols)
        target = col_block(strip, work.target[c], work.step[c].z[side].rows)
        if work.target[c + 1] > work.level.before[c]:
            source = duplicate(source, SCRATCH)
        multiply_whole(1, source, transposed(work.step[c].z[side]), 0, target)
        release_scratch(mark)


# A solve moves what each level keeps to the head of the vectors, and the rest, solved, behind it.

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
