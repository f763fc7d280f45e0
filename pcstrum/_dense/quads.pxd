cdef extern from "pcstrum/_dense/quads.h" nogil:
    ctypedef double Quad "pcs_quad"

    Quad no_quad "pcs_no_quad"()
    Quad load_quad "pcs_load_quad"(const void* floats_or_doubles)
    Quad load_short_quad "pcs_load_short_quad"(const short* source)
    void store_quad "pcs_store_quad"(double* target, Quad values)
    Quad quad_times_i "pcs_quad_times_i"(Quad values)
