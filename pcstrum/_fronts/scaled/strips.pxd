from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.dense.elimination cimport Panel
from pcstrum._fronts.scaled.levels cimport Compression, Level


cdef Matrix form_strip(const Compression* c, int k, int side) noexcept nogil
cdef void load_strip(const Level* level, int k, int side, Matrix stored, Matrix strip) noexcept nogil
cdef void load_panel(const Compression* c, Panel panel) noexcept nogil
