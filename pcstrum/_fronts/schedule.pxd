from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t

from pcstrum._runtime.platform cimport Body


cdef struct Unit:       # consecutive fronts for one task: a large front, or small subtrees with one parent
    int first
    int end
    int parent          # units, or -1
    int first_child
    int next_sibling
    int heaviest_child
    int64_t children
    int64_t waiting_for
    double weight       # with its descendants


cdef struct Walk:
    Unit* units
    int count
    Body visit
    void* context
    int64_t next


cdef class Schedule:
    cdef Walk walk
    cdef object storage


cdef void walk_up(void* context, ptrdiff_t _) noexcept nogil
cdef void walk_down(void* context, ptrdiff_t _) noexcept nogil
cdef void visit_front(Body visit, void* context, int front, int step) noexcept nogil
