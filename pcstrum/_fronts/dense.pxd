from pcstrum._dense.matrix cimport Lifetime
from pcstrum._fronts.elimination cimport Panels
from pcstrum._fronts.layout cimport Factorization


cdef Panels assemble(const Factorization* f, int front, Lifetime border_lifetime) noexcept nogil
cdef void eliminate_and_update(const Factorization* f, int front, Panels panels) noexcept nogil
