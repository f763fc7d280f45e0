"""The letters of `mailbox` for compiled code, in the memory of its team.

Only the team's first thread may call, but it may do so within a parallel loop. Between `open_inbox` and
`close_inbox` there must be no collective call. A failure leaves the letters' memory as it is, since MPI may
still be using it.
"""

from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory

from pcstrum._distributed.messages cimport Communicator
from pcstrum._runtime.team cimport INTERRUPTED, borrow, fail, give_back, raise_later


cdef struct Call:
    Inbox* inbox
    Letter* letter
    const int* targets
    int count
    size_t wanted       # OUT: the size of the next letter to accept, or 0


ctypedef int (*Action)(object mailbox, Call* call) except -1


cdef Inbox open_inbox(const Group* group) noexcept nogil:
    cdef Inbox inbox = Inbox(group, NULL, -1)
    _act(_open, Call(&inbox, NULL, NULL, 0, 0))
    return inbox


cdef void close_inbox(Inbox* inbox) noexcept nogil:
    """Once this process has taken all its letters. Waits for the others."""
    _act(_close, Call(inbox, NULL, NULL, 0, 0))


cdef Letter* new_letter(int label, size_t size) noexcept nogil:
    """The size is not 0."""
    cdef Letter* letter = <Letter*>borrow(LETTER_ALIGNMENT + size)
    letter[0] = Letter(NULL, size, label, 0, 1)
    return letter


cdef void post(Inbox* inbox, Letter* letter, const int* targets, int count) noexcept nogil:
    """The caller gives it up. It may be among the targets itself."""
    _act(_post, Call(inbox, letter, targets, count, 0))


cdef void poll(Inbox* inbox) noexcept nogil:
    """Let the letters move. It does not wait."""
    cdef size_t wanted = _act(_poll, Call(inbox, NULL, NULL, 0, 0))
    while wanted:
        wanted = _act(_poll, Call(inbox, new_letter(0, wanted), NULL, 0, 0))


cdef Letter* take_letter(Inbox* inbox, int label) noexcept nogil:
    """One that has arrived, for the caller to release; or NULL."""
    cdef Letter** link = &inbox.arrived
    while link[0] and link[0].label != label:
        link = &link[0].next
    cdef Letter* letter = link[0]
    if letter:
        link[0] = letter.next
    return letter


cdef void release_letter(Letter* letter) noexcept nogil:
    letter.users -= 1
    if letter.users == 0:
        give_back(letter)


cdef size_t _act(Action action, Call call) noexcept nogil:
    if not _call(action, &call):
        fail(INTERRUPTED)
    return call.wanted


cdef bint _call(Action action, Call* call) noexcept with gil:
    try:
        action((<Communicator>call.inbox.group.communicator).mailbox, call)
    except BaseException as error:
        raise_later(error)
        return False
    return True


cdef int _open(mailbox, Call* _) except -1:
    mailbox.open()
    return 0


cdef int _close(mailbox, Call* _) except -1:
    mailbox.close()
    return _release_departed(mailbox)


cdef int _post(mailbox, Call* call) except -1:
    cdef int me = call.inbox.group.me
    others = [target for target in call.targets[:call.count] if target != me]
    call.letter.source = me
    if len(others) < call.count:
        _deliver(call.inbox, call.letter)
    mailbox.post(call.letter.label, others, <size_t>call.letter, _payload_view(call.letter))
    return 0


cdef int _poll(mailbox, Call* call) except -1:
    """Taking memory can leave by longjmp, so the caller does that and comes back with an empty letter."""
    announced = mailbox.announced(call.inbox.last_label)
    if call.letter:
        call.letter.label, call.letter.source = announced.label, announced.source
        mailbox.accept(announced, <size_t>call.letter, _payload_view(call.letter))
        announced = mailbox.announced(call.inbox.last_label)
    call.wanted = announced.size if announced else 0
    for key in mailbox.arrivals():
        _deliver(call.inbox, <Letter*><size_t>key)
    return _release_departed(mailbox)


cdef int _release_departed(mailbox) except -1:
    for key in mailbox.departures():
        release_letter(<Letter*><size_t>key)
    return 0


cdef inline void _deliver(Inbox* inbox, Letter* letter) noexcept nogil:
    letter.users += 1
    letter.next, inbox.arrived = inbox.arrived, letter


cdef object _payload_view(const Letter* letter):
    return PyMemoryView_FromMemory(payload(letter), letter.size, PyBUF_WRITE)
