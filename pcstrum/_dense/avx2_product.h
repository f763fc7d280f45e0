/* c = alpha a b + beta c with AVX2. There OpenBLAS has no path for small matrices: it clears c in a pass of its
   own, and on the shapes of most fronts its packing takes nearly half as long as its products.

   This file includes itself once for each precision. A complex matrix is taken as a real one with twice the
   rows: its products with the real and with the imaginary parts of b are summed apart, and combined at the end.
   Sizes and steps count real numbers. */
#ifndef PCS_REAL

#include <stddef.h>
#include <stdint.h>

typedef struct {
    const void *a, *b;
    void *c;
    ptrdiff_t lda, b_down, b_across, ldc;   /* a and c have contiguous columns */
    ptrdiff_t rows, cols, depth;
    double alpha;
    int adds, is_complex;                   /* beta is `adds` */
} pcs_product;

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#include <immintrin.h>

#define pcs_avx2_runs() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
/* With AVX-512 OpenBLAS has such a path, and vectors of twice the width. */
#define pcs_avx2_is_widest() (pcs_avx2_runs() && !__builtin_cpu_supports("avx512f"))

enum {
    PCS_COLS = 6,       /* of a tile; with two vectors of rows, its sums take 12 of the 16 registers */
    PCS_DEPTH = 256,    /* a packed sliver of b stays in the first cache, */
    PCS_SLIVERS = 12    /* and so many of a in the second */
};

#define PCS_REAL float
#define PCS_NAME(name) pcs_##name##_float
#define PCS_OP(name) _mm256_##name##_ps
#define PCS_SWAP 0xB1
#include "avx2_product.h"
#undef PCS_REAL
#undef PCS_NAME
#undef PCS_OP
#undef PCS_SWAP

#define PCS_REAL double
#define PCS_NAME(name) pcs_##name##_double
#define PCS_OP(name) _mm256_##name##_pd
#define PCS_SWAP 0x5
#include "avx2_product.h"

#else
#define pcs_avx2_runs() 0
#define pcs_avx2_is_widest() 0
#define pcs_multiply_float(product) ((void)0)
#define pcs_multiply_double(product) ((void)0)
#endif

#else   /* one precision */

#define PCS_LANES (32 / (int)sizeof(PCS_REAL))
#define PCS_VECTOR __typeof__(PCS_OP(setzero)())
#define PCS_INLINE static inline __attribute__((target("avx2,fma"), always_inline))

/* Selects the first `count` lanes. */
PCS_INLINE __m256i PCS_NAME(mask)(ptrdiff_t count) {
    __m256i words = _mm256_set1_epi32((int)count * (8 / PCS_LANES));
    return _mm256_cmpgt_epi32(words, _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}

/* Slivers of two vectors of rows, padded with zeros. */
PCS_INLINE void PCS_NAME(pack_a)(const PCS_REAL *a, ptrdiff_t ld, ptrdiff_t rows, ptrdiff_t depth,
                                 PCS_VECTOR *packed) {
    for (ptrdiff_t k = 0; k < depth; k++, a += ld) {
        PCS_VECTOR *target = packed + 2 * k;
        ptrdiff_t i = 0;
        for (; i + 2 * PCS_LANES <= rows; i += 2 * PCS_LANES, target += 2 * depth) {
            __builtin_prefetch(a + i + 6 * ld);
            target[0] = PCS_OP(loadu)(a + i);
            target[1] = PCS_OP(loadu)(a + i + PCS_LANES);
        }
        if (i < rows) {
            target[0] = PCS_OP(maskload)(a + i, PCS_NAME(mask)(rows - i));
            target[1] = PCS_OP(maskload)(a + i + PCS_LANES, PCS_NAME(mask)(rows - i - PCS_LANES));
        }
    }
}

/* Eight numbers a row, of which `width` are from b. */
PCS_INLINE void PCS_NAME(pack_b)(const pcs_product *p, const PCS_REAL *b, int width, ptrdiff_t depth,
                                 PCS_REAL *packed) {
    const int parts = 1 + p->is_complex;
    if (p->b_across == parts) {
        __m256i masks[2] = {PCS_NAME(mask)(width), PCS_NAME(mask)(width - PCS_LANES)};
        for (ptrdiff_t k = 0; k < depth; k++, b += p->b_down) {
            __builtin_prefetch(b + 2 * PCS_COLS, 0, 2);
            for (int v = 0; v < 8 / PCS_LANES; v++)
                PCS_OP(store)(packed + 8 * k + v * PCS_LANES, PCS_OP(maskload)(b + v * PCS_LANES, masks[v]));
        }
        return;
    }
    const PCS_REAL *lines[PCS_COLS];
    for (int j = 0; j < PCS_COLS; j++) lines[j] = j < width ? b + j / parts * p->b_across + j % parts : b;
    for (ptrdiff_t k = 0; k < depth; k++)
        for (int j = 0; j < PCS_COLS; j++) packed[8 * k + j] = lines[j][k * parts];
}

PCS_INLINE void PCS_NAME(tile)(const PCS_VECTOR *a, const PCS_REAL *b, ptrdiff_t depth, PCS_REAL alpha,
                               int adds, PCS_REAL *c, ptrdiff_t ld, ptrdiff_t rows, int cols,
                               const int parts) {
    PCS_VECTOR sums[PCS_COLS][2];
    _Pragma("GCC unroll 6") for (int j = 0; j < PCS_COLS; j++) {
        sums[j][0] = sums[j][1] = PCS_OP(setzero)();
        if (j < PCS_COLS / parts) __builtin_prefetch(c + j * ld + 4 * PCS_LANES, 1);
    }
    _Pragma("GCC unroll 4") for (ptrdiff_t k = 0; k < depth; k++, a += 2, b += 8) {
        _Pragma("GCC unroll 6") for (int j = 0; j < PCS_COLS; j++) {
            PCS_VECTOR weight = PCS_OP(set1)(b[j]);
            sums[j][0] = PCS_OP(fmadd)(a[0], weight, sums[j][0]);
            sums[j][1] = PCS_OP(fmadd)(a[1], weight, sums[j][1]);
        }
    }
    _Pragma("GCC unroll 6") for (int j = 0; j < PCS_COLS / parts; j++) {
        _Pragma("GCC unroll 2") for (int half = 0; half < 2; half++) {
            if (j >= cols) return;
            PCS_REAL *target = c + j * ld + half * PCS_LANES;
            PCS_VECTOR value = sums[parts * j][half], old = PCS_OP(setzero)();
            if (parts == 2) value = PCS_OP(addsub)(value, PCS_OP(permute)(sums[2 * j + 1][half], PCS_SWAP));
            ptrdiff_t count = rows - half * PCS_LANES;
            if (adds && count >= PCS_LANES) old = PCS_OP(loadu)(target);
            if (adds && count < PCS_LANES) old = PCS_OP(maskload)(target, PCS_NAME(mask)(count));
            value = PCS_OP(fmadd)(value, PCS_OP(set1)(alpha), old);
            if (count >= PCS_LANES) {
                PCS_OP(storeu)(target, value);
            } else {
                for (ptrdiff_t i = 0; i < count; i++) target[i] = value[i];
            }
        }
    }
}

static __attribute__((target("avx2,fma"))) void PCS_NAME(multiply)(const pcs_product *p) {
    const int parts = 1 + p->is_complex, sliver = 2 * PCS_LANES, across = PCS_COLS / parts;
    ptrdiff_t layers = (p->depth + PCS_DEPTH - 1) / PCS_DEPTH, layer = (p->depth + layers - 1) / layers;
    ptrdiff_t slivers = (p->rows + sliver - 1) / sliver, most = PCS_SLIVERS * PCS_DEPTH / layer;
    ptrdiff_t bands = (slivers + most - 1) / most, band = (slivers + bands - 1) / bands * sliver;
    PCS_REAL packed_b[8 * PCS_DEPTH] __attribute__((aligned(64)));
    PCS_VECTOR packed_a[2 * PCS_DEPTH * PCS_SLIVERS] __attribute__((aligned(64)));
    for (ptrdiff_t k = 0; k < p->depth; k += layer) {
        ptrdiff_t depth = p->depth - k < layer ? p->depth - k : layer;
        for (ptrdiff_t top = 0; top < p->rows; top += band) {
            ptrdiff_t rows = p->rows - top < band ? p->rows - top : band;
            PCS_NAME(pack_a)((const PCS_REAL *)p->a + top + k * p->lda, p->lda, rows, depth, packed_a);
            for (ptrdiff_t j = 0; j < p->cols; j += across) {
                int cols = p->cols - j < across ? p->cols - j : across, adds = p->adds || k;
                PCS_NAME(pack_b)(p, (const PCS_REAL *)p->b + k * p->b_down + j * p->b_across, parts * cols,
                                 depth, packed_b);
                const PCS_VECTOR *a = packed_a;
                PCS_REAL *c = (PCS_REAL *)p->c + top + j * p->ldc;
                for (ptrdiff_t i = 0; i < rows; i += sliver, a += 2 * depth) {
                    if (parts == 1)
                        PCS_NAME(tile)(a, packed_b, depth, p->alpha, adds, c + i, p->ldc, rows - i, cols, 1);
                    else
                        PCS_NAME(tile)(a, packed_b, depth, p->alpha, adds, c + i, p->ldc, rows - i, cols, 2);
                }
            }
        }
    }
}

#endif
