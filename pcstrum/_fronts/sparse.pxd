from libc.stddef cimport ptrdiff_t

from pcstrum._dense.matrix cimport double_complex
from pcstrum._fronts.layout cimport Factorization


cdef struct Entry:      # at a row and a column of the front
    int[2] at
    double_complex value


cdef struct Entries:
    Entry* list
    ptrdiff_t count


cdef struct Rows:       # entries sorted by row, or on side 1 by column
    ptrdiff_t* start
    Entry* list


cdef Rows sort_entries(Entries sparse, int side, int size) noexcept nogil
cdef Entries gather_entries(const Factorization* f, int front) noexcept nogil
