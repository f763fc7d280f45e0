from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint64_t


cdef extern from "pcstrum/_runtime/platform.h" nogil:
    ctypedef void (*Body "pcs_body")(void* context, ptrdiff_t index) noexcept nogil
    ctypedef void (*Launcher "pcs_launcher")(Body body, void* context, ptrdiff_t index) noexcept nogil
    # The return type of a module's private function that is to be compiled per instruction set.
    ctypedef void vectorized "PCS_VECTORIZED"

    const bint PCS_HAS_OPENMP
    const uint64_t PCS_FLUSH_SUBNORMALS

    void pcs_prepare_for_forks()
    void pcs_region(int threads, Body enter, Body body, Body leave, void* context)
    void pcs_spawn(Launcher launch, Body body, void* context, ptrdiff_t index)
    void pcs_share(int helpers, Body body, void* context)
    void pcs_catch(void** handler, Body body, void* context, ptrdiff_t index)
    void pcs_escape(void* handler)
    int64_t fetch_add "pcs_fetch_add"(int64_t* counter, int64_t amount)
    int64_t atomic_load "pcs_load"(int64_t* counter)
    void pcs_set_if_zero(int64_t* flag, int64_t value)
    void pcs_lock(int* lock)
    void pcs_unlock(int* lock)
    void* pcs_map(size_t size)
    uint64_t pcs_float_mode()
    void pcs_set_float_mode(uint64_t mode)
    void poison "ASAN_POISON_MEMORY_REGION"(const void* start, size_t size)
    void unpoison "ASAN_UNPOISON_MEMORY_REGION"(const void* start, size_t size)
    int highest_bit "pcs_highest_bit"(uint64_t number)
    void prefetch "pcs_prefetch"(const void* address)


cdef inline size_t aligned(size_t size, size_t alignment) noexcept nogil:
    return (size + alignment - 1) // alignment * alignment
