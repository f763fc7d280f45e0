"""The levels of a scaled front: their clusters, whether another one pays, and the work on each cluster."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint32_t
from libc.string cimport memset

from pcstrum._dense.entrywise cimport conjugate, copy, duplicate, scale, set_identity
from pcstrum._dense.matrix cimport (BORROWED, GENERAL, HERMITIAN, SCRATCH, col_block, entries, get,
                                    new_matrix, put, row_block, rows_from, transposed)
from pcstrum._dense.product cimport multiply_tall, multiply_whole
from pcstrum._fronts.dense.assembly cimport set_to_children
from pcstrum._fronts.layout cimport Record, path_split, pivot_count, pivot_rule, side_count, update_count
from pcstrum._fronts.near_null cimport largest_near_null, load_near_null
from pcstrum._fronts.scaled.directions cimport choose_directions
from pcstrum._fronts.scaled.levels cimport Directions
from pcstrum._fronts.sparse cimport Entries, Entry, Rows, gather_entries, sort_entries
from pcstrum._runtime.team cimport give_back, keep, parallel_for, scratch

from pcstrum._policy import thresholds

# The cost model counts in flops of a large matrix product.
cdef double KEPT_SHARE = thresholds.KEPT_SHARE
cdef double STRIP_PASSES = 4        # flops per entry of a strip and column: its Gram matrix and its rotation
cdef double BLOCK_WORK = 60         # times m^3: the small factorizations of a cluster of m, which run slowly
cdef double BLOCK_OVERHEAD = 1000   # times m^2: their work entry by entry
cdef double STORED_ENTRY = 1500     # the first touch of its memory, and reading it in every solve


cdef Compression begin_compression(const Factorization* f, int front) noexcept nogil:
    """The leaves are the fewest clusters, a power of two, that have at most `leaf_size` pivots on average."""
    cdef Compression c
    cdef int side
    memset(&c, 0, sizeof(c))
    c.f, c.front, c.count = f, front, 1
    c.size, c.update_size = pivot_count(&f.tree, front), update_count(&f.tree, front)
    while <ptrdiff_t>c.count * f.leaf_size < c.size:
        c.count *= 2
    if not next_level_pays(&c):
        return c
    cdef Entries sparse = gather_entries(f, front)
    for side in range(2):
        c.sparse[side] = sort_entries(sparse, side, c.size + c.update_size)
    c.starts = _leaf_starts(f.tree.cluster_path + f.tree.pivot_start[front], c.size, c.count)
    c.near_null_unit = largest_near_null(f, 1, front, 0, c.size)
    return c


cdef int* _leaf_starts(const uint32_t* path, int size, int count) noexcept nogil:
    cdef int* starts = <int*>keep((count + 1) * sizeof(int))
    cdef int k, span = count
    starts[0], starts[count] = 0, size
    while span > 1:
        for k in range(count // span):
            starts[k * span + span // 2] = starts[k * span] + path_split(
                path + starts[k * span], starts[(k + 1) * span] - starts[k * span])
        span //= 2
    return starts


cdef bint next_level_pays(const Compression* c) noexcept nogil:
    """Whether it costs less than it is likely to save of the exact elimination that follows."""
    if c.count == 0 or c.size == 0 or c.count == 1 and c.update_size == 0:
        return False
    cdef double size = c.size, m = size / c.count
    cdef double cost = m * size * (STRIP_PASSES * (size + c.update_size) + BLOCK_WORK * m + BLOCK_OVERHEAD)
    return cost < _exact_cost(size, c.update_size) - _exact_cost(KEPT_SHARE * size, c.update_size)


cdef inline double _exact_cost(double p, double u) noexcept nogil:
    """Of p pivots and u update rows: L11, L21 and the update, and the entries of the first two."""
    return p * (p * p / 3 + u * (p + u)) + STORED_ENTRY * p * (p / 2 + u)


cdef void begin_level(Compression* c) noexcept nogil:
    cdef Level* level = <Level*>keep(sizeof(Level))
    cdef int k
    level[0] = Level(c.count, c.starts, <int*>keep((c.count + 1) * sizeof(int)),
                     <Directions*>keep(c.count * sizeof(Directions)), c.level)
    c.level = level
    c.finer_strips, c.strips = c.strips, <Matrix*>scratch(2 * c.count * sizeof(Matrix))
    c.finer_near_null, c.near_null = c.near_null, <Matrix*>scratch(c.count * sizeof(Matrix))
    for k in range(c.count):
        c.near_null[k] = new_matrix(c.starts[k + 1] - c.starts[k], c.f.near_null_count, c.f.dtype, SCRATCH)


cdef struct ClusterRun:
    Compression* c
    int first


cdef void compress_clusters(Compression* c, int first, int count) noexcept nogil:
    """Each sees the other clusters of its level as they were before, so all can be done at once."""
    cdef ClusterRun run = ClusterRun(c, first)
    cdef double size = c.size
    parallel_for(count, _compress_cluster, &run,
                 STRIP_PASSES * size * (size + c.update_size) * size / c.count)


cdef void _compress_cluster(void* context, ptrdiff_t index) noexcept nogil:
    cdef Compression* c = (<ClusterRun*>context).c
    cdef const Factorization* f = c.f
    cdef int side, k = (<ClusterRun*>context).first + index
    cdef Directions* own = &c.level.clusters[k]
    cdef Matrix[2] strips
    cdef Matrix z
    for side in range(side_count(f)):
        strips[side] = form_strip(c, k, side)
    own[0] = choose_directions(strips, c.starts[k], f.symmetry, max(f.sampling.rtol, f.sampling.atol),
                               pivot_rule(f, c.front), _near_null_part(c, k), &c.near_null[k])
    # The drop: the weak directions' columns are not carried on.
    # Store F[:, cluster] Z1_kept^T, and on side 1 F[cluster, :]^T Z0_kept^T. If Hermitian, Z1 = conj(Z0).
    for side in range(side_count(f)):
        z = row_block(own.z[1 - side], 0, own.kept)
        if f.symmetry == HERMITIAN:
            z = duplicate(z, SCRATCH)
            conjugate(z)
        c.strips[2 * k + side] = new_matrix(strips[side].rows, own.kept, f.dtype, BORROWED)
        multiply_tall(strips[side], transposed(z), c.strips[2 * k + side])


cdef void end_level(Compression* c, int first, int count) noexcept nogil:
    """Record the clusters that were compressed here, and pair all into those of the next level."""
    cdef Level* level = c.level
    cdef Record* record = &c.f.records[c.front]
    cdef int k
    level.after[0] = 0
    for k in range(level.count):
        level.after[k + 1] = level.after[k] + level.clusters[k].kept
        record.hss_rank = max(record.hss_rank, level.clusters[k].kept)
    for k in range(first, first + count):
        record.entries += side_count(c.f) * entries(level.clusters[k].z[0])
        record.negative_pivots += level.clusters[k].dropped_negative
    c.size, c.count = level.after[level.count], level.count // 2
    c.starts = <int*>keep((c.count + 1) * sizeof(int))
    for k in range(c.count + 1):
        c.starts[k] = level.after[2 * k]


cdef Matrix _near_null_part(const Compression* c, int k) noexcept nogil:
    """Cluster k's rows of the near-null vectors, as scratch."""
    cdef Matrix part = new_matrix(c.starts[k + 1] - c.starts[k], c.f.near_null_count, c.f.dtype, SCRATCH)
    if c.level.finer:
        copy(c.finer_near_null[2 * k], row_block(part, 0, c.finer_near_null[2 * k].rows))
        copy(c.finer_near_null[2 * k + 1], rows_from(part, c.finer_near_null[2 * k].rows))
    else:
        load_near_null(c.f, 1, c.front, c.starts[k], c.near_null_unit, part)
    return part


# The strips of a scaled front: a cluster's columns F[:, cluster] and, on side 1, its rows F[cluster, :]^T.
#
# A strip is formed just before its cluster is compressed, and only its kept columns are stored, so the
# uncompressed front never exists. Its rows are brought into the kept directions when it is loaded again.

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
