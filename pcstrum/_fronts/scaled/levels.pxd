from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.layout cimport Factorization
from pcstrum._fronts.sparse cimport Rows


cdef struct Directions:     # a change of basis in one cluster, D -> Z0 D Z1^T = J
    Matrix[2] z             # with contiguous rows: the kept directions, then the dropped
    int kept
    int kept_negative       # the signs J: each part ends with its negative ones
    int dropped_negative
    bint postponed          # Z = I and all is kept, so that D stays as it is


cdef struct Level:          # of the cluster tree of a scaled front
    int count
    int* before             # where each cluster starts
    int* after              # where what it keeps starts
    Directions* clusters
    Level* finer            # or NULL


cdef struct Compression:    # of one front, from level to level
    const Factorization* f
    int front
    int update_size
    Rows[2] sparse
    Level* level            # the latest, or NULL
    int size                # the directions that are left of the separator,
    int count               # in so many clusters,
    int* starts             # which start here
    Matrix* strips          # borrowed, at 2 * cluster + side: the kept columns of the latest level's strips
    Matrix* finer_strips    # those of the level before
    Matrix* near_null       # by cluster, the near-null vectors in the directions that it keeps
    Matrix* finer_near_null
    double near_null_unit   # their largest entry; dividing by it keeps them in the range of single precision
