"""The packets of `mailbox` for compiled code, in the memory of its team.

Only the team's first thread may call, but it may do so within a parallel loop. Between `open_inbox` and
`close_inbox` there must be no collective call. A failure leaves the packets' memory as it is, since MPI may
still be using it.
"""

from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory

from pcstrum._distributed.messages cimport Communicator
from pcstrum._runtime.team cimport INTERRUPTED, borrow, fail, give_back, raise_later


cdef struct Call:
    Inbox* inbox
    Packet* packet
    const int* targets
    int count
    size_t wanted       # OUT: the size of the next packet to accept, or 0


ctypedef int (*Action)(object mailbox, Call* call) except -1


cdef Inbox open_inbox(const Group* group) noexcept nogil:
    cdef Inbox inbox = Inbox(group, NULL, -1)
    _act(_open, Call(&inbox, NULL, NULL, 0, 0))
    return inbox


cdef void close_inbox(Inbox* inbox) noexcept nogil:
    """Once this process has taken all its packets. Waits for the others."""
    _act(_close, Call(inbox, NULL, NULL, 0, 0))


cdef Packet* new_packet(int label, size_t size) noexcept nogil:
    """The size is not 0."""
    cdef Packet* packet = <Packet*>borrow(PACKET_ALIGNMENT + size)
    packet[0] = Packet(NULL, size, label, 0, 1)
    return packet


cdef void post(Inbox* inbox, Packet* packet, const int* targets, int count) noexcept nogil:
    """The caller gives it up. It may be among the targets itself."""
    _act(_post, Call(inbox, packet, targets, count, 0))


cdef void poll(Inbox* inbox) noexcept nogil:
    """Let the packets move. It does not wait."""
    cdef size_t wanted = _act(_poll, Call(inbox, NULL, NULL, 0, 0))
    while wanted:
        wanted = _act(_poll, Call(inbox, new_packet(0, wanted), NULL, 0, 0))


cdef Packet* take_packet(Inbox* inbox, int label) noexcept nogil:
    """One that has arrived, for the caller to release; or NULL."""
    cdef Packet** link = &inbox.arrived
    while link[0] and link[0].label != label:
        link = &link[0].next
    cdef Packet* packet = link[0]
    if packet:
        link[0] = packet.next
    return packet


cdef void release_packet(Packet* packet) noexcept nogil:
    packet.users -= 1
    if packet.users == 0:
        give_back(packet)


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
    call.packet.source = me
    if len(others) < call.count:
        _deliver(call.inbox, call.packet)
    mailbox.post(call.packet.label, others, <size_t>call.packet, _payload_view(call.packet))
    return 0


cdef int _poll(mailbox, Call* call) except -1:
    """Taking memory can leave by longjmp, so the caller does that and comes back with an empty packet."""
    announced = mailbox.announced(call.inbox.last_label)
    if call.packet:
        call.packet.label, call.packet.source = announced.label, announced.source
        mailbox.accept(announced, <size_t>call.packet, _payload_view(call.packet))
        announced = mailbox.announced(call.inbox.last_label)
    call.wanted = announced.size if announced else 0
    for key in mailbox.arrivals():
        _deliver(call.inbox, <Packet*><size_t>key)
    return _release_departed(mailbox)


cdef int _release_departed(mailbox) except -1:
    for key in mailbox.departures():
        release_packet(<Packet*><size_t>key)
    return 0


cdef inline void _deliver(Inbox* inbox, Packet* packet) noexcept nogil:
    packet.users += 1
    packet.next, inbox.arrived = inbox.arrived, packet


cdef object _payload_view(const Packet* packet):
    return PyMemoryView_FromMemory(payload(packet), packet.size, PyBUF_WRITE)
