from pcstrum._dense.matrix cimport Matrix
from pcstrum._distributed.hss.sweep cimport Owners
from pcstrum.hss._generators cimport Hss
from pcstrum.hss._ulv cimport Ulv


cdef Ulv factor_ulv_shared(const Hss* hss, Owners owners, int top, Matrix inner) noexcept nogil
cdef void ulv_forward_shared(const Ulv* ulv, Owners owners, int side, Matrix x,
                             Matrix outgoing) noexcept nogil
cdef void ulv_backward_shared(const Ulv* ulv, Owners owners, int side, Matrix x,
                              Matrix incoming) noexcept nogil
