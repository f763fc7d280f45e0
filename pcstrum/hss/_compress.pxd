from pcstrum._dense.matrix cimport Kind, Matrix
from pcstrum.hss._clusters cimport Clusters, Owners
from pcstrum.hss._generators cimport Hss


cdef struct Source:     # a matrix A, known by what it does
    void* context
    # y = A x, or A^T x on side 1; both have contiguous rows
    void (*multiply)(void* context, int side, Matrix x, Matrix y) noexcept nogil
    # block = A[rows, cols] for ascending indices; it has contiguous columns
    void (*extract)(void* context, const int* rows, const int* cols, Matrix block) noexcept nogil
    const int* labels   # seed the random rows; may be NULL
    Kind kind


cdef struct Sampling:
    double rtol
    double atol
    int samples
    int sample_increment
    int power_iterations
    int seed
    bint uniform


cdef Hss compress(Source source, Clusters tree, Sampling sampling, Owners owners,
                  int shared_from) noexcept nogil
