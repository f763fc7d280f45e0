from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.archive cimport Archive
from pcstrum._fronts.scaled.levels cimport Level


cdef void forward_clusters(const Level* level, int first, int count, int side, Matrix by_cluster,
                           Matrix by_fate) noexcept nogil
cdef void backward_clusters(const Level* level, int first, int count, int side, Matrix by_fate,
                            Matrix by_cluster) noexcept nogil
cdef void archive_levels(Archive* a, Level** top, int part, int parts) noexcept nogil
