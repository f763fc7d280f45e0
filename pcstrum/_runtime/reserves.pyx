"""Takes beforehand what OpenMP and OpenBLAS would take on demand, since neither can report a shortage.

OpenMP ends the process if it cannot start a thread. OpenBLAS maps a buffer for each of its simultaneous
callers, and spins or ends the process if it cannot. Both keep what they have once got.
"""

from libc.stdlib cimport free, malloc
from posix.mman cimport munmap

from pcstrum._runtime.platform cimport PCS_HAS_OPENMP, pcs_map, pcs_region

import ctypes
import os
import re
from pathlib import Path

from numpy.linalg import _umath_linalg
from scipy.linalg import cython_blas


cdef extern from * nogil:
    """
    #include <pthread.h>
    #include <sched.h>
    #include <unistd.h>
    #ifdef __linux__
    #include <sys/syscall.h>
    #define pcs_thread_id() syscall(SYS_gettid)
    #define pcs_is_running(thread) (syscall(SYS_tgkill, getpid(), thread, 0) == 0)
    #else
    #define pcs_thread_id() 0
    #define pcs_is_running(thread) 0
    #endif
    static __thread int pcs_pool_size;
    static __thread long pcs_last_in_pool;
    """
    long thread_id "pcs_thread_id"()
    bint is_running "pcs_is_running"(long thread)
    # Of the pool that OpenMP keeps for the calling thread, which counts as one of it.
    int pool_size "pcs_pool_size"
    long last_in_pool "pcs_last_in_pool"

    ctypedef struct pthread_t:
        pass
    ctypedef struct pthread_attr_t:
        pass
    ctypedef struct pthread_mutex_t:
        pass
    int pthread_attr_init(pthread_attr_t* attributes)
    int pthread_attr_destroy(pthread_attr_t* attributes)
    int pthread_attr_getstacksize(pthread_attr_t* attributes, size_t* size)
    int pthread_attr_setstacksize(pthread_attr_t* attributes, size_t size)
    int pthread_create(pthread_t* thread, pthread_attr_t* attributes, void* (*start)(void*) noexcept nogil,
                       void* argument)
    int pthread_join(pthread_t thread, void** result)
    int pthread_mutex_init(pthread_mutex_t* mutex, void* attributes)
    int pthread_mutex_destroy(pthread_mutex_t* mutex)
    int pthread_mutex_lock(pthread_mutex_t* mutex)
    int pthread_mutex_unlock(pthread_mutex_t* mutex)
    int sched_yield()

cdef enum:
    MARGIN = 1 << 20            # for the small allocations that come with a thread or a buffer
    WHEEL_BUFFER = 32 << 20     # as OpenBLAS is built for the wheels of NumPy and SciPy,
    DEFAULT_BUFFER = 128 << 20  # and by default
    MALLOC_ARENA = 64 << 20     # which the GNU C library maps for a thread if it can
    MOST_THREADS = 64           # as in `cores`


def affordable_threads(int wanted):
    """So many, or as many as can be started and leave most of the address space to the work."""
    cdef int present = _present_threads(), missing = wanted - present
    if missing <= 0 or not PCS_HAS_OPENMP:
        return wanted
    cdef size_t each = _stack_bytes + MALLOC_ARENA + (_of_scipy.size if _of_scipy else 0)
    while missing and not _has_room(4 * missing * each):
        missing -= 1
    return present + _startable(missing)


def reserve(int threads, int callers, int all_threads):
    """For a caller with so many threads, while `callers` with `all_threads` between them are at work."""
    if _of_scipy is not None:
        _of_scipy.reserve(all_threads, all_threads - threads)
    if _of_numpy is not None:
        _of_numpy.reserve(callers, callers - 1)
    if threads > 1 and PCS_HAS_OPENMP:
        _start_pool(min(threads, <int>MOST_THREADS))


cdef bint _has_room(size_t size) noexcept nogil:
    cdef void* start = pcs_map(size + MARGIN)
    if start != NULL:
        munmap(start, size + MARGIN)
    return start != NULL


# OpenBLAS

cdef class _Buffers:
    """Of one copy of OpenBLAS."""

    cdef void* (*take)(int position) noexcept nogil
    cdef void (*give_back)(void* buffer) noexcept nogil
    cdef size_t size
    cdef int mapped

    cdef int reserve(self, int count, int of_others) except -1:
        """Even those that are mapped are taken once more, in case the library's own threads now hold them."""
        cdef void* buffers[MOST_THREADS]
        cdef int taken = 0
        count = min(count, <int>MOST_THREADS)
        if of_others and count <= self.mapped:
            return 0
        # While all are taken here, each of the others may map one more.
        while taken < count and (taken < self.mapped and not of_others
                                 or _has_room((1 + of_others) * self.size)):
            buffers[taken] = self.take(0)
            taken += 1
        for place in range(taken):
            self.give_back(buffers[place])
        self.mapped = max(self.mapped, taken)
        if taken < count:
            raise MemoryError(f"out of memory: the BLAS needs {self.size >> 20} MiB of address space for "
                              "each thread; see ulimit -v and ulimit -d")
        return 0


cdef _Buffers _buffers_behind(module):
    """Of the BLAS that an extension module is linked with, if that is OpenBLAS."""
    library = ctypes.CDLL(module.__file__)
    if not (hasattr(library, "blas_memory_alloc") and hasattr(library, "blas_memory_free")):
        return None
    cdef _Buffers buffers = _Buffers()
    buffers.take = <void* (*)(int) noexcept nogil>_address(library.blas_memory_alloc)
    buffers.give_back = <void (*)(void*) noexcept nogil>_address(library.blas_memory_free)
    package = Path(module.__file__).parents[1]
    is_bundled = any(package.with_suffix(".libs").glob("*openblas*"))
    buffers.size = WHEEL_BUFFER if is_bundled else DEFAULT_BUFFER
    return buffers


cdef void* _address(function) except NULL:
    return <void*><size_t>ctypes.cast(function, ctypes.c_void_p).value


cdef _Buffers _of_scipy = _buffers_behind(cython_blas), _of_numpy = _buffers_behind(_umath_linalg)
if _of_scipy is not None and _of_numpy is not None and _of_scipy.take == _of_numpy.take:
    _of_numpy = None


# OpenMP

cdef int _present_threads() noexcept:
    """A fork ends the pool, and a smaller region of the host's ends its last threads."""
    return pool_size if pool_size > 1 and is_running(last_in_pool) else 1


cdef int _start_pool(int threads) except -1:
    """Every later region must have just as many threads, or one. Another number would end or start some."""
    global pool_size, last_in_pool
    cdef int present = _present_threads()
    cdef long[MOST_THREADS] ids
    if threads == present:
        return 0
    if threads > present and _startable(threads - present) < threads - present:
        raise MemoryError(f"out of memory or of processes: {threads} threads cannot be started; see "
                          "ulimit -v, ulimit -d and ulimit -u")
    ids[threads - 1] = 0  # OpenMP may grant fewer
    with nogil:
        pcs_region(threads, _note_id, _idle, _idle, ids)
    pool_size, last_in_pool = threads, ids[threads - 1] or thread_id()
    return 0


cdef void _note_id(void* ids, ptrdiff_t number) noexcept nogil:
    (<long*>ids)[number] = thread_id()


cdef void _idle(void* _, ptrdiff_t _number) noexcept nogil:
    pass


cdef struct Probe:
    pthread_t thread
    long id
    pthread_mutex_t* gate


cdef int _startable(int count) noexcept nogil:
    """How many of them can run at once. Only a trial tells, since the limits count other processes too."""
    cdef Probe* probes = <Probe*>malloc(count * sizeof(Probe))
    cdef pthread_mutex_t gate
    cdef pthread_attr_t attributes
    cdef int started = 0, place
    pthread_attr_init(&attributes)
    pthread_attr_setstacksize(&attributes, _stack_bytes)
    pthread_mutex_init(&gate, NULL)
    pthread_mutex_lock(&gate)
    while probes != NULL and started < count and _has_room(_stack_bytes):
        probes[started].gate = &gate
        if pthread_create(&probes[started].thread, &attributes, _wait_at_gate, &probes[started]):
            break
        started += 1
    pthread_mutex_unlock(&gate)
    for place in range(started):
        pthread_join(probes[place].thread, NULL)
        while is_running(probes[place].id):  # it counts against the limits for a moment longer
            sched_yield()
    pthread_mutex_destroy(&gate)
    pthread_attr_destroy(&attributes)
    free(probes)
    return started


cdef void* _wait_at_gate(void* context) noexcept nogil:
    cdef Probe* probe = <Probe*>context
    probe.id = thread_id()
    pthread_mutex_lock(probe.gate)
    pthread_mutex_unlock(probe.gate)
    return NULL


cdef size_t _openmp_stack_bytes() except 0:
    cdef pthread_attr_t attributes
    cdef size_t size = 0
    pthread_attr_init(&attributes)
    for name in ("GOMP_STACKSIZE", "OMP_STACKSIZE"):
        if given := re.fullmatch(r"\s*(\d{1,10})\s*([BKMG]?)\s*", os.environ.get(name, "").upper()):
            pthread_attr_setstacksize(&attributes, int(given[1]) << 10 * "BKMG".index(given[2] or "K"))
    pthread_attr_getstacksize(&attributes, &size)
    pthread_attr_destroy(&attributes)
    return size


cdef size_t _stack_bytes = _openmp_stack_bytes()
