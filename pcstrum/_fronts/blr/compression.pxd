from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.blr.basis cimport Basis
from pcstrum._fronts.blr.clusters cimport Clusters
from pcstrum._fronts.blr.interpolation cimport Interpolation


cdef Matrix compress_border(const Clusters* clusters, int stage, int side, Matrix border, Basis* basis,
                            Interpolation* kept) noexcept nogil
