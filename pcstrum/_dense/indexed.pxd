from pcstrum._dense.matrix cimport Matrix


cdef struct Places:     # ascending places in a target, counted from `origin`
    const int* index
    int origin


cdef void gather_rows(Matrix source, const int* index, Matrix target) noexcept nogil
cdef void scatter_rows(Matrix source, const int* index, Matrix target) noexcept nogil
cdef void add_to_rows(Matrix source, const int* index, Matrix target) noexcept nogil
cdef void gather_block(Matrix source, const int* rows, const int* cols, Matrix target) noexcept nogil
cdef void extend_add(Matrix source, Places rows, Places cols, Matrix target, int diagonal) noexcept nogil


cdef enum:
    WHOLE = -(1 << 30)  # the `diagonal` that leaves nothing out


cdef inline int count_below(const int* ascending, int count, int bound) noexcept nogil:
    cdef int middle, low = 0
    while low < count:
        middle = low + (count - low) // 2
        if ascending[middle] < bound:
            low = middle + 1
        else:
            count = middle
    return low
