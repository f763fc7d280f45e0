from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.elimination cimport Elimination, Panels
from pcstrum._fronts.layout cimport Factorization
from pcstrum._fronts.sparse cimport Entries


cdef void factor_dense(const Factorization* f, int front) noexcept nogil
cdef void assemble_panels(const Factorization* f, int front, int origin, Entries sparse,
                          Panels panels) noexcept nogil
cdef Panels new_panels(const Factorization* f, int pivots, int rest) noexcept nogil
cdef void set_to_children(const Factorization* f, int front, int row, int col, Matrix target) noexcept nogil
cdef void eliminate_and_update(const Factorization* f, int front, Panels panels) noexcept nogil
cdef void record_elimination(const Factorization* f, int front, const Elimination* e) noexcept nogil
