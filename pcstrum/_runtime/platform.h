/* What Cython cannot say: OpenMP tasks, atomics, non-local exits and per-CPU code. */
#ifndef PCSTRUM_PLATFORM_H
#define PCSTRUM_PLATFORM_H

#include <sched.h>
#include <setjmp.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/mman.h>

#ifdef _OPENMP
#include <omp.h>
#define PCS_OMP(directive) _Pragma(#directive)
#define PCS_HAS_OPENMP 1
#define pcs_thread_number() omp_get_thread_num()
#else
#define PCS_OMP(directive)
#define PCS_HAS_OPENMP 0
#define pcs_thread_number() 0
#endif

/* Hot loops are compiled once per instruction set, and the loader picks the version. Only whole
   levels bring AVX2's integers, and fused multiply-adds on vectors narrower than AVX-512's. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define PCS_VECTORIZED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"), flatten)) void
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define PCS_VECTORIZED __attribute__((target_clones("avx512f", "fma", "default"), flatten)) void
#else
#define PCS_VECTORIZED void
#endif

/* GCC's OpenMP keeps a pool of threads for each thread that has started a region. A forked child inherits the
   pool without its threads, and would wait for them for ever. So the pool is ended first; the next region, in
   the parent or the child, starts another. Clang's OpenMP sees to this itself. */
#if defined(_OPENMP) && !defined(__clang__) && __GNUC__ >= 9
#include <pthread.h>
static inline void pcs_end_thread_pool(void) { omp_pause_resource_all(omp_pause_soft); }
#define pcs_prepare_for_forks() ((void)pthread_atfork(pcs_end_thread_pool, NULL, NULL))
#else
#define pcs_prepare_for_forks() ((void)0)
#endif

typedef void (*pcs_body)(void *, ptrdiff_t);

/* Every thread calls enter, the first calls body, all finish the tasks, then each calls leave. */
static inline void pcs_region(int threads, pcs_body enter, pcs_body body, pcs_body leave, void *context) {
    PCS_OMP(omp parallel num_threads(threads))
    {
        int thread = pcs_thread_number();
        enter(context, thread);
        PCS_OMP(omp barrier)
        if (thread == 0) body(context, 0);
        PCS_OMP(omp barrier)
        leave(context, thread);
    }
}

typedef void (*pcs_launcher)(pcs_body, void *, ptrdiff_t);

static inline void pcs_spawn(pcs_launcher launch, pcs_body body, void *context, ptrdiff_t index) {
    PCS_OMP(omp task firstprivate(launch, body, context, index))
    launch(body, context, index);
}

/* Runs body on this thread and in `helpers` tasks, and waits for those tasks alone. */
static inline void pcs_share(int helpers, pcs_body body, void *context) {
    PCS_OMP(omp taskgroup)
    {
        for (int helper = 1; helper <= helpers; helper++) {
            PCS_OMP(omp task firstprivate(body, context, helper))
            body(context, helper);
        }
        body(context, 0);
    }
}

/* Calls body, which may leave early through pcs_escape(*handler). */
static inline void pcs_catch(void **handler, pcs_body body, void *context, ptrdiff_t index) {
    jmp_buf here;
    void *outer = *handler;
    *handler = &here;
    if (!_setjmp(here)) body(context, index);
    *handler = outer;
}

#define pcs_escape(handler) _longjmp(*(jmp_buf *)(handler), 1)
#define pcs_fetch_add(counter, amount) __atomic_fetch_add(counter, amount, __ATOMIC_ACQ_REL)
#define pcs_load(counter) __atomic_load_n(counter, __ATOMIC_ACQUIRE)

static inline void pcs_set_if_zero(int64_t *flag, int64_t value) {
    int64_t zero = 0;
    __atomic_compare_exchange_n(flag, &zero, value, 0, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE);
}

static inline void pcs_lock(int *lock) {
    for (int tries = 0; __atomic_exchange_n(lock, 1, __ATOMIC_ACQUIRE); tries++)
        if (tries > 64) sched_yield();
}

#define pcs_unlock(lock) __atomic_store_n(lock, 0, __ATOMIC_RELEASE)

/* Address space only: a page costs memory from its first touch. */
static inline void *pcs_map(size_t size) {
    void *start = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED) return NULL;
#ifdef MADV_HUGEPAGE
    if (size >= (32 << 20)) madvise(start, size, MADV_HUGEPAGE);
#endif
    return start;
}

/* Lets AddressSanitizer see the bounds of blocks that do not come from malloc. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)(start), (void)(size))
#define ASAN_UNPOISON_MEMORY_REGION(start, size) ((void)(start), (void)(size))
#endif

#define pcs_highest_bit(number) (63 - __builtin_clzll(number))
#define pcs_prefetch(address) __builtin_prefetch(address, 0, 2)

/* Factors decay into subnormal numbers, which are up to a hundred times slower. */
#if defined(__x86_64__)
#include <xmmintrin.h>
#define PCS_FLUSH_SUBNORMALS 0x8040
#define pcs_float_mode() _mm_getcsr()
#define pcs_set_float_mode(mode) _mm_setcsr((unsigned)(mode))
#elif defined(__aarch64__)
#define PCS_FLUSH_SUBNORMALS (1 << 24)
static inline uint64_t pcs_float_mode(void) {
    uint64_t mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
}
static inline void pcs_set_float_mode(uint64_t mode) { __asm__ volatile("msr fpcr, %0" : : "r"(mode)); }
#else
#define PCS_FLUSH_SUBNORMALS 0
#define pcs_float_mode() 0
#define pcs_set_float_mode(mode) ((void)(mode))
#endif

#endif
