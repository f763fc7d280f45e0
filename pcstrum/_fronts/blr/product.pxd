from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.blr.basis cimport Basis
from pcstrum._fronts.blr.clusters cimport Clusters
from pcstrum._fronts.dense.elimination cimport Panel

cdef enum:
    TERM_DEPTH = 100    # the multiplications that a term typically takes for each entry


cdef struct Term:       # what one stage subtracts from the rest of the front: T0 skeleton0 skeleton1^T T1^T
    Basis[2] basis
    Matrix[2] skeleton


cdef struct Terms:
    const Clusters* clusters
    Term* list
    int count


cdef void subtract_from_panel(const Terms* terms, int stage, Panel panel) noexcept nogil
cdef void set_update_tile(const void* terms, int row, int col, Matrix tile) noexcept nogil
cdef void subtract_terms(const Terms* terms, int side, int row, int col, Matrix target) noexcept nogil
