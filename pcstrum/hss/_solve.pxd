from pcstrum._dense.matrix cimport Matrix
from pcstrum.hss._ulv cimport Ulv


cdef void ulv_forward(const Ulv* ulv, int side, Matrix x, Matrix outgoing) noexcept nogil
cdef void ulv_backward(const Ulv* ulv, int side, Matrix x, Matrix incoming) noexcept nogil
