"""A stage's term on its way to the tiles.

Each row of the grid gets its blocks of the left factor, and each column its blocks of the right one. A packet
has a header, the start of each cluster in its skeleton, the values of the basis, and the skeleton.
"""

from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.matrix cimport Matrix, item_size, row_block, view
from pcstrum._distributed.fronts.grid cimport column_height, full_rows, grid_column, process_at, stage_owner
from pcstrum._distributed.fronts.tiles cimport LEFT_FACTOR, block_number, label_of
from pcstrum._distributed.packets cimport (PACKET_ALIGNMENT, new_packet, payload, post, release_packet,
                                           take_packet)
from pcstrum._distributed.messages cimport cyclic_owner
from pcstrum._fronts.blr.product cimport Basis, basis_entries, place_blocks
from pcstrum._fronts.blr.clusters cimport cluster_at
from pcstrum._runtime.platform cimport aligned
from pcstrum._runtime.team cimport borrow, give_back, release_scratch, scratch, scratch_mark


cdef struct Audience:   # the processes that get the same packet
    int side
    int height          # on side 0, of the grid columns that they are in
    int line            # their grid row, or on side 1 their column


cdef struct Header:
    int eliminated      # pivots of the stage, which are the columns of the skeleton
    int delayed


cdef struct Factor:     # one side of a term
    Basis basis
    Matrix skeleton


cdef Reach new_reach(const Tiles* t) noexcept nogil:
    """As scratch."""
    cdef Reach reach
    cdef int taller, height
    reach.of_column = _last_blocks(t, Audience(1, 0, 0), t.grid.columns)
    for taller in range(2):
        height = full_rows(t.grid) + taller
        reach.of_row[taller] = _last_blocks(t, Audience(0, height, 0), height)
    return reach


cdef int* _last_blocks(const Tiles* t, Audience audience, int lines) noexcept nogil:
    cdef int* last = <int*>scratch(lines * sizeof(int))
    cdef int k
    for k in range(lines):
        last[k] = -1
    for k in range(t.blocks):
        last[_line_of(t, audience, k)] = k
    return last


cdef inline int _line_of(const Tiles* t, Audience audience, int block) noexcept nogil:
    """The grid row, or column, that has this block."""
    if audience.side:
        return grid_column(t.grid, block_number(t, block))
    return cyclic_owner(block_number(t, block), audience.height)


cdef inline int _terms_for(const Tiles* t, const Reach* reach, int row, int column) noexcept nogil:
    """The process at this place gets the terms of so many stages; after those it has no tiles."""
    cdef int last = reach.of_row[column_height(t.grid, column) - full_rows(t.grid)][row]
    return max(min(last, reach.of_column[column], t.clusters.stages), 0)


cdef int received_terms(const Tiles* t, const Reach* reach) noexcept nogil:
    """This process gets those of the first so many stages."""
    cdef int row, column
    for column in range(t.grid.columns):
        for row in range(column_height(t.grid, column)):
            if process_at(t.grid, row, column) == t.s.group.me:
                return _terms_for(t, reach, row, column)
    return 0


cdef void send_term(const Tiles* t, const Reach* reach, Inbox* inbox, int stage, const Term* term,
                    int delayed) noexcept nogil:
    """Also to this process."""
    cdef Header header = Header(term.skeleton[0].cols, delayed)
    cdef int height, line
    for height in range(full_rows(t.grid), full_rows(t.grid) + 2):
        for line in range(height):
            _send_factor(t, reach, inbox, stage, term, header, Audience(0, height, line))
    for line in range(t.grid.columns):
        _send_factor(t, reach, inbox, stage, term, header, Audience(1, 0, line))


cdef void _send_factor(const Tiles* t, const Reach* reach, Inbox* inbox, int stage, const Term* term,
                       Header header, Audience audience) noexcept nogil:
    cdef void* mark = scratch_mark()
    cdef int* targets = <int*>scratch((full_rows(t.grid) + 1) * sizeof(int))
    cdef int count = _list_targets(t, reach, stage, audience, targets)
    cdef Factor whole = Factor(term.basis[audience.side], term.skeleton[audience.side])
    if count:
        post(inbox, _write(t, stage, header, whole, audience), targets, count)
    release_scratch(mark)


cdef int _list_targets(const Tiles* t, const Reach* reach, int stage, Audience audience,
                       int* targets) noexcept nogil:
    """The next stage's owner comes last, where it need not relay: it will be too busy for that."""
    cdef int k, row, column, count = 0, busy = stage_owner(t.grid, stage + 1)
    cdef int length = column_height(t.grid, audience.line) if audience.side else t.grid.columns
    for k in range(stage, stage + length):      # the processes take turns at relaying
        row, column = (k % length, audience.line) if audience.side else (audience.line, k % length)
        if audience.side == 0 and column_height(t.grid, column) != audience.height:
            continue
        if stage < _terms_for(t, reach, row, column):
            targets[count] = process_at(t.grid, row, column)
            if count and targets[count - 1] == busy:
                targets[count - 1], targets[count] = targets[count], busy
            count += 1
    return count


cdef inline size_t _start_bytes(const Tiles* t, int stage) noexcept nogil:
    return (t.clusters.count - t.clusters.stage_start[stage + 1] + 1) * sizeof(int)


cdef inline size_t _values_offset(const Tiles* t, int stage) noexcept nogil:
    return aligned(sizeof(Header) + _start_bytes(t, stage), PACKET_ALIGNMENT)


cdef inline size_t _skeleton_offset(const Tiles* t, int stage, ptrdiff_t values) noexcept nogil:
    return _values_offset(t, stage) + aligned(values * item_size(t.s.f.dtype), PACKET_ALIGNMENT)


cdef Factor _factor_in(const Tiles* t, int stage, const Packet* packet) noexcept nogil:
    """Its header and its starts have been written. The list of its basis's blocks is borrowed."""
    cdef int first = t.clusters.stage_start[stage + 1], count = t.clusters.count - first
    cdef int* start = <int*>(payload(packet) + sizeof(Header))
    cdef ptrdiff_t values = basis_entries(t.clusters, first, start)
    cdef Basis basis = Basis(first, start, <Matrix*>borrow(count * sizeof(Matrix)),
                             view(payload(packet) + _values_offset(t, stage), values, 1, t.s.f.dtype))
    place_blocks(t.clusters, basis)
    return Factor(basis, view(payload(packet) + _skeleton_offset(t, stage, values), start[count],
                              (<Header*>payload(packet)).eliminated, t.s.f.dtype))


cdef Packet* _write(const Tiles* t, int stage, Header header, Factor whole,
                    Audience audience) noexcept nogil:
    cdef int k, block, end, first = whole.basis.first, count = t.clusters.count - first
    cdef int* start = <int*>scratch(_start_bytes(t, stage))
    cdef bint wanted
    start[0] = 0
    for block in range(stage + 1, t.blocks):
        wanted = _line_of(t, audience, block) == audience.line
        for k in range(cluster_at(t.clusters, t.start[block]) - first,
                       cluster_at(t.clusters, t.start[block + 1]) - first):
            start[k + 1] = start[k] + wanted * (whole.basis.start[k + 1] - whole.basis.start[k])
    cdef size_t size = _skeleton_offset(t, stage, basis_entries(t.clusters, first, start))
    cdef Packet* packet = new_packet(label_of(stage, LEFT_FACTOR + audience.side),
                                     size + item_size(t.s.f.dtype) * start[count] * whole.skeleton.cols)
    (<Header*>payload(packet))[0] = header
    memcpy(payload(packet) + sizeof(Header), start, _start_bytes(t, stage))
    cdef Factor part = _factor_in(t, stage, packet)
    for k in range(count):
        if part.basis.blocks[k].data and part.basis.blocks[k].cols:
            copy(whole.basis.blocks[k], part.basis.blocks[k])
    k = 0
    while k < count:    # a run of clusters that have all their skeleton here
        end = k
        while end < count and start[end + 1] - start[k] == whole.basis.start[end + 1] - whole.basis.start[k]:
            end += 1
        copy(row_block(whole.skeleton, whole.basis.start[k], start[end] - start[k]),
             row_block(part.skeleton, start[k], start[end] - start[k]))
        k = end + 1
    give_back(part.basis.blocks)
    return packet


cdef bint receive_term(const Tiles* t, Inbox* inbox, int stage, ReceivedTerm* received) noexcept nogil:
    """Returns whether all of it has now come."""
    cdef Packet** packets = received.packets
    cdef Factor factor
    cdef int side
    for side in range(2):
        if not packets[side]:
            packets[side] = take_packet(inbox, label_of(stage, LEFT_FACTOR + side))
    if not packets[0] or not packets[1]:
        return False
    for side in range(2):
        factor = _factor_in(t, stage, packets[side])
        received.term.basis[side], received.term.skeleton[side] = factor.basis, factor.skeleton
    received.delayed = (<Header*>payload(packets[0])).delayed
    return True


cdef void release_term(ReceivedTerm* received) noexcept nogil:
    cdef int side
    for side in range(2):
        give_back(received.term.basis[side].blocks)
        release_packet(received.packets[side])
