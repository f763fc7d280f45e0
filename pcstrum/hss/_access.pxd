from pcstrum._dense.indexed cimport Places
from pcstrum._dense.matrix cimport Matrix
from pcstrum.hss._generators cimport Hss


cdef void multiply_hss(const Hss* hss, int top, int side, Matrix x, Matrix y) noexcept nogil
cdef void expand_basis(const Hss* hss, int top, int side, Matrix coefficients, Matrix y) noexcept nogil
cdef void extract_hss(const Hss* hss, int top, Places rows, Places cols, Matrix result) noexcept nogil
