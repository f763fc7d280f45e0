from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.blr.product cimport Basis
from pcstrum._fronts.blr.clusters cimport Clusters
from pcstrum._fronts.blr.interpolation cimport Interpolation


cdef struct Piece:      # one cluster's part of a border B ~ T S
    int cluster
    Matrix t            # without data for the identity
    Matrix skeleton     # until it is compressed, all its rows
    int* order          # of those rows, the skeleton's first


cdef int cut_pieces(const Clusters* clusters, int row, Matrix rows, Piece* pieces) noexcept nogil
cdef void compress_pieces(const Clusters* clusters, int stage, int side, Piece* pieces,
                          int count) noexcept nogil
cdef void free_pieces(const Piece* pieces, int count) noexcept nogil
cdef Matrix join_pieces(const Clusters* clusters, int stage, int cols, const Piece* pieces, Basis* basis,
                        Interpolation* kept) noexcept nogil
