from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.dense.elimination cimport Panel
from pcstrum._fronts.layout cimport Factorization
from pcstrum._fronts.scaled.levels cimport Compression, Level


cdef Compression begin_compression(const Factorization* f, int front) noexcept nogil
cdef bint next_level_pays(const Compression* c) noexcept nogil
cdef void begin_level(Compression* c) noexcept nogil
cdef void compress_clusters(Compression* c, int first, int count) noexcept nogil
cdef void end_level(Compression* c, int first, int count) noexcept nogil
cdef void load_strip(const Level* level, int k, int side, Matrix stored, Matrix strip) noexcept nogil
cdef void load_panel(const Compression* c, Panel panel) noexcept nogil
