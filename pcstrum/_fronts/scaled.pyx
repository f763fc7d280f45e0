"""Scaled HSS fronts, whose separator is compressed level by level up its cluster tree.

On each level a cluster's rows and columns are scaled so that its diagonal block becomes the identity, up to
signs. They are then rotated so that all but a few directions couple to the rest of the front by less
than the tolerance. Those couplings are dropped, which eliminates their directions at no cost. What is
left is a principal submatrix, so a definite front stays definite.

A cluster works on its strips: its columns of the front and, on side 1, its rows, transposed. They are
formed just before use and only their kept columns are stored, so the uncompressed panels never exist.
Their rows are brought into the kept directions when the next level loads them.

Ranks that share a front each take a run of its clusters. After a level they exchange the kept directions,
and the strips of siblings that lie apart.
"""

from libc.math cimport sqrt
from libc.stddef cimport ptrdiff_t

from pcstrum._dense.entrywise cimport conjugate, copy, duplicate, mirror_lower, scale, set_identity, set_zero
from pcstrum._dense.group cimport Group, deliver, first_owned, owned_count, owner_of, post
from pcstrum._dense.matrix cimport (
    BORROWED,
    GENERAL,
    HERMITIAN,
    SCRATCH,
    Matrix,
    col_block,
    entries,
    epsilon,
    get,
    new_matrix,
    put,
    row_block,
    rows_from,
    squared,
    transposed,
    view,
)
from pcstrum._dense.product cimport add_gram, multiply, multiply_tall, multiply_whole, product
from pcstrum._fronts.chain cimport eliminate_chain, fetch_for, new_chain, post_strip
from pcstrum._fronts.dense cimport eliminate_and_update, new_panels, set_to_children
from pcstrum._fronts.directions cimport (
    Directions,
    Level,
    favour,
    normalize,
    postpone,
    separate_weak,
    share_directions,
)
from pcstrum._fronts.elimination cimport Panels
from pcstrum._fronts.handover cimport Need
from pcstrum._fronts.layout cimport path_split, pivot_count, update_count
from pcstrum._fronts.sparse cimport Entries, Entry, Rows, gather_entries, sort_entries
from pcstrum._runtime.team cimport give_back, keep, parallel_for, release_scratch, scratch, scratch_mark

cdef double EXPECTED_SHARE = 0.65   # of the unknowns that a level keeps
cdef double LARGEST_GROWTH = 1e4    # of the squared couplings of a direction, under the scaling
cdef double GRAM_NOISE = 0.1        # the rounding errors that a Gram matrix may have, in squared tolerances


cdef struct Work:
    const Factorization* f
    int front
    int rest
    int sides
    Rows[2] sparse
    Level* level
    Matrix* strips      # by cluster and side: those that this level stores
    Matrix* finer       # and those of the level before
    Matrix* smooth      # by cluster, the smooth vectors in the directions that it keeps
    Matrix* finer_smooth
    double largest_smooth   # their unit, which keeps them within the range of single precision
    Panels panels


cdef bint factor_scaled(const Factorization* f, int front) noexcept nogil:
    """Returns whether it did: not where compression would not pay."""
    cdef int c, side, count = 1, size = pivot_count(&f.tree, front), rest = update_count(&f.tree, front)
    while <ptrdiff_t>count * f.leaf_size < size:
        count *= 2
    if not _pays(size, rest, count):
        return False
    cdef Entries sparse = gather_entries(f, front)
    cdef Work work
    work.f, work.front, work.rest, work.sides = f, front, rest, 2 if f.symmetry == GENERAL else 1
    work.level, work.strips, work.smooth = NULL, NULL, NULL
    work.largest_smooth = _largest_smooth(f, front)
    for side in range(2):
        work.sparse[side] = sort_entries(sparse, side, size + rest)
    cdef int* starts = _leaves(f.tree.cluster_path + f.tree.pivot_start[front], size, count)
    if f.group.size > 1:
        _fetch_strips(f, front, starts, count)
    while count and _pays(size, rest, count):
        _compress_level(&work, starts, count)
        size, count = work.level.after[count], count // 2
        starts = <int*>keep((count + 1) * sizeof(int))
        for c in range(count + 1):
            starts[c] = work.level.after[2 * c]
    f.fronts[front].compressed = work.level
    if f.group.size > 1:
        eliminate_chain(f, front, _load_chain(&work, size))
    else:
        work.panels = new_panels(f, size, rest)
        parallel_for(work.level.count, _load_panels, &work, 100.0 * size * (size + rest))
        eliminate_and_update(f, front, work.panels)
    return True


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
    """Whether another level costs less than it is likely to save; both in flops of a large product."""
    cdef double m = size / count
    if size == 0 or count == 1 and rest == 0:
        return False
    return m * size * (4 * (size + rest) + 60 * m + 1000) < \
        _exact_cost(size, rest) - _exact_cost(EXPECTED_SHARE * size, rest)


cdef inline double _exact_cost(double size, double rest) noexcept nogil:
    """An entry that is stored costs fresh memory, and is read in each solve."""
    return size * (size * size / 3 + rest * (size + rest)) + 1500 * size * (size / 2 + rest)


cdef void _compress_level(Work* work, int* starts, int count) noexcept nogil:
    cdef const Group* group = &work.f.group
    cdef Level* level = <Level*>keep(sizeof(Level))
    cdef double size = starts[count]
    cdef int c
    level[0] = Level(count, starts, <int*>keep((count + 1) * sizeof(int)),
                     <Directions*>keep(count * sizeof(Directions)), work.level)
    work.level, work.finer, work.strips = level, work.strips, <Matrix*>scratch(2 * count * sizeof(Matrix))
    work.finer_smooth, work.smooth = work.smooth, <Matrix*>scratch(count * sizeof(Matrix))
    for c in range(count):
        work.smooth[c] = new_matrix(starts[c + 1] - starts[c], work.f.components, work.f.kind, SCRATCH)
    if group.size > 1 and level.finer:
        _unite_siblings(work)
    parallel_for(owned_count(group, count), _compress_cluster, work,
                 4 * size * (size + work.rest) * size / count)
    if group.size > 1:
        share_directions(level, group, work.f.kind, work.sides)
    level.after[0] = 0
    for c in range(count):
        level.after[c + 1] = level.after[c] + level.clusters[c].kept
        work.f.records[work.front].rank = max(work.f.records[work.front].rank, level.clusters[c].kept)
        if owner_of(group, c, count) == group.rank:
            work.f.records[work.front].entries += work.sides * entries(level.clusters[c].z[0])
            work.f.records[work.front].negative_pivots += level.clusters[c].dropped_negative


cdef void _compress_cluster(void* context, ptrdiff_t index) noexcept nogil:
    cdef Work* work = <Work*>context
    cdef const Factorization* f = work.f
    cdef const Level* level = work.level
    cdef int c = first_owned(&f.group, f.group.rank, level.count) + index
    cdef int side, first = level.before[c], width = level.before[c + 1] - first
    cdef int size = level.before[level.count]
    cdef Matrix[2] strips
    for side in range(work.sides):
        strips[side] = new_matrix(size + work.rest, width, f.kind, SCRATCH)
        if level.finer:
            _load_pair(work, 2 * c, side, strips[side])
        else:
            _assemble(work, first, side, strips[side])
    cdef Directions* own = &level.clusters[c]
    own[0] = _choose_directions(work, c, strips)
    cdef Matrix z
    for side in range(work.sides):
        z = row_block(own.z[1 - side], 0, own.kept)
        if f.symmetry == HERMITIAN:
            z = duplicate(z, SCRATCH)
            conjugate(z)
        work.strips[2 * c + side] = new_matrix(strips[side].rows, own.kept, f.kind, BORROWED)
        multiply_tall(strips[side], transposed(z), work.strips[2 * c + side])


cdef Directions _choose_directions(Work* work, int c, Matrix* strips) noexcept nogil:
    """Also brings the cluster's smooth vectors into the kept directions.

    A nearly singular diagonal block would blow up the couplings, as a small pivot does. Such a cluster is
    postponed: it joins its sibling unchanged, or in the end the dense elimination, which pivots.
    """
    cdef const Factorization* f = work.f
    cdef int side, first = work.level.before[c], width = strips[0].cols
    cdef double tolerance = max(f.sampling.rtol, f.sampling.atol)
    cdef Matrix diagonal = duplicate(row_block(strips[0], first, width), SCRATCH)
    if f.symmetry != GENERAL:
        mirror_lower(diagonal, f.symmetry)
    cdef Directions own, normalized = normalize(diagonal, f.symmetry)
    cdef Matrix smooth = _smooth_vectors(work, c), gram = new_matrix(width, width, f.kind, SCRATCH)
    set_zero(gram)
    for side in range(work.sides - 1, -1, -1):
        conjugate(gram)     # rows see the conjugate of a direction
        set_zero(row_block(strips[side], first, width))
        _add_normalized_gram(strips[side], normalized.z[1 - side], 1.0 / work.sides, tolerance, gram)
    if not _is_bounded(gram):
        for side in range(work.sides):
            copy(transposed(diagonal) if side else diagonal, row_block(strips[side], first, width))
        copy(smooth, work.smooth[c])
        return postpone(width, f.kind)

    # In the new directions a smooth vector t is J Z0 D t. If A t = 0 and t lies in the kept directions, the
    # dropped couplings do not act on it either.
    cdef Matrix loads = product(diagonal, smooth, SCRATCH)
    favour(product(normalized.z[0], loads, SCRATCH), tolerance, gram)
    own = separate_weak(gram, tolerance, f.symmetry, normalized)
    work.smooth[c] = row_block(work.smooth[c], 0, own.kept)
    multiply(1, row_block(own.z[0], 0, own.kept), loads, 0, work.smooth[c])
    scale(rows_from(work.smooth[c], own.kept - own.kept_negative), -1)
    return own


cdef bint _is_bounded(Matrix gram) noexcept nogil:
    cdef int k
    for k in range(gram.rows):
        if not get(gram, k, k).real <= LARGEST_GROWTH:
            return False
    return True


cdef Matrix _smooth_vectors(Work* work, int c) noexcept nogil:
    """The cluster's part of them, as scratch."""
    cdef const Factorization* f = work.f
    cdef int k, unknown, first = work.level.before[c]
    cdef Matrix smooth = new_matrix(work.level.before[c + 1] - first, f.components, f.kind, SCRATCH)
    cdef const int* unknowns = f.lines[1].order + f.tree.pivot_start[work.front] + first
    cdef const int* names = f.lines[1].names
    if work.level.finer:
        copy(work.finer_smooth[2 * c], row_block(smooth, 0, work.finer_smooth[2 * c].rows))
        copy(work.finer_smooth[2 * c + 1], rows_from(smooth, work.finer_smooth[2 * c].rows))
    elif f.components:
        set_zero(smooth)
        for k in range(smooth.rows):
            unknown = unknowns[k]
            put(smooth, k, (names[unknown] if names else unknown) % f.components,
                f.smooth[unknown] / work.largest_smooth)
    return smooth


cdef double _largest_smooth(const Factorization* f, int front) noexcept nogil:
    cdef double largest = 1e-300
    cdef int k
    for k in range(f.tree.pivot_start[front], f.tree.pivot_start[front + 1]):
        largest = max(largest, f.smooth[f.lines[1].order[k]])
    return largest


cdef void _add_normalized_gram(Matrix strip, Matrix z, double weight, double tolerance,
                               Matrix gram) noexcept nogil:
    """gram += weight (strip z^T)^H (strip z^T), if possible as conj(z) (strip^H strip) z^T.

    That spares the tall product. But where a large z meets a large strip and the two cancel, its rounding
    errors reach the tolerance, and strong couplings would be dropped at random.
    """
    cdef Matrix plain = new_matrix(strip.cols, strip.cols, strip.kind, SCRATCH), left = duplicate(z, SCRATCH)
    set_zero(plain)
    add_gram(strip, plain)
    if epsilon(z.kind) * _largest_term(z, plain) > GRAM_NOISE * tolerance * tolerance:
        scale(left, sqrt(weight))
        add_gram(product(strip, transposed(left), SCRATCH), gram)
        mirror_lower(gram, HERMITIAN)
        return
    mirror_lower(plain, HERMITIAN)
    conjugate(left)
    multiply(weight, left, product(plain, transposed(z), SCRATCH), 1, gram)


cdef double _largest_term(Matrix z, Matrix plain) noexcept nogil:
    """The diagonal of conj(z) plain z^T as it would be if nothing cancelled: its largest entry."""
    cdef int i, j
    cdef double total, largest = 0
    for i in range(z.rows):
        total = 0
        for j in range(z.cols):
            total += squared(get(z, i, j)) * get(plain, j, j).real
        largest = max(largest, total)
    return largest


cdef void _assemble(Work* work, int first, int side, Matrix strip) noexcept nogil:
    if work.f.symmetry == GENERAL:
        _assemble_part(work, first, side, 0, strip)
        return
    _assemble_part(work, first, 0, first, rows_from(strip, first))
    _assemble_part(work, first, 1, 0, row_block(strip, 0, first))
    if work.f.symmetry == HERMITIAN:
        conjugate(row_block(strip, 0, first))


cdef void _assemble_part(Work* work, int first, int side, int top, Matrix part) noexcept nogil:
    """The rows from `top` on of the strip that starts at the pivot `first`."""
    cdef const Rows* sparse = &work.sparse[1 - side]
    cdef const Entry* entry
    cdef ptrdiff_t k
    cdef int row, col
    if side:
        set_to_children(work.f, work.front, first, top, transposed(part))
    else:
        set_to_children(work.f, work.front, top, first, part)
    for k in range(sparse.start[first], sparse.start[first + part.cols]):
        entry = sparse.list + k
        row, col = entry.at[side] - top, entry.at[1 - side] - first
        if 0 <= row < part.rows:
            put(part, row, col, get(part, row, col) + entry.value)


cdef void _load_pair(Work* work, int left, int side, Matrix strip) noexcept nogil:
    cdef const Level* finer = work.level.finer
    cdef int c
    for c in range(left, left + 2):
        _load_strip(finer, c, side, work.finer[2 * c + side],
                    col_block(strip, finer.after[c] - finer.after[left], finer.clusters[c].kept))


cdef void _load_strip(const Level* level, int c, int side, Matrix stored, Matrix strip) noexcept nogil:
    _load_pivot_rows(level, c, side, stored, row_block(strip, 0, level.after[level.count]))
    _load_border(stored, rows_from(strip, level.after[level.count]))


cdef void _load_panels(void* context, ptrdiff_t c) noexcept nogil:
    cdef Work* work = <Work*>context
    cdef int side, first = work.level.after[c], width = work.level.clusters[c].kept
    _load_pivot_rows(work.level, c, 0, work.strips[2 * c], col_block(work.panels.pivot, first, width))
    for side in range(work.sides):
        _load_border(work.strips[2 * c + side], col_block(work.panels.border[side], first, width))


cdef void _load_pivot_rows(const Level* level, int c, int side, Matrix stored, Matrix target) noexcept nogil:
    cdef const Directions* rows
    cdef Matrix part
    cdef int other
    for other in range(level.count):
        rows = &level.clusters[other]
        part = row_block(target, level.after[other], rows.kept)
        if other == c and not rows.postponed:
            set_identity(part)
            scale(rows_from(part, rows.kept - rows.kept_negative), -1)
        else:
            multiply_whole(1, row_block(rows.z[side], 0, rows.kept),
                           row_block(stored, level.before[other], rows.z[side].cols), 0, part)


cdef void _load_border(Matrix stored, Matrix target) noexcept nogil:
    """The last use of a stored strip."""
    copy(rows_from(stored, stored.rows - target.rows), target)
    give_back(stored.data)


# Shared fronts

cdef void _fetch_strips(const Factorization* f, int front, const int* starts, int count) noexcept nogil:
    cdef int rank, first, end, ranks = f.group.size, rows = starts[count] + update_count(&f.tree, front)
    cdef Need* needs = <Need*>scratch(3 * ranks * sizeof(Need))
    for rank in range(ranks):
        first = starts[first_owned(&f.group, rank, count)]
        end = starts[first_owned(&f.group, rank + 1, count)]
        needs[rank] = Need(rank, 0 if f.symmetry == GENERAL else first, rows, first, end)
        needs[ranks + rank] = Need(rank, first, end, 0, first)
        needs[2 * ranks + rank] = Need(rank, first, end, end, rows)
    fetch_for(f, front, needs, (3 if f.symmetry == GENERAL else 2) * ranks)


cdef void _unite_siblings(Work* work) noexcept nogil:
    """A right sibling's strips and smooth vectors go to the rank of the left one, which has their parent."""
    cdef const Group* group = &work.f.group
    cdef const Level* finer = work.level.finer
    cdef int c, side, source, target, kept, rows = finer.before[finer.count] + work.rest
    for c in range(1, finer.count, 2):
        source, target = owner_of(group, c, finer.count), owner_of(group, c - 1, finer.count)
        kept = finer.clusters[c].kept
        if source == target:
            continue
        if group.rank == target:
            work.finer_smooth[c] = row_block(work.finer_smooth[c], 0, kept)
        post(group, source, target, work.finer_smooth[c])
        for side in range(work.sides):
            if group.rank == target:
                work.finer[2 * c + side] = new_matrix(rows, kept, work.f.kind, BORROWED)
            post(group, source, target, work.finer[2 * c + side])
    deliver(group)
    c = first_owned(group, group.rank, finer.count)
    if c % 2 and owned_count(group, finer.count):
        for side in range(work.sides):
            give_back(work.finer[2 * c + side].data)


cdef Panels* _load_chain(Work* work, int size) noexcept nogil:
    cdef const Factorization* f = work.f
    cdef const Level* level = work.level
    cdef Panels* panels = new_chain(f, work.front, size)
    cdef void* mark = scratch_mark()
    cdef int c, side, source
    cdef Matrix strip
    for c in range(level.count):
        source = owner_of(&f.group, c, level.count)
        for side in range(work.sides):
            strip = view(NULL, size + work.rest, level.clusters[c].kept, f.kind)
            if source == f.group.rank:
                strip = new_matrix(strip.rows, strip.cols, f.kind, SCRATCH)
                _load_strip(level, c, side, work.strips[2 * c + side], strip)
            post_strip(f, work.front, panels, source, level.after[c], side, strip)
    deliver(&f.group)
    release_scratch(mark)
    return panels
