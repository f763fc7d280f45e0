/* Eight doubles that compute as one number. The compiler splits them to suit the instruction set. */
#ifndef PCSTRUM_LANES_H
#define PCSTRUM_LANES_H

typedef double pcs_lanes __attribute__((vector_size(64), aligned(8), may_alias));

#define pcs_no_lanes() ((pcs_lanes){0})
#define pcs_load_doubles(p) (*(const pcs_lanes *)(p))
#define pcs_store_doubles(p, v) (*(pcs_lanes *)(p) = (v))
#define pcs_lane(v, k) ((v)[k])

/* Spelled out, since GCC converts the vector in two halves otherwise. */
#define pcs_load_floats(p) ((pcs_lanes){(p)[0], (p)[1], (p)[2], (p)[3], (p)[4], (p)[5], (p)[6], (p)[7]})

/* Four complex numbers times i. */
#define pcs_times_i(v) \
    ((pcs_lanes){(v)[1], (v)[0], (v)[3], (v)[2], (v)[5], (v)[4], (v)[7], (v)[6]} * \
     (pcs_lanes){-1, 1, -1, 1, -1, 1, -1, 1})

#endif
