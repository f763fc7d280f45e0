from pcstrum._dense.matrix cimport Matrix
from pcstrum.hss._ulv cimport Ulv


cdef void check_loaded(const Ulv* ulv, const Matrix* borders, int pivots, int update_rows) noexcept nogil
