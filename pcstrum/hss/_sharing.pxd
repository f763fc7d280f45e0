from pcstrum.hss._clusters cimport Owners
from pcstrum.hss._generators cimport Hss


cdef void share_generators(Hss* hss, Owners owners, int first) noexcept nogil
