/* Four doubles that compute as one number. GCC keeps the eight of lanes.h in memory unless the registers are
   that wide, so a loop that gains nothing from the width takes these. */
#ifndef PCSTRUM_QUADS_H
#define PCSTRUM_QUADS_H

typedef double pcs_quad __attribute__((vector_size(32), aligned(8), may_alias));

#define pcs_no_quad() ((pcs_quad){0})
#define pcs_load_quad(p) ((pcs_quad){(p)[0], (p)[1], (p)[2], (p)[3]})
#define pcs_store_quad(p, v) (*(pcs_quad *)(p) = (v))
#define pcs_quad_lane(v, k) ((v)[k])

/* For two complex numbers. */
#define pcs_swap_parts(v) ((pcs_quad){(v)[1], (v)[0], (v)[3], (v)[2]})
#define pcs_quad_times_i(v) (pcs_swap_parts(v) * (pcs_quad){-1, 1, -1, 1})

#endif
