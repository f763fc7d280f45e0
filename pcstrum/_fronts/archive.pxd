from libc.stdint cimport int64_t

from pcstrum._dense.matrix cimport Matrix


cdef struct Archive:
    char* data      # or NULL, to find the size
    size_t size
    size_t used
    bint loads
    bint is_complex
    int front_rows  # of the front at hand


cdef void archive_number(Archive* a, int* number) noexcept nogil
cdef bint archive_flag(Archive* a, bint flag) noexcept nogil
cdef void archive_array(Archive* a, void* pointer, size_t count, size_t item) noexcept nogil
cdef void archive_matrix(Archive* a, Matrix* matrix) noexcept nogil
cdef void make_room(Archive* a, void* pointer, size_t count, size_t item) noexcept nogil
cdef void require(bint condition) noexcept nogil
cdef void require_shape(Matrix matrix, int64_t rows, int64_t cols) noexcept nogil
cdef void require_indices(const int* indices, int64_t count, int end) noexcept nogil
cdef void require_scalars(const Archive* a, int dtype) noexcept nogil
