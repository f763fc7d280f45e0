/* Four doubles that compute as one number. GCC keeps the eight of lanes.h in memory unless the registers are
   that wide, so a loop that gains nothing from the width takes these. */
#ifndef PCSTRUM_QUADS_H
#define PCSTRUM_QUADS_H

typedef double pcs_quad __attribute__((vector_size(32), aligned(8), may_alias));

#define pcs_no_quad() ((pcs_quad){0})
#define pcs_load_quad(p) ((pcs_quad){(p)[0], (p)[1], (p)[2], (p)[3]})
#define pcs_store_quad(p, v) (*(pcs_quad *)(p) = (v))

/* On x86 GCC would convert 16-bit integers one by one, unless they are first widened together. */
#ifdef __SSE2__
#include <emmintrin.h>
typedef int pcs_int_quad __attribute__((vector_size(16)));
static inline pcs_int_quad pcs_widen_shorts(const short *p) {
    __m128i shorts = _mm_loadl_epi64((const __m128i *)p);
    return (pcs_int_quad)_mm_srai_epi32(_mm_unpacklo_epi16(shorts, shorts), 16);
}
#define pcs_load_short_quad(p) ({ pcs_int_quad widened = pcs_widen_shorts(p); pcs_load_quad(widened); })
#else
#define pcs_load_short_quad pcs_load_quad
#endif

/* For two complex numbers. */
#define pcs_swap_parts(v) ((pcs_quad){(v)[1], (v)[0], (v)[3], (v)[2]})
#define pcs_quad_times_i(v) (pcs_swap_parts(v) * (pcs_quad){-1, 1, -1, 1})

#endif
