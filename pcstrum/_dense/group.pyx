"""Matrices that travel between the ranks of a group. For a group of one, nothing here does anything.

All ranks make the same calls in the same order, outside parallel loops. A failure on any of them ends the run
of the others at their next `deliver` or sum.
"""

from pcstrum._dense.arrays cimport array_of
from pcstrum._dense.matrix cimport FLOAT32, entries, transposed, view
from pcstrum._runtime.team cimport INTERRUPTED, fail, raise_later


cdef enum Action:
    POST
    DELIVER
    ADD_UP
    ADD_UP_COUNTS


cdef class Channel:
    """Connects compiled code to a `Ranks` for one run."""

    def __init__(self, ranks):
        self.ranks, self.parcels = ranks, []
        self.group = Group(ranks.size, ranks.rank, ranks.first, <void*>self)


cdef void post(const Group* group, int source, int target, Matrix parcel) noexcept nogil:
    """At the next `deliver`, the source's parcel overwrites the target's, which has its shape and layout."""
    if source != target and (target == EVERYONE or group.rank in (source, target)) and entries(parcel):
        _act(group, POST, source, target, parcel)


cdef void post_bytes(const Group* group, int source, int target, void* start, int size) noexcept nogil:
    """For a multiple of four bytes."""
    post(group, source, target, view(start, size // 4, 1, FLOAT32))


cdef void deliver(const Group* group) noexcept nogil:
    _act(group, DELIVER, 0, 0, view(NULL, 0, 0, FLOAT32))


cdef void broadcast(const Group* group, int source, Matrix a) noexcept nogil:
    post(group, source, EVERYONE, a)
    deliver(group)


cdef void add_up(const Group* group, Matrix a) noexcept nogil:
    """Every rank gets the sum."""
    _act(group, ADD_UP, 0, 0, a)


cdef void add_up_counts(const Group* group, int* counts, int size) noexcept nogil:
    _act(group, ADD_UP_COUNTS, 0, 0, view(counts, size, 1, FLOAT32))


cdef inline void _act(const Group* group, Action action, int source, int target, Matrix a) noexcept nogil:
    if group.size > 1 and not _call(group.channel, action, source, target, a if a.by_rows else transposed(a)):
        fail(INTERRUPTED)


cdef bint _call(void* pointer, Action action, int source, int target, Matrix lines) noexcept with gil:
    cdef Channel channel = <Channel>pointer
    try:
        if action == POST:
            channel.parcels.append((source, target, array_of(lines)))
        elif action == DELIVER:
            parcels, channel.parcels = channel.parcels, []
            channel.ranks.exchange(parcels)
        else:
            channel.ranks.add_up(array_of(lines) if action == ADD_UP else array_of(lines).view("intc"))
    except BaseException as error:
        raise_later(error)
        return False
    return True
