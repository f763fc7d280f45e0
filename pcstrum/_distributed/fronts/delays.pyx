"""Delayed pivots on their way to the owner of the stage that takes them over.

The first stage of a shared front gets a packet from each child that has delayed any. Under threshold pivoting
each later stage gets one from the stage before, even an empty one, since its owner cannot foresee that.
A packet has a header, the places of the border's rows if it is a child's, and the delayed panel.
"""

from libc.string cimport memcpy, memset

from pcstrum._dense.entrywise cimport copy, set_zero
from pcstrum._dense.indexed cimport gather_rows, scatter_rows
from pcstrum._dense.matrix cimport SCRATCH, item_size, new_vectors, row_block, rows_from, view
from pcstrum._distributed.fronts.grid cimport stage_owner
from pcstrum._distributed.fronts.sharing cimport has_intakes
from pcstrum._distributed.fronts.tiles cimport DELAYED_PIVOTS, block_size, label_of
from pcstrum._distributed.messages cimport allreduce, allreduce_ints, byte_count
from pcstrum._distributed.packets cimport (PACKET_ALIGNMENT, new_packet, payload, post, release_packet,
                                           take_packet)
from pcstrum._fronts.archive cimport archive_array, archive_number, make_room, require, require_indices
from pcstrum._fronts.dense.elimination cimport delayed_count
from pcstrum._fronts.dense.stage cimport delayed_by, delayed_slot, make_room_for_delayed, place_delayed
from pcstrum._fronts.layout cimport Factorization, positions_in_parent, side_count
from pcstrum._runtime.platform cimport aligned
from pcstrum._runtime.team cimport keep, release_scratch, scratch, scratch_mark


cdef struct Header:
    int first           # of its pivots, among all that the stage takes over
    int count
    int border_rows
    int positions       # as many as those, or none


cdef int send_from_children(const Tiles* t, Inbox* inbox, const Children* children) noexcept nogil:
    """Those whose last stage this process owns. Returns the count of the packets that all processes send."""
    cdef const Factorization* f = t.s.f
    cdef int k, child, first = 0, packets = 0, own = 0
    for k in range(children.count):
        own += delayed_by(f, children.at[k].front)
    for k in range(children.count):
        child = children.at[k].front
        if delayed_by(f, child):
            note_sent(_intake(t, 0), own, first, <const Stage*>f.fronts[child].factors)
            _send(t, inbox, 0, first, <const Stage*>f.fronts[child].factors,
                  positions_in_parent(&f.tree, child))
        first += children.at[k].delayed
        packets += children.at[k].delayed > 0
    return packets


cdef void send_from_stage(const Tiles* t, Inbox* inbox, int stage, const Stage* sender) noexcept nogil:
    """To the stage after this one."""
    note_sent(_intake(t, stage + 1), delayed_count(&sender.elimination), 0, sender)
    _send(t, inbox, stage + 1, 0, sender, NULL)


cdef inline Intake* _intake(const Tiles* t, int stage) noexcept nogil:
    return t.s.intakes[t.clusters.front] + stage


cdef void _send(const Tiles* t, Inbox* inbox, int stage, int first, const Stage* sender,
                const int* positions) noexcept nogil:
    cdef const Factorization* f = t.s.f
    cdef int side, owner = stage_owner(t.grid, stage), count = delayed_count(&sender.elimination)
    cdef int rows = sender.elimination.delayed.panel.border[0].rows if count else 0
    cdef Header header = Header(first, count, rows, rows if positions else 0)
    cdef size_t values = <size_t>count * (count + side_count(f) * rows)
    cdef Packet* packet = new_packet(label_of(stage, DELAYED_PIVOTS),
                                     _panel_offset(header) + values * item_size(f.dtype))
    (<Header*>payload(packet))[0] = header
    if positions:
        memcpy(_positions_in(packet), positions, rows * sizeof(int))
    cdef Panel written = _panel_in(f, packet)
    if count:
        copy(sender.elimination.delayed.panel.pivot, written.pivot)
        for side in range(side_count(f)):
            copy(sender.elimination.delayed.panel.border[side], written.border[side])
    post(inbox, packet, &owner, 1)


cdef inline int* _positions_in(const Packet* packet) noexcept nogil:
    return <int*>(payload(packet) + sizeof(Header))


cdef inline size_t _panel_offset(Header header) noexcept nogil:
    return aligned(sizeof(Header) + header.positions * sizeof(int), PACKET_ALIGNMENT)


cdef Panel _panel_in(const Factorization* f, const Packet* packet) noexcept nogil:
    cdef Header header = (<Header*>payload(packet))[0]
    cdef Panel panel
    panel.pivot = view(payload(packet) + _panel_offset(header), header.count, header.count, f.dtype)
    panel.border[0] = view(panel.pivot.data + byte_count(panel.pivot), header.border_rows, header.count,
                           f.dtype)
    panel.border[1] = panel.border[0]
    panel.border[1].data += (side_count(f) - 1) * byte_count(panel.border[0])
    return panel


cdef bint receive_delayed(Inbox* inbox, int stage, Arrivals* arrivals) noexcept nogil:
    """Returns whether one more packet has come."""
    cdef Packet* packet = take_packet(inbox, label_of(stage, DELAYED_PIVOTS))
    if packet:
        packet.next, arrivals.packets = arrivals.packets, packet
        arrivals.count += (<Header*>payload(packet)).count
    return packet != NULL


cdef void place_arrivals(const Tiles* t, int stage, const Arrivals* arrivals, Stage* receiver,
                         Panel panel) noexcept nogil:
    """Fill what follows the stage's own pivots in its panel, and set its slots."""
    cdef int own = block_size(t, stage)
    cdef const Packet* packet = arrivals.packets
    cdef const Header* header
    make_room_for_delayed(receiver, own, panel)
    if not arrivals.count:
        return
    take_spare_rows(t.s, receiver.slots + own, arrivals.count, _intake(t, stage))
    while packet:
        header = <const Header*>payload(packet)
        place_delayed(t.s.f, _panel_in(t.s.f, packet), _positions_in(packet) if header.positions else NULL,
                      own, own + header.first, panel)
        packet = packet.next


cdef void release_arrivals(Arrivals* arrivals) noexcept nogil:
    cdef Packet* packet
    while arrivals.packets:
        packet, arrivals.packets = arrivals.packets, arrivals.packets.next
        release_packet(packet)
    arrivals.count = 0


# The rows of a solve's vectors that belong to delayed pivots, between the processes of a shared front.
#
# On one process a delayed pivot keeps its slot. But the owner of a stage does not have the slots of the other
# processes' subtrees, so its vectors have spare rows for all the pivots that its stages take over. Their
# values come and go with the sum that the processes form of the stage's own rows.

cdef void new_intakes(const Sharing* s, int front, int stages) noexcept nogil:
    s.intakes[front] = <Intake*>memset(keep(stages * sizeof(Intake)), 0, stages * sizeof(Intake))


cdef void note_sent(Intake* intake, int room, int first, const Stage* sender) noexcept nogil:
    """Its delayed pivots have the places from `first` on. This process sends `room` pivots in all."""
    cdef int k
    if room and not intake.sent:
        intake.places, intake.slots = <int*>keep(room * sizeof(int)), <int*>keep(room * sizeof(int))
    for k in range(delayed_count(&sender.elimination)):
        intake.places[intake.sent], intake.slots[intake.sent] = first + k, delayed_slot(sender, k)
        intake.sent += 1


cdef void take_spare_rows(const Sharing* s, int* slots, int count, Intake* intake) noexcept nogil:
    """OUT the `slots` of the pivots that a stage of this process takes over."""
    cdef int k
    intake.spare = s.f.tree.size + s.spare_rows[0]
    s.spare_rows[0] += count
    for k in range(count):
        slots[k] = intake.spare + k


cdef void count_intakes(const Sharing* s, int front, int stages) noexcept nogil:
    """Once all stages have been eliminated, every process learns how many pivots each took over."""
    cdef int* counts = <int*>scratch(stages * sizeof(int))
    cdef int k
    for k in range(stages):
        counts[k] = s.intakes[front][k].sent
    allreduce_ints(&s.group, counts, stages)
    for k in range(stages):
        s.intakes[front][k].count = counts[k]


cdef void archive_intakes(Archive* a, const Sharing* s, int front, int stages) noexcept nogil:
    cdef int k, rows = s.f.tree.size + s.spare_rows[0]
    cdef Intake* intake
    make_room(a, s.intakes + front, stages, sizeof(Intake))
    for k in range(stages if has_intakes(s, a) else 0):
        intake = s.intakes[front] + k
        archive_number(a, &intake.count)
        archive_number(a, &intake.spare)
        archive_number(a, &intake.sent)
        archive_array(a, &intake.places, intake.sent, sizeof(int))
        archive_array(a, &intake.slots, intake.sent, sizeof(int))
        if a.loads:
            require(not intake.spare or intake.count <= rows - intake.spare)
            require_indices(intake.places, intake.sent, intake.count)
            require_indices(intake.slots, intake.sent, rows)


cdef void sum_for_stage(const Group* group, const Intake* intake, Matrix own, Matrix whole) noexcept nogil:
    """Going up: sum the stage's `own` rows, and bring its owner those of the pivots that it takes over."""
    if not intake.count:
        allreduce(group, own)
        return
    cdef void* mark = scratch_mark()
    cdef Matrix taken = _zero_rows(intake.count, own), sent = _zero_rows(intake.sent, own)
    gather_rows(whole, intake.slots, sent)
    scatter_rows(sent, intake.places, taken)
    _sum_both(group, own, taken)
    if intake.spare:
        copy(taken, row_block(whole, intake.spare, intake.count))
    release_scratch(mark)


cdef void spread_from_stage(const Group* group, const Intake* intake, Matrix own,
                            Matrix whole) noexcept nogil:
    """Going down: all get the `own` rows, which are zero except on its owner. The others go back."""
    if not intake.count:
        allreduce(group, own)
        return
    cdef void* mark = scratch_mark()
    cdef Matrix taken = _zero_rows(intake.count, own), sent = _zero_rows(intake.sent, own)
    if intake.spare:
        copy(row_block(whole, intake.spare, intake.count), taken)
    _sum_both(group, own, taken)
    gather_rows(taken, intake.places, sent)
    scatter_rows(sent, intake.slots, whole)
    release_scratch(mark)


cdef inline Matrix _zero_rows(int count, Matrix like) noexcept nogil:
    """As scratch."""
    cdef Matrix rows = new_vectors(count, like.cols, like.dtype, SCRATCH)
    set_zero(rows)
    return rows


cdef void _sum_both(const Group* group, Matrix upper, Matrix lower) noexcept nogil:
    cdef Matrix both = new_vectors(upper.rows + lower.rows, upper.cols, upper.dtype, SCRATCH)
    copy(upper, row_block(both, 0, upper.rows))
    copy(lower, rows_from(both, upper.rows))
    allreduce(group, both)
    copy(row_block(both, 0, upper.rows), upper)
    copy(rows_from(both, upper.rows), lower)
