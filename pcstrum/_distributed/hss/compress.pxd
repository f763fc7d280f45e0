from pcstrum._distributed.hss.sweep cimport Owners
from pcstrum.hss._clusters cimport Clusters
from pcstrum.hss._compress cimport Sampling, Source
from pcstrum.hss._generators cimport Hss


cdef Hss compress_shared(Source source, Clusters tree, Sampling sampling, Owners owners,
                         int shared_from) noexcept nogil
cdef void share_generators(Hss* hss, Owners owners, int first) noexcept nogil
