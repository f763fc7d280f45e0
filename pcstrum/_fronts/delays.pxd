from pcstrum._fronts.elimination cimport Panels, Pivoting
from pcstrum._fronts.layout cimport Factorization


cdef Pivoting pivoting_in(const Factorization* f, int front) noexcept nogil
cdef int received_count(const Factorization* f, int front) noexcept nogil
cdef void receive_delayed(const Factorization* f, int front, Panels panels) noexcept nogil
