from pcstrum._distributed.messages cimport Group
from pcstrum._fronts.archive cimport Archive
from pcstrum._fronts.interface cimport FrontKind
from pcstrum._fronts.layout cimport Factorization


cdef struct Holders:    # the consecutive processes that a front lies on
    int first
    int count


cdef struct Intake:     # the delayed pivots that a stage of a shared front takes over: see intake.pyx
    int count
    int spare           # on its owner, the first of their spare rows; else 0
    int sent            # those of them that come from this process,
    int* places         # which of them they are,
    int* slots          # and their rows here


cdef struct Sharing:    # how one process's part of a factorization lies among the others
    const Factorization* f
    const Holders* holders      # by front
    int process                 # this one, among all
    Group group                 # that shares the fronts in progress
    Intake** intakes            # by shared front, and then by stage
    int* spare_rows             # their count in this process's vectors
    bint loads_format_1         # whose shared fronts delayed no pivots


cdef class SharedFrontKind(FrontKind):
    cdef const Sharing* sharing


cdef inline bint is_held(const Sharing* s, int front) noexcept nogil:
    """The tree of a process also lists the children of its shared fronts that lie elsewhere."""
    return 0 <= s.process - s.holders[front].first < s.holders[front].count


cdef inline bint has_intakes(const Sharing* s, const Archive* a) noexcept nogil:
    return not (a.loads and s.loads_format_1)


cdef inline Group holding_group(const Sharing* s, int front) noexcept nogil:
    """Without a communicator."""
    return Group(s.holders[front].count, s.process - s.holders[front].first, s.holders[front].first, NULL)
