/* The vector of doubles on which matvec.pxi computes: eight if PCS_WIDE is defined and the compiler can use
   AVX-512, and else four. A load widens `count` 16-bit integers, floats or doubles, and pads with zeros. */
#ifndef PCSTRUM_VECTOR_H
#define PCSTRUM_VECTOR_H

#include "pcstrum/_dense/lanes.h"
#include "pcstrum/_dense/quads.h"
#include "pcstrum/_runtime/platform.h"

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define PCS_CAN_BE_WIDE 1
#define pcs_wide_vectors_run() (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
#else
#define PCS_CAN_BE_WIDE 0
#define pcs_wide_vectors_run() 0
#endif

#if defined(PCS_WIDE) && PCS_CAN_BE_WIDE
#include <immintrin.h>
#define PCS_AVX512 target("avx512f,avx512bw,avx512vl,fma")
#define PCS_KERNEL __attribute__((PCS_AVX512, flatten)) void
#define PCS_WIDTH 8
typedef pcs_lanes pcs_vector;

/* They pass pointers, since their callers take AVX-512 only once they are inlined into the kernel. */
#define PCS_HELPER static inline __attribute__((PCS_AVX512)) void
#define pcs_mask(count) ((__mmask8)((1u << (count)) - 1))
PCS_HELPER pcs_from_shorts(pcs_vector *v, const short *p, int count) {
    __m128i shorts = _mm_maskz_loadu_epi16(pcs_mask(count), p);
    *v = _mm512_cvtepi32_pd(_mm256_cvtepi16_epi32(shorts));
}
PCS_HELPER pcs_from_floats(pcs_vector *v, const float *p, int count) {
    *v = _mm512_cvtps_pd(_mm256_maskz_loadu_ps(pcs_mask(count), p));
}
PCS_HELPER pcs_from_doubles(pcs_vector *v, const double *p, int count) {
    *v = _mm512_maskz_loadu_pd(pcs_mask(count), p);
}
PCS_HELPER pcs_store_first(double *p, const pcs_vector *v, int count) {
    _mm512_mask_storeu_pd(p, pcs_mask(count), *v);
}
PCS_HELPER pcs_pair_sums(double *sums, const pcs_vector *v) {
    __m256d half = _mm512_castpd512_pd256(*v) + _mm512_extractf64x4_pd(*v, 1);
    _mm_storeu_pd(sums, _mm256_castpd256_pd128(half) + _mm256_extractf128_pd(half, 1));
}
#define pcs_load_first(v, p, count) \
    _Generic((p)[0], short: pcs_from_shorts, float: pcs_from_floats, double: pcs_from_doubles)(v, p, count)
#define pcs_vector_times_i pcs_times_i
#define pcs_vector_swapped(v) ((pcs_vector){(v)[1], (v)[0], (v)[3], (v)[2], (v)[5], (v)[4], (v)[7], (v)[6]})

#else
#ifdef PCS_WIDE
#define PCS_KERNEL void
#else
#define PCS_KERNEL PCS_VECTORIZED
#endif
#define PCS_WIDTH 4
typedef pcs_quad pcs_vector;

#define pcs_load_first(v, p, count) \
    (*(v) = (count) < 4 ? (pcs_quad){(p)[0], (count) > 1 ? (p)[1] : 0, (count) > 2 ? (p)[2] : 0, 0} \
            : sizeof(*(p)) == 2 ? pcs_load_short_quad((const short *)(p)) : pcs_load_quad(p))
static inline void pcs_store_first(double *p, const pcs_vector *v, int count) {
    if (count == 4) {
        pcs_store_quad(p, *v);
        return;
    }
    p[0] = (*v)[0];
    if (count > 1) p[1] = (*v)[1];
    if (count > 2) p[2] = (*v)[2];
}
#define pcs_pair_sums(sums, v) ((sums)[0] = (*(v))[0] + (*(v))[2], (sums)[1] = (*(v))[1] + (*(v))[3])
#define pcs_vector_times_i pcs_quad_times_i
#define pcs_vector_swapped pcs_swap_parts
#endif

#define pcs_no_vector() ((pcs_vector){0})

#endif
