/* Eight doubles that compute as one number. The compiler splits them to suit the instruction set. */
#ifndef PCSTRUM_LANES_H
#define PCSTRUM_LANES_H

typedef double pcs_lanes __attribute__((vector_size(64), aligned(8), may_alias));

#define pcs_no_lanes() ((pcs_lanes){0})
#define pcs_load_doubles(p) (*(const pcs_lanes *)(p))
#define pcs_store_doubles(p, v) (*(pcs_lanes *)(p) = (v))

/* Otherwise GCC computes with them through memory, many times slower than with the quads of quads.h. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define pcs_lanes_fit_registers() __builtin_cpu_supports("avx512f")
#else
#define pcs_lanes_fit_registers() 0
#endif

/* Four complex numbers times i. */
#define pcs_times_i(v) \
    ((pcs_lanes){(v)[1], (v)[0], (v)[3], (v)[2], (v)[5], (v)[4], (v)[7], (v)[6]} * \
     (pcs_lanes){-1, 1, -1, 1, -1, 1, -1, 1})

#endif
