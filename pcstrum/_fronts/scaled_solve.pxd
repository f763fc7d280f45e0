from pcstrum._dense.group cimport Group
from pcstrum._dense.matrix cimport Matrix


cdef Matrix forward_scaled(const void* factors, const Group* group, int side, Matrix x) noexcept nogil
cdef void backward_scaled(const void* factors, const Group* group, int side, Matrix x) noexcept nogil
