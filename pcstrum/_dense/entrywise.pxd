from pcstrum._dense.matrix cimport Lifetime, Matrix, Symmetry, double_complex


cdef void set_zero(Matrix a) noexcept nogil
cdef void set_identity(Matrix a) noexcept nogil
cdef void copy(Matrix source, Matrix target) noexcept nogil
cdef void convert(Matrix source, Matrix target) noexcept nogil
cdef Matrix duplicate(Matrix a, Lifetime lifetime) noexcept nogil
cdef void scale(Matrix a, double factor) noexcept nogil
cdef void add_multiple(double_complex weight, Matrix x, Matrix y) noexcept nogil
cdef void conjugate(Matrix a) noexcept nogil
cdef void mirror_lower(Matrix a, Symmetry symmetry) noexcept nogil
cdef void column_norms(Matrix a, double* squares) noexcept nogil
cdef void swap_rows(Matrix a, int first, int second) noexcept nogil
cdef void subtract(Matrix source, Matrix target) noexcept nogil
