"""The elimination in a shared front: right-looking, with look-ahead.

Once a stage's panel has the terms of all earlier stages, its tiles are compressed if the front is, and handed
to the stage's owner. That eliminates it as it would a front, with all later rows as its borders, and sends
out the term, and to the next owner the pivots that it has delayed. A process always does first what the next
stage waits for. Otherwise it sweeps the oldest term over the rest of its tiles, while the packets travel.

Each tile gets the terms one by one in their order, so the result does not depend on when packets arrive.
"""

from libc.limits cimport INT_MAX
from libc.stddef cimport ptrdiff_t
from libc.string cimport memset

from pcstrum._dense.matrix cimport GENERAL, Matrix, entries, row_block, transposed
from pcstrum._dense.product cimport multiply_lower, multiply_whole
from pcstrum._distributed.fronts.delays cimport (count_intakes, new_intakes, receive_delayed,
                                                 release_arrivals, send_from_children, send_from_stage)
from pcstrum._distributed.fronts.grid cimport stage_owner
from pcstrum._distributed.fronts.terms cimport (Reach, ReceivedTerm, new_reach, receive_term, received_terms,
                                                release_term, send_term)
from pcstrum._distributed.fronts.tiles cimport (PANEL_TILES, Tile, label_of, panel_length, panel_tile,
                                                tile_owner)
from pcstrum._distributed.packets cimport (Inbox, Packet, close_inbox, open_inbox, payload, poll, post,
                                           release_packet, take_packet)
from pcstrum._fronts.blr.product cimport TERM_DEPTH, Terms, subtract_terms
from pcstrum._fronts.dense.elimination cimport delayed_count
from pcstrum._fronts.dense.stage cimport stage_pivoting
from pcstrum._runtime.team cimport (checkpoint, now, parallel_for, release_scratch, scratch, scratch_mark,
                                    thread_count, thread_number)


cdef extern from "<sched.h>" nogil:
    int sched_yield()

cdef enum:
    WINDOW = 2              # terms that a process takes in at a time; later ones wait with their senders
    TILES_PER_THREAD = 8    # of a sweep, after which a process with threads looks for more urgent work

cdef double POLL_SECONDS = 1e-4


cdef struct Pipeline:
    const Tiles* t
    Eliminator eliminator
    Inbox inbox
    double next_poll
    Reach reach
    ReceivedTerm* terms     # by stage
    int* subtracted         # by own tile, the count of terms
    int expected            # counts of terms: those that this process gets,
    int arrived             # that have come,
    int swept               # and that all its tiles have had
    int sweep               # the own tile that the oldest term has reached
    int stage               # the first whose tiles it has not handed over
    int owned               # the first that it has yet to eliminate
    Packet** gathered       # by process, its tiles of that stage
    Arrivals delayed        # to it
    int missing             # the packets of both kinds that are still to come for it
    int delaying_children


cdef struct TileRun:
    Pipeline* p
    int first
    int terms


cdef void eliminate_tiles(const Tiles* t, const Children* children, Eliminator eliminator) noexcept nogil:
    """Eliminate all stages. The tiles that remain are this process's part of the update."""
    cdef int stages = t.clusters.stages
    cdef Pipeline p
    memset(&p, 0, sizeof(p))
    p.t, p.eliminator, p.reach = t, eliminator, new_reach(t)
    p.terms = <ReceivedTerm*>_zeros(stages * sizeof(ReceivedTerm))
    p.subtracted = <int*>_zeros(t.panel_start[t.blocks] * sizeof(int))
    p.gathered = <Packet**>_zeros(t.grid.processes * sizeof(Packet*))
    p.expected = received_terms(t, &p.reach)
    new_intakes(t.s, t.clusters.front, stages)
    p.inbox = open_inbox(&t.s.group)
    p.delaying_children = send_from_children(t, &p.inbox, children)
    _await_own_stage(&p, 0)
    while p.stage < stages or p.owned < stages or p.swept < p.expected:
        _take_packets(&p)
        if p.owned < p.stage and p.missing == 0:
            _eliminate(&p)
        elif p.stage < stages and min(p.stage, p.expected) <= p.arrived:
            _hand_over(&p)
        elif p.swept < p.arrived:
            _continue_sweep(&p)
        else:
            checkpoint()
            sched_yield()
            poll(&p.inbox)
    close_inbox(&p.inbox)
    if t.s.f.threshold_pivoting:
        count_intakes(t.s, t.clusters.front, stages)


cdef inline void* _zeros(size_t size) noexcept nogil:
    return memset(scratch(size), 0, size)


cdef inline void _poll_if_due(Pipeline* p) noexcept nogil:
    """Many MPI libraries move data only while they are being called."""
    if now() >= p.next_poll:
        poll(&p.inbox)
        p.next_poll = now() + POLL_SECONDS


cdef void _take_packets(Pipeline* p) noexcept nogil:
    p.inbox.last_label = label_of(p.swept + WINDOW, PANEL_TILES) if p.swept < p.expected else INT_MAX
    _poll_if_due(p)
    while p.arrived < p.expected and receive_term(p.t, &p.inbox, p.arrived, p.terms + p.arrived):
        p.arrived += 1
    while p.missing and receive_delayed(&p.inbox, p.owned, &p.delayed):
        p.missing -= 1
    cdef Packet* packet
    while p.missing:
        packet = take_packet(&p.inbox, label_of(p.owned, PANEL_TILES))
        if not packet:
            break
        p.gathered[packet.source] = packet
        p.missing -= 1


cdef void _await_own_stage(Pipeline* p, int first) noexcept nogil:
    """Turn to the next that this process owns, from this one on."""
    cdef const Tiles* t = p.t
    p.owned = first
    while p.owned < t.clusters.stages and stage_owner(t.grid, p.owned) != t.s.group.me:
        p.owned += 1
    if p.owned == t.clusters.stages:
        return
    cdef char* is_counted = <char*>_zeros(t.grid.processes)
    cdef int index, process
    cdef Tile tile
    p.missing = t.s.f.threshold_pivoting if p.owned else p.delaying_children
    is_counted[t.s.group.me] = True
    for index in range(panel_length(t, p.owned)):
        tile = panel_tile(t, p.owned, index)
        process = tile_owner(t, tile.row, tile.col)
        if entries(tile.values) and not is_counted[process]:
            is_counted[process] = True
            p.missing += 1


cdef void _hand_over(Pipeline* p) noexcept nogil:
    """Complete this process's tiles of the next panel, and send them to its owner."""
    cdef const Tiles* t = p.t
    cdef int owner = stage_owner(t.grid, p.stage)
    _update_tiles(p, t.panel_start[p.stage], t.panel_start[p.stage + 1], p.stage)
    cdef bint takes_delayed = p.terms[p.stage - 1].delayed if p.stage else p.delaying_children
    if t.packets[p.stage] and p.eliminator.compress and not takes_delayed:
        t.packets[p.stage] = p.eliminator.compress(t, p.stage)
    if t.packets[p.stage] and owner != t.s.group.me:
        post(&p.inbox, t.packets[p.stage], &owner, 1)
    p.stage += 1


cdef void _eliminate(Pipeline* p) noexcept nogil:
    cdef const Tiles* t = p.t
    cdef void* mark = scratch_mark()
    cdef char** payloads = <char**>scratch(t.grid.processes * sizeof(char*))
    cdef int process
    p.gathered[t.s.group.me] = t.packets[p.owned]
    for process in range(t.grid.processes):
        payloads[process] = payload(p.gathered[process]) if p.gathered[process] else NULL
    cdef bint is_last = p.owned == t.clusters.stages - 1
    cdef Delivery delivery = Delivery(p.owned, stage_pivoting(t.s.f, t.clusters.front, is_last), payloads,
                                      &p.delayed)
    cdef Eliminated done = p.eliminator.eliminate(t, p.eliminator.factors, delivery)
    release_arrivals(&p.delayed)
    for process in range(t.grid.processes):
        if p.gathered[process]:
            release_packet(p.gathered[process])
            p.gathered[process] = NULL
    send_term(t, &p.reach, &p.inbox, p.owned, &done.term, delayed_count(&done.stage.elimination))
    if t.s.f.threshold_pivoting and not is_last:
        send_from_stage(t, &p.inbox, p.owned, done.stage)
    _await_own_stage(p, p.owned + 1)
    release_scratch(mark)


cdef void _continue_sweep(Pipeline* p) noexcept nogil:
    cdef int first = max(p.sweep, p.t.panel_start[p.stage]), count = p.t.panel_start[p.t.blocks]
    p.sweep = min(first + (TILES_PER_THREAD * thread_count() if thread_count() > 1 else 1), count)
    _update_tiles(p, first, p.sweep, p.swept + 1)
    if p.sweep == count:
        release_term(p.terms + p.swept)
        p.swept, p.sweep = p.swept + 1, 0


cdef void _update_tiles(Pipeline* p, int first, int end, int terms) noexcept nogil:
    """Subtract from these of its own whichever of the first so many terms they have not had."""
    cdef TileRun run = TileRun(p, first, terms)
    cdef double cost = 0
    cdef int k
    for k in range(first, end):
        cost += <double>TERM_DEPTH * entries(p.t.own[k].values) * (terms - p.subtracted[k])
    parallel_for(end - first, _update_tile, &run, cost)


cdef void _update_tile(void* context, ptrdiff_t index) noexcept nogil:
    cdef const TileRun* run = <const TileRun*>context
    cdef Pipeline* p = run.p
    cdef const Tile* tile = p.t.own + run.first + index
    cdef int* subtracted = p.subtracted + run.first + index
    cdef Terms one
    while subtracted[0] < run.terms:
        one = Terms(p.t.clusters, &p.terms[subtracted[0]].term, 1)
        if p.eliminator.compress:
            subtract_terms(&one, 0, p.t.start[tile.row], p.t.start[tile.col], tile.values)
        else:
            _subtract_exact(one.list, tile, p.t.s.f.symmetry != GENERAL)
        subtracted[0] += 1
    if thread_number() == 0:
        _poll_if_due(p)


cdef void _subtract_exact(const Term* term, const Tile* tile, bint lower) noexcept nogil:
    """The clusters are the blocks."""
    cdef int first = term.basis[0].first
    cdef Matrix left = row_block(term.skeleton[0], term.basis[0].start[tile.row - first], tile.values.rows)
    cdef Matrix right = row_block(term.skeleton[1], term.basis[1].start[tile.col - first], tile.values.cols)
    if lower and tile.row == tile.col:
        multiply_lower(-1, left, transposed(right), 1, tile.values)
    else:
        multiply_whole(-1, left, transposed(right), 1, tile.values)
