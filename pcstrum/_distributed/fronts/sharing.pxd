from pcstrum._distributed.messages cimport Group
from pcstrum._fronts.interface cimport FrontKind
from pcstrum._fronts.layout cimport Factorization


cdef struct Holders:    # the consecutive processes that a front lies on
    int first
    int count


cdef struct Sharing:    # how one process's part of a factorization lies among the others
    const Factorization* f
    const Holders* holders      # by front
    int process                 # this one, among all
    Group group                 # that shares the fronts in progress
    bint whole_pivot_blocks     # a front has a single panel, for the sake of pivoting


cdef class SharedFrontKind(FrontKind):
    cdef const Sharing* sharing


cdef inline bint is_held(const Sharing* s, int front) noexcept nogil:
    """The tree of a process also lists the children of its shared fronts that lie elsewhere."""
    return 0 <= s.process - s.holders[front].first < s.holders[front].count


cdef inline Group holding_group(const Sharing* s, int front) noexcept nogil:
    """Without a communicator."""
    return Group(s.holders[front].count, s.process - s.holders[front].first, s.holders[front].first, NULL)
