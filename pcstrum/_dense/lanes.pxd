cdef extern from "pcstrum/_dense/lanes.h" nogil:
    ctypedef double Lanes "pcs_lanes"

    Lanes no_lanes "pcs_no_lanes"()
    Lanes load_doubles "pcs_load_doubles"(const double* source)
    Lanes load_floats "pcs_load_floats"(const float* source)
    void store_doubles "pcs_store_doubles"(double* target, Lanes values)
    double lane "pcs_lane"(Lanes values, int index)
    Lanes times_i "pcs_times_i"(Lanes values)

cdef enum:
    WIDTH = 8
