from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.dense.elimination cimport Panel
from pcstrum._fronts.layout cimport Factorization
from pcstrum._fronts.sparse cimport Entries

cdef enum:
    ASSEMBLY_COST = 40  # flops in the time that assembling an entry takes


cdef Panel new_panel(const Factorization* f, int pivots, int border_rows, bint quantized) noexcept nogil
cdef void assemble_panel(const Factorization* f, int front, int origin, Entries sparse,
                         Panel panel) noexcept nogil
cdef void set_to_children(const Factorization* f, int front, int row, int col, Matrix target) noexcept nogil
cdef void add_children(const Factorization* f, int front, int row, int col, Matrix target) noexcept nogil
