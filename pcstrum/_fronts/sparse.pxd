from libc.stddef cimport ptrdiff_t

from pcstrum._dense.matrix cimport double_complex
from pcstrum._fronts.layout cimport Factorization


cdef struct Entry:      # at a row and a column of the front
    int[2] at
    double_complex value


cdef struct Entries:
    Entry* list
    ptrdiff_t count


cdef Entries gather_entries(const Factorization* f, int front) noexcept nogil
