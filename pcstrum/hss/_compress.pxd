from libc.stddef cimport ptrdiff_t

from pcstrum._dense.matrix cimport Dtype, Matrix
from pcstrum.hss._clusters cimport Clusters
from pcstrum.hss._generators cimport Hss


cdef struct Source:     # a matrix A, known by what it does
    void* context
    # y = A x, or A^T x on side 1; both have contiguous rows
    void (*multiply)(void* context, int side, Matrix x, Matrix y) noexcept nogil
    # block = A[rows, cols] for ascending indices; it has contiguous columns
    void (*extract)(void* context, const int* rows, const int* cols, Matrix block) noexcept nogil
    const int* labels   # seed the random rows; may be NULL
    Dtype dtype


cdef struct Sampling:
    double rtol
    double atol
    int samples
    int sample_increment
    int power_iterations
    int seed
    bint uniform


cdef struct Samples:    # by side; borrowed
    Matrix[2] random    # R
    Matrix[2] product   # S, of the off-diagonal block row with the random vectors


cdef struct Progress:   # of one node
    Samples held
    int* indices[2]     # by side, the rows of A that the samples stand for
    double noise        # the size of the rounding errors in the products
    bint started
    bint done


cdef struct Sampler:    # a compression in progress
    Source source
    Sampling sampling
    Hss hss
    Progress* progress
    Samples fresh


cdef Hss compress(Source source, Clusters tree, Sampling sampling) noexcept nogil

# Its steps
cdef Sampler begin_sampling(Source source, Clusters tree, Sampling sampling) noexcept nogil
cdef void draw_samples(Sampler* c) noexcept nogil
cdef void sample_node(void* context, ptrdiff_t node) noexcept nogil
cdef void end_sampling(Sampler* c) noexcept nogil
cdef void append_samples(Samples* held, Samples* more) noexcept nogil
cdef void free_samples(Samples* samples) noexcept nogil
