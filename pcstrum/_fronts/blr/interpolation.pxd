from pcstrum._dense.matrix cimport Matrix
from pcstrum._fronts.archive cimport Archive


cdef struct Weights:    # the rows of one cluster's T that are not rows of the identity, negated
    Matrix values
    float* scales       # of their columns, if they are in 16 bits; else NULL
    int skeleton        # where the cluster's skeleton starts in `order`,
    int others          # and its other rows


cdef struct Interpolation:      # the T of a border B ~ T S, as it is kept
    int rows            # those that are not zero
    int rank
    int* order          # of these rows in the border: the skeleton's, then the others
    int count
    Weights* weights    # of the clusters that have other rows


cdef void archive_interpolation(Archive* a, Interpolation* t) noexcept nogil
cdef void check_interpolation(const Interpolation* t, int border_rows) noexcept nogil
cdef void add_interpolated(const Interpolation* t, Matrix ordered, Matrix x) noexcept nogil
cdef Matrix restricted(const Interpolation* t, Matrix x) noexcept nogil
