"""The shared scaled front. Each process compresses a run of the clusters of every level.

After a level they exchange the kept directions, and the strips of siblings that lie apart. What the last
level keeps is eliminated as in a shared dense front.
"""

from libc.string cimport memset

from pcstrum._dense.entrywise cimport duplicate, set_zero
from pcstrum._dense.matrix cimport (BORROWED, GENERAL, SCRATCH, Matrix, new_matrix, new_vectors, row_block,
                                    view)
from pcstrum._distributed.fronts.dense cimport (Panels, archive_panels, backward_panels, eliminate_panels,
                                                forward_panels, largest_in_panels, new_panels, transfer_strip)
from pcstrum._distributed.fronts.redistribution cimport (Children, Request, fetch_patches, free_patches,
                                                         take_children)
from pcstrum._distributed.fronts.sharing cimport SharedFrontKind, Sharing, holding_group
from pcstrum._distributed.fronts.tiles cimport Tiles, allocate_stages, assemble_front, assemble_update
from pcstrum._distributed.messages cimport (EVERYONE, Group, allreduce, allreduce_ints, first_owned,
                                            owned_count, run_owner, transfer, wait_all)
from pcstrum._fronts.archive cimport Archive, make_room
from pcstrum._fronts.interface cimport Vectors
from pcstrum._fronts.layout cimport Factorization, side_count
from pcstrum._fronts.scaled.compression cimport (begin_compression, begin_level, compress_clusters, end_level,
                                                 load_strip, next_level_pays)
from pcstrum._fronts.scaled.front cimport level_blocks
from pcstrum._fronts.scaled.levels cimport Compression, Directions, Level
from pcstrum._fronts.scaled.solve cimport archive_levels, backward_clusters, forward_clusters
from pcstrum._runtime.team cimport give_back, keep, release_scratch, scratch, scratch_mark


cdef struct SharedScaledFactors:
    const Level* top    # each process has the Z of its own clusters, and the sizes of all
    Panels panels


cdef class SharedScaledFront(SharedFrontKind):
    cdef void factor(self, const Factorization* f, int front) noexcept nogil:
        cdef const Sharing* s = self.sharing
        cdef SharedScaledFactors* factors = <SharedScaledFactors*>keep(sizeof(SharedScaledFactors))
        cdef Children children = take_children(s, front)
        cdef Compression c = begin_compression(f, front)
        cdef int first, count
        while next_level_pays(&c):
            begin_level(&c)
            if c.level.finer:
                _unite_siblings(&s.group, &c)
            else:
                _fetch_strips(&children, &c)
            first, count = first_owned(&s.group, s.group.me, c.count), owned_count(&s.group, c.count)
            compress_clusters(&c, first, count)
            free_patches(&children)
            _share_directions(&s.group, &c)
            end_level(&c, first, count)
        cdef Tiles tiles = new_panels(s, front, c.size, &factors.panels)
        if c.level:
            _load_panels(&tiles, &c)
            assemble_update(&tiles, &children)
        else:
            assemble_front(&tiles, &children)
        f.fronts[front].factors, factors.top = factors, c.level
        eliminate_panels(&tiles, &children, &factors.panels)

    cdef void forward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        cdef const SharedScaledFactors* factors = <const SharedScaledFactors*>f.fronts[front].factors
        _forward_levels(&self.sharing.group, factors.top, x.side, x.pivot)
        forward_panels(self.sharing, front, &factors.panels, x)

    cdef void backward(self, const Factorization* f, int front, const Vectors* x) noexcept nogil:
        cdef const SharedScaledFactors* factors = <const SharedScaledFactors*>f.fronts[front].factors
        cdef const Group* group = &self.sharing.group
        cdef const Level* level = factors.top
        cdef Matrix rows, given
        backward_panels(self.sharing, front, &factors.panels, x)
        while level:
            rows = row_block(x.pivot, 0, level.before[level.count])
            given = duplicate(rows, SCRATCH)
            set_zero(rows)
            backward_clusters(level, first_owned(group, group.me, level.count),
                              owned_count(group, level.count), x.side, given, rows)
            if _changes_hands(group, level):
                allreduce(group, rows)
            level = level.finer

    cdef void archive(self, const Factorization* f, int front, Archive* a) noexcept nogil:
        make_room(a, &f.fronts[front].factors, 1, sizeof(SharedScaledFactors))
        cdef SharedScaledFactors* factors = <SharedScaledFactors*>f.fronts[front].factors
        cdef Group group = holding_group(self.sharing, front)
        archive_panels(a, self.sharing, front, &factors.panels)
        archive_levels(a, <Level**>&factors.top, group.me, group.size)

    cdef double largest_multiplier(self, const Factorization* f, int front) noexcept nogil:
        return largest_in_panels(&(<const SharedScaledFactors*>f.fronts[front].factors).panels)

    cdef list hss_blocks(self, const Factorization* f, int front):
        return level_blocks((<const SharedScaledFactors*>f.fronts[front].factors).top)


cdef Matrix _forward_levels(const Group* group, const Level* level, int side, Matrix x) noexcept nogil:
    """From the finest level up to this one. Returns this process's terms of the directions that it keeps."""
    if not level:
        return x
    x = _forward_levels(group, level.finer, side, x)
    if _changes_hands(group, level):
        allreduce(group, x)
    cdef Matrix given = duplicate(x, SCRATCH)
    set_zero(x)
    forward_clusters(level, first_owned(group, group.me, level.count), owned_count(group, level.count), side,
                     given, x)
    return row_block(x, 0, level.after[level.count])


cdef bint _changes_hands(const Group* group, const Level* level) noexcept nogil:
    """Whether any rows of this level come from another process: all on the finest, else a sibling's."""
    cdef int process
    for process in range(1, group.size):
        if not level.finer or first_owned(group, process, level.finer.count) % 2:
            return True
    return False


cdef void _fetch_strips(Children* children, const Compression* c) noexcept nogil:
    """Fetch what the children add to the strips of this process's leaves."""
    cdef const Sharing* s = children.s
    cdef int process, first, end, processes = s.group.size, rows = c.size + c.update_size
    cdef Request* needs = <Request*>scratch(3 * processes * sizeof(Request))
    for process in range(processes):
        first = c.starts[first_owned(&s.group, process, c.count)]
        end = c.starts[first_owned(&s.group, process + 1, c.count)]
        needs[process] = Request(process, 0 if s.f.symmetry == GENERAL else first, rows, first, end)
        needs[processes + process] = Request(process, first, end, 0, first)
        needs[2 * processes + process] = Request(process, first, end, end, rows)
    fetch_patches(children, needs, (1 + side_count(s.f)) * processes, c.size)


cdef void _share_directions(const Group* group, Compression* c) noexcept nogil:
    """Give every process the kept directions of the others' clusters, as scratch."""
    cdef int* shapes = <int*>memset(scratch(3 * c.count * sizeof(int)), 0, 3 * c.count * sizeof(int))
    cdef int k, side, owner
    cdef Directions* own
    for k in range(c.count):
        own = c.level.clusters + k
        if run_owner(group, k, c.count) == group.me:
            shapes[3 * k], shapes[3 * k + 1], shapes[3 * k + 2] = own.kept, own.kept_negative, own.postponed
    allreduce_ints(group, shapes, 3 * c.count)
    for k in range(c.count):
        own, owner = c.level.clusters + k, run_owner(group, k, c.count)
        own.kept, own.kept_negative, own.postponed = shapes[3 * k], shapes[3 * k + 1], shapes[3 * k + 2]
        for side in range(side_count(c.f)):
            if owner != group.me:
                own.z[side] = new_vectors(own.kept, c.starts[k + 1] - c.starts[k], c.f.dtype, SCRATCH)
            transfer(group, owner, EVERYONE, row_block(own.z[side], 0, own.kept))
    wait_all(group)


cdef void _unite_siblings(const Group* group, Compression* c) noexcept nogil:
    """A right sibling's strips and near-null vectors go to the left one's process, which has the parent."""
    cdef const Level* finer = c.level.finer
    cdef int k, side, source, target, kept, rows = finer.before[finer.count] + c.update_size
    for k in range(1, finer.count, 2):
        source, target = run_owner(group, k, finer.count), run_owner(group, k - 1, finer.count)
        kept = finer.clusters[k].kept
        if source == target:
            continue
        if group.me == target:
            c.finer_near_null[k] = row_block(c.finer_near_null[k], 0, kept)
        transfer(group, source, target, c.finer_near_null[k])
        for side in range(side_count(c.f)):
            if group.me == target:
                c.finer_strips[2 * k + side] = new_matrix(rows, kept, c.f.dtype, BORROWED)
            transfer(group, source, target, c.finer_strips[2 * k + side])
    wait_all(group)
    k = first_owned(group, group.me, finer.count)
    if k % 2 and owned_count(group, finer.count):
        for side in range(side_count(c.f)):
            give_back(c.finer_strips[2 * k + side].data)


cdef void _load_panels(const Tiles* t, const Compression* c) noexcept nogil:
    """OUT the stages' tiles: the front in the directions that the last level has kept."""
    cdef const Group* group = &t.s.group
    cdef const Level* level = c.level
    cdef void* mark = scratch_mark()
    cdef int k, side, source, kept, rows = c.size + c.update_size
    cdef Matrix strip
    allocate_stages(t)
    for k in range(level.count):
        source, kept = run_owner(group, k, level.count), level.clusters[k].kept
        for side in range(side_count(c.f)):
            strip = view(NULL, rows, kept, c.f.dtype)
            if source == group.me:
                strip = (new_vectors(rows, kept, c.f.dtype, SCRATCH) if side
                         else new_matrix(rows, kept, c.f.dtype, SCRATCH))
                load_strip(level, k, side, c.strips[2 * k + side], strip)
            transfer_strip(t, source, level.after[k], side, strip)
    wait_all(group)
    release_scratch(mark)
