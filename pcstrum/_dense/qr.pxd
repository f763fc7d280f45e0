from pcstrum._dense.matrix cimport Matrix


cdef void factor_qr(Matrix a, int columns, Matrix r) noexcept nogil
cdef int interpolate_columns(Matrix a, double rtol, double atol, int most, int* order,
                             Matrix* coefficients) noexcept nogil
