"""Matrices that travel between the processes of a group.

All make the same calls in the same order, outside parallel loops. Each call can leave by longjmp: a failure
on any process ends the run of the others at their next `wait_all`, `broadcast` or `allreduce`.
"""

from libc.limits cimport INT_MAX

from pcstrum._dense.arrays cimport array_of
from pcstrum._dense.matrix cimport FLOAT32, entries, transposed, view
from pcstrum._runtime.team cimport INTERRUPTED, fail, raise_later


cdef enum Action:
    TRANSFER
    WAIT_ALL
    ALLREDUCE
    ALLREDUCE_INTS


cdef class Communicator:
    """Connects compiled code to an `MpiRanks` for one run."""

    def __init__(self, ranks):
        self.ranks, self.messages, self.mailbox = ranks, [], ranks.mailbox()
        self.group = Group(ranks.size, ranks.rank, ranks.first, <void*>self)


cdef void transfer(const Group* group, int source, int target, Matrix a) noexcept nogil:
    """By the next `wait_all`, the source's matrix overwrites the target's, which has its shape and layout."""
    if source != target and (target == EVERYONE or group.me in (source, target)) and entries(a):
        _act(group, TRANSFER, source, target, a)


cdef void transfer_bytes(const Group* group, int source, int target, void* start, size_t size) noexcept nogil:
    """For a multiple of four bytes."""
    cdef size_t words, done = 0
    while done < size:
        words = min((size - done) // 4, <size_t>INT_MAX)
        transfer(group, source, target, view(<char*>start + done, words, 1, FLOAT32))
        done += 4 * words


cdef void wait_all(const Group* group) noexcept nogil:
    _act(group, WAIT_ALL, 0, 0, view(NULL, 0, 0, FLOAT32))


cdef void broadcast(const Group* group, int source, Matrix a) noexcept nogil:
    transfer(group, source, EVERYONE, a)
    wait_all(group)


cdef void allreduce(const Group* group, Matrix a) noexcept nogil:
    """Every process gets the sum."""
    _act(group, ALLREDUCE, 0, 0, a)


cdef void promise_sums(const Group* group, const int* rows, int count, Matrix vectors) noexcept nogil:
    """The next calls are `allreduce` on so many rows of the vectors. Each then takes one round, not two."""
    if not _promise(group.communicator, rows, count, vectors):
        fail(INTERRUPTED)


cdef bint _promise(void* pointer, const int* rows, int count, Matrix vectors) noexcept with gil:
    try:
        lengths = [<long long>each * vectors.cols for each in rows[:count]]
        (<Communicator>pointer).ranks.promise_sums(lengths, array_of(vectors).dtype)
    except BaseException as error:
        raise_later(error)
        return False
    return True


cdef void allreduce_ints(const Group* group, int* values, int size) noexcept nogil:
    _act(group, ALLREDUCE_INTS, 0, 0, view(values, size, 1, FLOAT32))


cdef inline void _act(const Group* group, Action action, int source, int target, Matrix a) noexcept nogil:
    if not _call(group.communicator, action, source, target, a if a.by_rows else transposed(a)):
        fail(INTERRUPTED)


cdef bint _call(void* pointer, Action action, int source, int target, Matrix lines) noexcept with gil:
    cdef Communicator communicator = <Communicator>pointer
    try:
        if action == TRANSFER:
            communicator.messages.append((source, target, array_of(lines)))
        elif action == WAIT_ALL:
            messages, communicator.messages = communicator.messages, []
            communicator.ranks.exchange(messages)
        else:
            array = array_of(lines)
            communicator.ranks.allreduce(array if action == ALLREDUCE else array.view("intc"))
    except BaseException as error:
        raise_later(error)
        return False
    return True
