from pcstrum._dense.matrix cimport Matrix


cdef struct Archive:
    char* data      # or NULL, to find the size
    size_t size
    size_t used
    bint loads


cdef void archive_number(Archive* a, int* number) noexcept nogil
cdef bint archive_flag(Archive* a, bint flag) noexcept nogil
cdef void archive_array(Archive* a, void* pointer, size_t count, size_t item) noexcept nogil
cdef void archive_matrix(Archive* a, Matrix* matrix) noexcept nogil
cdef void make_room(Archive* a, void* pointer, size_t count, size_t item) noexcept nogil
