from pcstrum._dense.matrix cimport Lifetime, Matrix

cdef enum:
    STREAM_COST = 16    # flops in the time that an entry takes to arrive from memory


cdef void multiply(double alpha, Matrix a, Matrix b, double beta, Matrix c) noexcept nogil
cdef void multiply_whole(double alpha, Matrix a, Matrix b, double beta, Matrix c) noexcept nogil
cdef void multiply_lower(double alpha, Matrix a, Matrix b, double beta, Matrix c) noexcept nogil
cdef Matrix product(Matrix a, Matrix b, Lifetime lifetime) noexcept nogil
cdef void multiply_tall(Matrix a, Matrix b, Matrix c) noexcept nogil
cdef void add_gram(Matrix a, Matrix gram) noexcept nogil
