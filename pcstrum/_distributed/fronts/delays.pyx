"""Delayed pivots on their way to the owner of the stage that takes them over.

The first stage of a shared front gets a letter from each child that has delayed any. Under threshold pivoting
each later stage gets one from the stage before, even an empty one, since its owner cannot foresee that.
A letter has a heading, the places of the border's rows if it is a child's, and the delayed panel.
"""

from libc.string cimport memcpy

from pcstrum._dense.entrywise cimport copy
from pcstrum._dense.matrix cimport item_size, view
from pcstrum._distributed.fronts.grid cimport stage_owner
from pcstrum._distributed.fronts.intake cimport note_sent, take_spare_rows
from pcstrum._distributed.fronts.sharing cimport Intake
from pcstrum._distributed.fronts.tiles cimport DELAYED_PIVOTS, block_size, label_of
from pcstrum._distributed.letters cimport (LETTER_ALIGNMENT, new_letter, payload, post, release_letter,
                                           take_letter)
from pcstrum._distributed.messages cimport byte_count
from pcstrum._fronts.dense.elimination cimport delayed_count
from pcstrum._fronts.dense.stage cimport delayed_by, make_room_for_delayed, place_delayed
from pcstrum._fronts.layout cimport Factorization, positions_in_parent, side_count
from pcstrum._runtime.platform cimport aligned


cdef struct Heading:
    int first           # of its pivots, among all that the stage takes over
    int count
    int border_rows
    int positions       # as many as those, or none


cdef int send_from_children(const Tiles* t, Inbox* inbox, const Children* children) noexcept nogil:
    """Those whose last stage this process owns. Returns the count of the letters that all processes send."""
    cdef const Factorization* f = t.s.f
    cdef int k, child, first = 0, letters = 0, own = 0
    for k in range(children.count):
        own += delayed_by(f, children.at[k].front)
    for k in range(children.count):
        child = children.at[k].front
        if delayed_by(f, child):
            note_sent(_intake(t, 0), own, first, <const Stage*>f.fronts[child].factors)
            _send(t, inbox, 0, first, <const Stage*>f.fronts[child].factors,
                  positions_in_parent(&f.tree, child))
        first += children.at[k].delayed
        letters += children.at[k].delayed > 0
    return letters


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
    cdef Heading heading = Heading(first, count, rows, rows if positions else 0)
    cdef size_t values = <size_t>count * (count + side_count(f) * rows)
    cdef Letter* letter = new_letter(label_of(stage, DELAYED_PIVOTS),
                                     _panel_offset(heading) + values * item_size(f.dtype))
    (<Heading*>payload(letter))[0] = heading
    if positions:
        memcpy(_positions_in(letter), positions, rows * sizeof(int))
    cdef Panel written = _panel_in(f, letter)
    if count:
        copy(sender.elimination.delayed.panel.pivot, written.pivot)
        for side in range(side_count(f)):
            copy(sender.elimination.delayed.panel.border[side], written.border[side])
    post(inbox, letter, &owner, 1)


cdef inline int* _positions_in(const Letter* letter) noexcept nogil:
    return <int*>(payload(letter) + sizeof(Heading))


cdef inline size_t _panel_offset(Heading heading) noexcept nogil:
    return aligned(sizeof(Heading) + heading.positions * sizeof(int), LETTER_ALIGNMENT)


cdef Panel _panel_in(const Factorization* f, const Letter* letter) noexcept nogil:
    cdef Heading heading = (<Heading*>payload(letter))[0]
    cdef Panel panel
    panel.pivot = view(payload(letter) + _panel_offset(heading), heading.count, heading.count, f.dtype)
    panel.border[0] = view(panel.pivot.data + byte_count(panel.pivot), heading.border_rows, heading.count,
                           f.dtype)
    panel.border[1] = panel.border[0]
    panel.border[1].data += (side_count(f) - 1) * byte_count(panel.border[0])
    return panel


cdef bint receive_delayed(Inbox* inbox, int stage, Arrivals* arrivals) noexcept nogil:
    """Returns whether one more letter has come."""
    cdef Letter* letter = take_letter(inbox, label_of(stage, DELAYED_PIVOTS))
    if letter:
        letter.next, arrivals.letters = arrivals.letters, letter
        arrivals.count += (<Heading*>payload(letter)).count
    return letter != NULL


cdef void place_arrivals(const Tiles* t, int stage, const Arrivals* arrivals, Stage* receiver,
                         Panel panel) noexcept nogil:
    """Fill what follows the stage's own pivots in its panel, and set its slots."""
    cdef int own = block_size(t, stage)
    cdef const Letter* letter = arrivals.letters
    cdef const Heading* heading
    make_room_for_delayed(receiver, own, panel)
    if not arrivals.count:
        return
    take_spare_rows(t.s, receiver.slots + own, arrivals.count, _intake(t, stage))
    while letter:
        heading = <const Heading*>payload(letter)
        place_delayed(t.s.f, _panel_in(t.s.f, letter), _positions_in(letter) if heading.positions else NULL,
                      own, own + heading.first, panel)
        letter = letter.next


cdef void release_arrivals(Arrivals* arrivals) noexcept nogil:
    cdef Letter* letter
    while arrivals.letters:
        letter, arrivals.letters = arrivals.letters, arrivals.letters.next
        release_letter(letter)
    arrivals.count = 0
