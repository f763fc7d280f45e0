from pcstrum._dense.matrix cimport Matrix

cdef enum:
    QUANTIZED_RANGE = 32767     # the largest real or imaginary part in a column of Q


cdef float* quantize(Matrix* a) noexcept nogil
cdef void subtract_quantized(Matrix q, const float* scales, Matrix x, Matrix y) noexcept nogil
cdef void subtract_quantized_transposed(Matrix q, const float* scales, Matrix x, Matrix y) noexcept nogil
