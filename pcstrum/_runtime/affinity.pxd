cdef struct Mask:
    bint is_known
    unsigned long bits[128]     # room for 8,192 cores, the most that Linux can be built for


cdef void read_mask(Mask* mask) noexcept nogil
cdef void adopt_mask(const Mask* mask) noexcept nogil
