from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint64_t

from pcstrum._runtime.heap cimport Heap
from pcstrum._runtime.platform cimport Body


cdef enum Failure:
    NO_FAILURE
    OUT_OF_MEMORY
    OVER_MEMORY_LIMIT
    NOT_FINITE
    INTERRUPTED
    DAMAGED     # saved factors are
    FILE_FULL


cdef enum:
    SIZE_CLASSES = 48


cdef struct Block:      # precedes each block of work memory
    size_t size
    int size_class      # or -1 if it is the heap's
    Block* older        # the thread's previous scratch block, or the next free one


cdef struct Slab:       # room for small blocks
    char* free
    size_t left


cdef struct Worker:
    void* shared
    void* outer         # the worker that this thread was before the region began
    void* handler       # where `fail` lands
    Block* scratch
    Slab kept
    Slab work
    Block* spare[SIZE_CLASSES]
    int64_t flops
    int number
    uint64_t float_mode
    char[64] padding    # no two workers share a cache line


cdef struct Shared:
    int threads
    Worker* workers
    Heap work
    Heap kept
    size_t limit
    size_t peak
    int64_t allocations_left    # before one is made to fail, if positive
    int64_t failure
    double next_poll
    void* team
    Body body
    void* context


cdef class Team:
    cdef Shared shared
    cdef object interruption
    cdef public object on_poll

    cdef int run(self, Body body, void* context) except -1


cdef void spawn(Body body, void* context, ptrdiff_t index) noexcept nogil
cdef void parallel_for(ptrdiff_t count, Body body, void* context, double cost) noexcept nogil
cdef void fail(Failure failure) noexcept nogil
cdef void raise_later(object error) noexcept
cdef double now() noexcept nogil
cdef void checkpoint() noexcept nogil
cdef int thread_count() noexcept nogil
cdef int thread_number() noexcept nogil

cdef void count_flops(double flops) noexcept nogil
cdef int64_t counted_flops() noexcept nogil

cdef void* keep(size_t size) noexcept nogil
cdef void* borrow(size_t size) noexcept nogil
cdef void give_back(void* start) noexcept nogil
cdef void trim_work() noexcept nogil
cdef void* scratch(size_t size) noexcept nogil
cdef void* scratch_mark() noexcept nogil
cdef void release_scratch(void* mark) noexcept nogil
