from pcstrum._dense.matrix cimport Matrix


cdef int interpolate_columns(Matrix a, double rtol, double atol, int most, int* order,
                             Matrix* coefficients) noexcept nogil
