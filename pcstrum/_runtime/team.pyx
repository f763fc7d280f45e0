"""A team of OpenMP threads with its memory, and the calls that code running on it can make.

Memory comes in three lifetimes, all owned by the team, so that nothing can leak:

- `keep`: until the team is reset (the factors);
- `borrow`: until `give_back`, on any thread (update matrices);
- `scratch`: until `release_scratch` or the end of the task or loop iteration.

None returns NULL. A failure leaves the running task at once by longjmp, ends the other tasks at their next
checkpoint, and is raised by `Team.run`. These calls can leave in that way, and so can all that use them:

- `keep`, `borrow` and `scratch`, and so `new_matrix`, `new_vectors`, `duplicate` and `product`;
- `checkpoint` and `parallel_for`, and so every dense kernel;
- `fail`, which pivoting calls on NaN or Inf.

Code on a team therefore holds no Python reference, lock or malloc'ed block across such a call. A function
that takes the GIL returns first, and its caller fails, as with `_poll`.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdlib cimport calloc, free
from libc.string cimport memset
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec
from posix.unistd cimport close

from pcstrum._runtime.affinity cimport Mask, adopt_mask, read_mask
from pcstrum._runtime.heap cimport evict, give, recycle, take, trim, unmap
from pcstrum._runtime.platform cimport (PCS_FLUSH_SUBNORMALS, PCS_HAS_OPENMP, aligned, atomic_load,
                                        fetch_add, highest_bit, pcs_catch, pcs_escape, pcs_float_mode,
                                        pcs_prepare_for_forks, pcs_region, pcs_set_float_mode,
                                        pcs_set_if_zero, pcs_share, pcs_spawn, poison, unpoison)

import os

from numpy.linalg import LinAlgError

from pcstrum._runtime.binding import enough_cores
from pcstrum._runtime.threads import sequential_blas


cdef extern from *:
    "static __thread void *pcs_worker;"
    void* pcs_worker

cdef enum:
    ALIGNMENT = 64
    SMALL_BLOCK = 1 << 16       # up to here blocks are cut from a thread's own slabs, without a lock
    SLAB = 1 << 18              # at most; a team with a small reserve has small slabs
    FILE_GROWTH = 1 << 26
    LEAST_SHARED_COST = 400000  # flops, about 10 microseconds: less does not repay a task

cdef double POLL_SECONDS = 0.1

cdef struct Region:
    Shared* shared
    Mask mask   # of the thread that starts it

pcs_prepare_for_forks()


cdef class Team:
    """`threads` threads and their memory.

    `reserve` is the address space to map at a time; it costs nothing until it is used. Given an empty `file`,
    the kept memory lies in that, and does not count as in use.
    """

    def __cinit__(self, int threads, size_t reserve=1 << 24, file=None):
        self.shared.work.file = self.shared.kept.file = -1
        if file:
            self.shared.kept.file = os.dup(file.fileno())
        self.shared.threads = threads if PCS_HAS_OPENMP else 1
        self.shared.workers = <Worker*>calloc(self.shared.threads, sizeof(Worker))
        if self.shared.workers == NULL:
            raise MemoryError("no memory for the threads")
        self.shared.work.growth = self.shared.kept.growth = aligned(reserve, ALIGNMENT)
        if file:
            self.shared.kept.growth = min(self.shared.kept.growth, <size_t>FILE_GROWTH)
        self.shared.limit = <size_t>-1
        self.shared.team = <void*>self
        for number in range(self.shared.threads):
            self.shared.workers[number].shared = &self.shared
            self.shared.workers[number].number = number

    def __dealloc__(self):
        unmap(&self.shared.work)
        unmap(&self.shared.kept)
        free(self.shared.workers)
        if self.shared.kept.file > 0:
            close(self.shared.kept.file)

    @property
    def threads(self):
        return self.shared.threads

    @property
    def limit(self):
        """A bound on the bytes in use, or None."""
        return None if self.shared.limit == <size_t>-1 else self.shared.limit

    @limit.setter
    def limit(self, limit):
        self.shared.limit = <size_t>-1 if limit is None else limit

    @property
    def bytes_in_use(self):
        return _in_use(&self.shared)

    @property
    def peak_bytes(self):
        """The most that were in use at once since the last reset."""
        return self.shared.peak

    def fail_allocation(self, int64_t number):
        """For tests: the given request to the heaps, counted from 1 and from now, finds no memory."""
        self.shared.allocations_left = number

    def reset_work(self, bint keep_pages):
        """Free all borrowed memory."""
        if keep_pages:
            recycle(&self.shared.work)
        else:
            unmap(&self.shared.work)
        for number in range(self.shared.threads):
            self.shared.workers[number].work.left = 0
            memset(self.shared.workers[number].spare, 0, SIZE_CLASSES * sizeof(Block*))

    def reset(self):
        """Free all memory, keeping the pages for the next run."""
        self.reset_work(True)
        recycle(&self.shared.kept)
        self.shared.peak = 0
        for number in range(self.shared.threads):
            self.shared.workers[number].kept.left = 0

    cdef int run(self, Body body, void* context) except -1:
        """Call `body(context, 0)` and wait for every task that it spawns."""
        cdef Region region
        region.shared = &self.shared
        self.shared.body, self.shared.context = body, context
        self.shared.failure = NO_FAILURE
        self.shared.next_poll = now() + POLL_SECONDS
        with sequential_blas, enough_cores(self.shared.threads):
            sequential_blas.reserve(self.shared.threads)
            with nogil:
                if self.shared.threads > 1:
                    read_mask(&region.mask)
                pcs_region(self.shared.threads, _enter, _start, _leave, &region)
            evict(&self.shared.kept)
        if self.shared.failure == FILE_FULL:
            error = self.shared.kept.file_error
            raise OSError(error, f"the file of the factors cannot grow beyond "
                                 f"{self.shared.kept.file_size / 2**20:.1f} MiB: {os.strerror(error)}")
        if self.shared.failure == DAMAGED:
            raise ValueError("it is damaged: its fronts do not fit its tree")
        if self.shared.failure == OUT_OF_MEMORY:
            raise MemoryError(f"out of memory with {self.bytes_in_use / 2**20:.1f} MiB in use")
        if self.shared.failure == OVER_MEMORY_LIMIT:
            raise MemoryError(f"the factorization needs more than the {self.limit / 2**20:.1f} MiB "
                              "that max_memory or the system leave it")
        if self.shared.failure == NOT_FINITE:
            raise LinAlgError("NaN or Inf arose in the factorization")
        if self.shared.failure == INTERRUPTED:
            try:
                raise self.interruption
            finally:
                self.interruption = None
        return 0


cdef inline Worker* _worker() noexcept nogil:
    return <Worker*>pcs_worker


cdef inline Shared* _shared() noexcept nogil:
    return <Shared*>_worker().shared


cdef void _enter(void* region, ptrdiff_t number) noexcept nogil:
    global pcs_worker
    cdef Worker* worker = &(<Region*>region).shared.workers[number]
    if number > 0:
        adopt_mask(&(<Region*>region).mask)
    worker.outer = pcs_worker
    worker.float_mode = pcs_float_mode()
    pcs_set_float_mode(worker.float_mode | PCS_FLUSH_SUBNORMALS)
    pcs_worker = worker


cdef void _start(void* _region, ptrdiff_t _) noexcept nogil:
    _run_task(_shared().body, _shared().context, 0)


cdef void _leave(void* _, ptrdiff_t _number) noexcept nogil:
    global pcs_worker
    pcs_set_float_mode(_worker().float_mode)
    pcs_worker = _worker().outer


# Tasks

cdef void _run_task(Body body, void* context, ptrdiff_t index) noexcept nogil:
    cdef void* mark = scratch_mark()
    pcs_catch(&_worker().handler, body, context, index)
    release_scratch(mark)


cdef void spawn(Body body, void* context, ptrdiff_t index) noexcept nogil:
    """Start a task that nobody waits for, so `context` must outlive the run.

    A thread that waits for one OpenMP task may not help with others; tree walks therefore never wait.
    """
    pcs_spawn(_run_task, body, context, index)


cdef struct Loop:
    Body body
    void* context
    int64_t count
    int64_t next
    int64_t flops


cdef void _iterate(void* context, ptrdiff_t _) noexcept nogil:
    cdef Loop* loop = <Loop*>context
    cdef void* mark = scratch_mark()
    cdef int64_t index = fetch_add(&loop.next, 1)
    while index < loop.count:
        checkpoint()
        loop.body(loop.context, index)
        release_scratch(mark)
        index = fetch_add(&loop.next, 1)


cdef void _join_loop(void* context, ptrdiff_t _) noexcept nogil:
    """Take iterations until none is left, and book what they counted on the loop."""
    cdef Loop* loop = <Loop*>context
    cdef Worker* worker = _worker()
    cdef int64_t before = worker.flops
    _run_task(_iterate, loop, 0)
    fetch_add(&loop.flops, worker.flops - before)
    worker.flops = before


cdef void parallel_for(ptrdiff_t count, Body body, void* context, double cost) noexcept nogil:
    """Call `body(context, i)` for each i below `count`; idle threads join in, even late.

    `cost` estimates the whole loop in flops.
    """
    cdef Worker* worker = _worker()
    cdef void* mark = worker.scratch
    cdef Loop loop = Loop(body, context, count, 0, 0)
    cdef ptrdiff_t index
    if count < 2 or cost < LEAST_SHARED_COST:
        for index in range(count):
            body(context, index)
            release_scratch(mark)
    elif thread_count() == 1:
        _iterate(&loop, 0)
    else:
        pcs_share(<int>min(count, thread_count()) - 1, _join_loop, &loop)
        worker.flops += loop.flops
        if atomic_load(&_shared().failure):
            pcs_escape(worker.handler)


cdef void fail(Failure failure) noexcept nogil:
    """End the run. Does not return."""
    pcs_set_if_zero(&_shared().failure, failure)
    pcs_escape(_worker().handler)


cdef void raise_later(object error) noexcept:
    """What `Team.run` raises after `fail(INTERRUPTED)`."""
    (<Team>_shared().team).interruption = error


cdef void checkpoint() noexcept nogil:
    """Leave if another task failed; on the calling thread, let Python see signals."""
    cdef Shared* shared = _shared()
    if atomic_load(&shared.failure):
        pcs_escape(_worker().handler)
    if _worker().number == 0 and now() > shared.next_poll:
        shared.next_poll = now() + POLL_SECONDS
        evict(&shared.kept)
        if not _poll(shared.team):
            fail(INTERRUPTED)


cdef bint _poll(void* owner) noexcept with gil:
    cdef Team team = <Team>owner
    try:
        PyErr_CheckSignals()
        if team.on_poll is not None:
            team.on_poll()
    except BaseException as error:
        raise_later(error)
        return False
    return True


cdef double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef int thread_count() noexcept nogil:
    return _shared().threads


cdef int thread_number() noexcept nogil:
    return _worker().number


cdef void count_flops(double flops) noexcept nogil:
    _worker().flops += <int64_t>flops


cdef int64_t counted_flops() noexcept nogil:
    """This thread's running count, its parallel loops included; only differences have a meaning."""
    return _worker().flops


# Memory

cdef inline size_t _in_use(const Shared* shared) noexcept nogil:
    return shared.work.used + (shared.kept.used if shared.kept.file < 0 else 0)


cdef char* _take(Heap* heap, size_t size) noexcept nogil:
    cdef Shared* shared = _shared()
    if heap.file < 0 and _in_use(shared) + size > shared.limit:
        fail(OVER_MEMORY_LIMIT)
    cdef bint refused = shared.allocations_left > 0 and fetch_add(&shared.allocations_left, -1) == 1
    cdef void* start = NULL if refused else take(heap, size)
    if start == NULL:
        fail(FILE_FULL if heap.file_error else OUT_OF_MEMORY)
    shared.peak = max(shared.peak, _in_use(shared))
    return <char*>start


cdef inline char* _cut(Slab* slab, Heap* heap, size_t size) noexcept nogil:
    cdef size_t room
    if size >= slab.left:
        room = aligned(max(min(heap.growth // 4, <size_t>SLAB), size + 1), ALIGNMENT)
        slab[0] = Slab(_take(heap, room), room)
    slab.free += size
    slab.left -= size
    return slab.free - size


cdef void* keep(size_t size) noexcept nogil:
    cdef char* start
    if size > SLAB // 16:
        start = _take(&_shared().kept, aligned(size, ALIGNMENT))
    else:
        start = _cut(&_worker().kept, &_shared().kept, aligned(size, 16))
    unpoison(start, size)
    return start


cdef void* borrow(size_t size) noexcept nogil:
    cdef Worker* worker = _worker()
    cdef size_t lines = (size + ALIGNMENT - 1) // ALIGNMENT     # one more holds the header
    cdef int dropped = highest_bit(lines | 4) - 2               # four classes per power of two
    cdef int size_class = 4 * dropped + <int>(lines >> dropped) if size <= SMALL_BLOCK else -1
    cdef Block* block
    if size_class < 0:
        block = <Block*>_take(&_shared().work, (lines + 1) * ALIGNMENT)
    elif worker.spare[size_class]:
        block = worker.spare[size_class]
        worker.spare[size_class] = block.older
    else:
        block = <Block*>_cut(&worker.work, &_shared().work, ((lines >> dropped) + 1 << dropped) * ALIGNMENT)
    unpoison(block, sizeof(Block))
    block.size, block.size_class = (lines + 1) * ALIGNMENT, size_class
    unpoison(<char*>block + ALIGNMENT, size)
    return <char*>block + ALIGNMENT


cdef void give_back(void* start) noexcept nogil:
    if start == NULL:
        return
    cdef Block* block = <Block*>(<char*>start - ALIGNMENT)
    poison(start, block.size - ALIGNMENT)
    if block.size_class < 0:
        give(&_shared().work, block, block.size)
    else:
        block.older = _worker().spare[block.size_class]
        _worker().spare[block.size_class] = block


cdef void trim_work() noexcept nogil:
    """Return to the system the pages that are not borrowed at present."""
    trim(&_shared().work)


cdef void* scratch(size_t size) noexcept nogil:
    cdef Worker* worker = _worker()
    cdef char* start = <char*>borrow(size)
    cdef Block* block = <Block*>(start - ALIGNMENT)
    block.older = worker.scratch
    worker.scratch = block
    return start


cdef void* scratch_mark() noexcept nogil:
    return _worker().scratch


cdef void release_scratch(void* mark) noexcept nogil:
    """Free the scratch memory that this thread took since `scratch_mark` returned `mark`."""
    cdef Worker* worker = _worker()
    cdef Block* block
    while worker.scratch != mark:
        block = worker.scratch
        worker.scratch = block.older
        give_back(<char*>block + ALIGNMENT)
