cdef extern from "pcstrum/_dense/lanes.h" nogil:
    ctypedef double Lanes "pcs_lanes"

    bint lanes_fit_registers "pcs_lanes_fit_registers"()
    Lanes no_lanes "pcs_no_lanes"()
    Lanes load_doubles "pcs_load_doubles"(const double* source)
    void store_doubles "pcs_store_doubles"(double* target, Lanes values)
    Lanes times_i "pcs_times_i"(Lanes values)

cdef enum:
    WIDTH = 8
