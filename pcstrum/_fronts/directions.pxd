from pcstrum._dense.group cimport Group
from pcstrum._dense.matrix cimport Kind, Matrix, Symmetry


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
    Level* finer


cdef Directions normalize(Matrix diagonal, Symmetry symmetry) noexcept nogil
cdef Directions postpone(int size, Kind kind) noexcept nogil
cdef void favour(Matrix vectors, double tolerance, Matrix gram) noexcept nogil
cdef Directions separate_weak(Matrix gram, double tolerance, Symmetry symmetry,
                              Directions normalized) noexcept nogil
cdef void share_directions(Level* level, const Group* group, Kind kind, int sides) noexcept nogil
