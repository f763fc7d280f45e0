"""The factors of the fronts as one run of bytes: docs/saving.md has the format.

One function serves both ways. If the archive `loads`, it sets what its arguments point to, and the arrays
then lie in the archive itself. A `pointer` is the address of a pointer.

A kind of front that has loaded must `require` all that keeps its solve within bounds.
"""

from libc.string cimport memcpy, memset

from pcstrum._dense.matrix cimport (COMPLEX_INT16, INT16, Dtype, address, is_complex, item_size, transposed,
                                    view)
from pcstrum._runtime.team cimport DAMAGED, fail, keep

cdef enum:
    ALIGNMENT = 16          # of an array
    MOST_RANKS = 1 << 16    # a shared front may have a cluster for each, however small it is


cdef void require(bint condition) noexcept nogil:
    if not condition:
        fail(DAMAGED)


cdef void require_shape(Matrix matrix, int64_t rows, int64_t cols) noexcept nogil:
    require(matrix.rows == rows and matrix.cols == cols)


cdef void require_indices(const int* indices, int64_t count, int end) noexcept nogil:
    """From 0 to below `end`."""
    cdef int64_t k
    cdef bint is_outside = False
    require(indices != NULL or count == 0)
    for k in range(count):
        is_outside |= <unsigned>indices[k] >= <unsigned>end
    require(not is_outside)


cdef void require_scalars(const Archive* a, int dtype) noexcept nogil:
    require((dtype <= INT16 or dtype == COMPLEX_INT16) and is_complex(<Dtype>dtype) == a.is_complex)


cdef inline char* _next(Archive* a, size_t count, size_t item, size_t alignment) noexcept nogil:
    """The place of the next items, or NULL if there is no data."""
    cdef size_t start = (a.used + alignment - 1) // alignment * alignment
    require(a.data == NULL or start <= a.size and count <= (a.size - start) // item)
    a.used = start + count * item
    return a.data + start if a.data else NULL


cdef void archive_number(Archive* a, int* number) noexcept nogil:
    """It is not negative."""
    cdef int* place = <int*>_next(a, 1, sizeof(int), sizeof(int))
    if a.loads:
        number[0] = place[0]
        require(number[0] >= 0)
    elif place:
        place[0] = number[0]


cdef bint archive_flag(Archive* a, bint flag) noexcept nogil:
    """Returns the flag, as it was saved."""
    cdef int number = flag
    archive_number(a, &number)
    return number != 0


cdef void archive_array(Archive* a, void* pointer, size_t count, size_t item) noexcept nogil:
    """It may be NULL."""
    cdef void** array = <void**>pointer
    if not archive_flag(a, array[0] != NULL):
        return
    cdef char* place = _next(a, count, item, ALIGNMENT)
    if a.loads:
        array[0] = place
    elif place:
        memcpy(place, array[0], count * item)


cdef void archive_matrix(Archive* a, Matrix* matrix) noexcept nogil:
    cdef Matrix lines = transposed(matrix[0]) if matrix.by_rows else matrix[0]
    cdef int line, dtype = lines.dtype
    cdef bint by_rows = archive_flag(a, matrix.by_rows)
    archive_number(a, &dtype)
    archive_number(a, &lines.rows)
    archive_number(a, &lines.cols)
    require(dtype <= COMPLEX_INT16)
    if a.loads and lines.rows and lines.cols:
        require_scalars(a, dtype)
    cdef size_t item = item_size(<Dtype>dtype)
    cdef char* place = _next(a, <size_t>lines.rows * lines.cols, item, ALIGNMENT)
    if a.loads:
        lines = view(place, lines.rows, lines.cols, <Dtype>dtype)
        matrix[0] = transposed(lines) if by_rows else lines
    elif place and lines.rows:
        for line in range(lines.cols):
            memcpy(place + item * lines.rows * line, address(lines, 0, line), item * lines.rows)


cdef void make_room(Archive* a, void* pointer, size_t count, size_t item) noexcept nogil:
    """If it loads: kept memory full of zeros, for structs whose members follow in the archive."""
    if a.loads:
        require(count <= 2 * <size_t>a.front_rows + MOST_RANKS)     # the nodes of a binary tree, at most
        (<void**>pointer)[0] = memset(keep(count * item), 0, count * item)
