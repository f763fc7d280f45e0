from pcstrum._fronts.dense.elimination cimport Elimination, Panel, Pivoting
from pcstrum._fronts.layout cimport Factorization


cdef void eliminate_and_update(const Factorization* f, int front, Panel panel, Pivoting pivoting,
                               Elimination* result) noexcept nogil
cdef void record_elimination(const Factorization* f, int front, const Elimination* e) noexcept nogil
